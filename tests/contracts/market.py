"""A deployed market, with the steps that honest parties take."""

from functools import cache

from coincurve import PrivateKey
from eth_hash.auto import keccak

from edgemarket.chain.addresses import ZERO_ADDRESS
from edgemarket.contract.messages import Message, bid_fields
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Bid, Capacity, Settlement, Terms
from edgemarket.contract.single_round.version import (
    EDGE_MARKET,
    decode_account,
    decode_round,
)
from tests.contracts.chain import Contract
from tests.contracts.structs import Allocation, SignedBid

ONE = 10**18
HOUR = 3600
MU = 4 * ONE
PRICES = Settlement(41 * ONE, 23 * ONE, keccak(b"inputs"))
AMPLE = Capacity(10**15, 10**15)


@cache
def signer(number):
    """A key and its address."""
    key = PrivateKey(keccak(f"signer {number}".encode()))
    return key, "0x" + keccak(key.public_key.format(compressed=False)[1:])[12:].hex()


def signature(key, digest):
    signed = key.sign_recoverable(digest, hasher=None)
    return signed[:64] + bytes([signed[64] + 27])


class Market(Contract):
    def __init__(self, chain, token=None):
        self.provider, self.oracle, self.stranger, *self.users = chain.accounts
        self.token = token
        code = EDGE_MARKET.creation_code(self.provider, token.address if token else ZERO_ADDRESS)
        super().__init__(chain, EDGE_MARKET.abi, chain.deploy(EDGE_MARKET.abi, code).address)
        self.decimals = self.view("decimals")
        self.coin = 10**self.decimals
        self.number = 0

    def round(self, number=None):
        return decode_round(self.view("roundOf", number or self.number))

    def account(self, address):
        return decode_account(self.view("accountOf", address))

    def wealth(self, address):
        """What an address holds of the asset, outside the market."""
        return self.token.view("balanceOf", address) if self.token else self.chain.balance(address)

    def terms(self, **changes):
        now = self.chain.now()
        bands = (16 * ONE, 150 * ONE, 9 * ONE, 90 * ONE)
        terms = Terms(now + HOUR, now + 2 * HOUR, self.coin, self.oracle, MU, *bands, 35 * 10**43)
        return terms._replace(**changes)

    def bid(self, coins=65, **changes):
        bid = Bid(coins * self.coin, 32 * ONE, 12 * ONE, 5 * ONE, 35 * ONE // 100)
        return bid._replace(**changes)

    def open(self, capacities=(AMPLE, AMPLE), **changes):
        terms = self.terms(**changes)
        receipt = self.send(self.provider, "open", self.number + 1, terms, capacities)
        self.number += 1
        return receipt

    def pay_in(self, function, *arguments, total):
        """Make a deposit call, at the stranger's expense."""
        if self.token:
            self.token.send(self.stranger, "mint", self.stranger, total)
            self.token.send(self.stranger, "approve", self.address, total)
        return self.send(self.stranger, function, *arguments, value=0 if self.token else total)

    def fund(self, account, amount):
        return self.pay_in("deposit", account, amount, total=amount)

    def place(self, user, bid):
        return self.send(user, "placeBid", self.number, bid)

    def enter(self, user, bid=None):
        """Deposit a bid's budget, and place it."""
        bid = bid or self.bid()
        self.fund(user, bid.budget)
        self.place(user, bid)
        return bid

    def message(self, bidder, bid, nonce=0):
        fields = {"bidder": bidder, "round": self.number, "nonce": nonce, "bid": bid_fields(bid)}
        return Message(EDGE_MARKET, self.chain.id, self.address, "SignedBid", fields)

    def signed(self, number, bid=None, nonce=0, **changes):
        """A bid by a numbered signer; `changes` alter what is signed, and not what is sent."""
        key, bidder = signer(number)
        bid = bid or self.bid()
        message = self.message(bidder, bid, nonce)
        place = {name: changes.pop(name) for name in ("chain_id", "contract") if name in changes}
        changes |= {"bid": bid_fields(changes.get("bid", bid))}
        digest = message._replace(fields=message.fields | changes, **place).digest()
        return SignedBid(bidder, nonce, bid, signature(key, digest))

    def relay(self, *bids, **options):
        return self.send(self.stranger, "relay", self.number, bids, **options)

    def close(self):
        self.chain.jump_to(self.round().terms.bidding_deadline)

    def abandon(self):
        self.chain.jump_to(self.round().terms.settlement_deadline)

    def quote(self, bid, prices=PRICES):
        return quote(bid, MU, prices.rendering_price, prices.bandwidth_price, self.decimals)

    def served(self, user, bid, station=1, prices=PRICES):
        return Allocation(user, station, self.quote(bid, prices).payment, bid)

    def settle(self, *allocations, prices=PRICES, sender=None, digest=None):
        digest = digest or self.round().bid_digest
        return self.send(sender or self.oracle, "settle", self.number, digest, prices, allocations)

    def finalise(self):
        return self.send(self.stranger, "finalise", self.number)

    def withdraw(self, account, amount, recipient=None):
        return self.send(account, "withdraw", recipient or account, amount)
