"""A deployed StandingMarket, with the steps that honest parties take."""

from edgemarket.chain.addresses import ZERO_ADDRESS
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Bid
from scripts.build_contract import packaged_bytecode
from tests.contracts.chain import STANDING_ABI, Contract, RefusedError
from tests.contracts.market import AMPLE, HOUR, MU, ONE, PRICES, signature, signer
from tests.contracts.standing.encoding import (
    Account,
    Round,
    StandingBid,
    Terms,
    packed_capacities,
    pages_for,
    rows_in,
    typed_digest,
)

NONCE_SKIP = 2**16
NEVER = 2**40 - 1
GAS_EACH = 400_000


def creation_code(*arguments):
    code = bytes.fromhex(packaged_bytecode("StandingMarket")["bytecode"][2:])
    return code + STANDING_ABI.constructor_arguments(*arguments)


class Market(Contract):
    """It remembers what it published and each digest, so that it can settle the closed round."""

    def __init__(self, chain, token=None, period=HOUR, lead=HOUR // 2):
        self.provider, self.operator, self.stranger, *self.users = chain.accounts
        self.token, self.period, self.lead = token, period, lead
        asset = token.address if token else ZERO_ADDRESS
        code = creation_code(self.provider, asset, self.operator, period, lead)
        self.deployment = chain.send(self.provider, None, code)
        super().__init__(chain, STANDING_ABI, self.deployment.created.lower())
        self.genesis, self.decimals = self.view("genesis"), self.view("decimals")
        self.coin = 10**self.decimals
        self.domain = {
            "name": "edgemarket",
            "version": "2",
            "chainId": chain.id,
            "verifyingContract": self.address,
        }
        self.terms_hash, self.capacities = bytes(32), []
        self.number, self.closing_digest, self.closed_capacities = 0, None, []

    def rehearse(self, sender, function, *arguments):
        """Make a call that changes nothing, but reverts if the transaction would."""
        data = "0x" + self.abi.call(function, *arguments).hex()
        self.chain.request("eth_call", {"from": sender, "to": self.address, "data": data}, "latest")

    def account(self, address):
        return Account(*self.view("accountOf", address))

    def money(self, address):
        """An account's free and locked balance."""
        return self.account(address)[:2]

    def round(self, number=None):
        return Round(*self.view("roundOf", self.number if number is None else number))

    def wealth(self, address):
        """What an address holds of the asset, outside the market."""
        return self.token.view("balanceOf", address) if self.token else self.chain.balance(address)

    def closes(self, number):
        return self.genesis + number * self.period

    def starts(self, number):
        return self.closes(number) + self.lead

    def close(self):
        """Move to the first second after the open round's bids, and make it the one to settle."""
        self.number = self.view("openRound")
        self.closing_digest, self.closed_capacities = self.view("bidDigest"), self.capacities
        self.chain.jump_to(self.closes(self.number))

    def void(self):
        """Move to the first second in which the closed round can no longer be finalised."""
        self.chain.jump_to(self.starts(self.number))

    def terms(self, stations=2, **changes):
        bands = (16 * ONE, 150 * ONE, 9 * ONE, 90 * ONE)
        return Terms(self.coin, stations, MU, *bands, 35 * 10**43, bytes(32))._replace(**changes)

    def open(self, capacities=(AMPLE, AMPLE), sender=None, **changes):
        terms, packed = self.terms(len(capacities), **changes), packed_capacities(capacities)
        receipt = self.send(sender or self.operator, "open", terms, packed)
        self.terms_hash, self.capacities = receipt.named("Opened")[0]["termsHash"], capacities
        return receipt

    def set_capacities(self, capacities, sender=None):
        receipt = self.send(sender or self.operator, "setCapacities", packed_capacities(capacities))
        self.capacities = capacities
        return receipt

    def bid(self, coins=65, allowance=None, until=NEVER, stations=(), **changes):
        """By default, the allowance is five budgets."""
        bid = Bid(coins * self.coin, 32 * ONE, 12 * ONE, 5 * ONE, 35 * ONE // 100)
        bid = bid._replace(**changes)
        allowance = 5 * bid.budget if allowance is None else allowance
        return StandingBid(self.terms_hash, bid, allowance, until, stations)

    def pay_in(self, function, *arguments, total):
        """Make a deposit call, at the stranger's expense."""
        if self.token:
            self.token.send(self.stranger, "mint", self.stranger, total)
            self.token.send(self.stranger, "approve", self.address, total)
        return self.send(self.stranger, function, *arguments, value=0 if self.token else total)

    def fund(self, account, amount):
        return self.pay_in("deposit", account, amount, total=amount)

    def place(self, user, bid):
        return self.send(user, "placeBid", bid)

    def enter(self, user, bid=None):
        """Deposit a bid's allowance, and place it."""
        bid = bid or self.bid()
        self.fund(user, bid.allowance)
        self.place(user, bid)
        return bid

    def cancel(self, user):
        return self.send(user, "cancelBid")

    def withdraw(self, account, amount, recipient=None):
        return self.send(account, "withdraw", recipient or account, amount)

    def quote(self, bid, prices=PRICES):
        return quote(bid.bid, MU, prices.rendering_price, prices.bandwidth_price, self.decimals)

    def settlement(self, *entries, last=True, **changes):
        """The arguments of `settle` for the closed round, by name."""
        return {
            "number": self.number,
            "digest": self.closing_digest,
            "prices": PRICES,
            "pages": pages_for(self.closed_capacities, [entry.station for entry in entries]),
            "packed": b"".join(entry.packed() for entry in entries),
            "before": self.view("roundOf", self.number)[1],
            "last": last,
        } | changes

    def settle(self, *entries, sender=None, **changes):
        arguments = self.settlement(*entries, **changes).values()
        return self.send(sender or self.operator, "settle", *arguments)

    def serve(self, *entries, **changes):
        """Close the open round, settle it, and return its rows."""
        self.close()
        return rows_in(self.settle(*entries, **changes).named("Allocated")[0]["rows"])

    def signed_bid(self, who, bid, nonce=0, deadline=NEVER):
        """The calldata of a signed bid. `who` is a Signer, as in the methods below."""
        digest = typed_digest(self.domain, "SignedBid", who.address, *bid, nonce, deadline)
        return self.abi.call("placeSignedBid", who.address, bid, nonce, deadline, who.sign(digest))

    def signed_cancellation(self, who, nonce=99):
        digest = typed_digest(self.domain, "Cancellation", who.address, nonce)
        return self.abi.call("cancelSignedBid", who.address, nonce, who.sign(digest))

    def signed_withdrawal(self, who, amount, nonce=0, deadline=NEVER, recipient=None):
        fields = who.address, recipient or who.address, amount, nonce, deadline
        digest = typed_digest(self.domain, "Withdrawal", *fields)
        return self.abi.call("withdrawSigned", *fields, who.sign(digest))

    def submit(self, call):
        """Send one signed call, as a stranger."""
        return self.chain.send(self.stranger, self.address, call)

    def relay(self, *calls, gas_each=GAS_EACH, **options):
        return self.send(self.stranger, "relay", calls, gas_each, **options)


def skipped(receipt):
    """The name of the error of each skipped call, by its index. None is for any other revert."""
    reasons = {each["index"]: each["reason"] for each in receipt.named("Skipped")}
    return {index: RefusedError(reason).name for index, reason in reasons.items()}


class Signer:
    """A numbered key, which signs for its own address or for a wallet's."""

    def __init__(self, number, wallet=None):
        self._key, self.address = signer(number)
        self.address = wallet or self.address

    def sign(self, digest):
        return signature(self._key, digest)
