"""A user who holds only USDC, in its real bytecode, and never sends a transaction."""

from types import SimpleNamespace

import pytest

from edgemarket.chain.abi import Abi
from tests.contracts.chain import Contract, refused
from tests.contracts.standing.encoding import Entry, typed_digest
from tests.contracts.standing.market import NEVER, Market, Signer, skipped
from tests.safe import Safe
from tests.usdc import Usdc

DOLLAR = 10**6


@pytest.fixture(scope="module")
def usdc(chain):
    return Usdc(chain.url)


@pytest.fixture
def market(chain, usdc):
    deployed = Market(chain, Contract(chain, Abi(usdc.contract.abi), usdc.address.lower()))
    deployed.open()
    return deployed


@pytest.fixture
def holder(request, chain, usdc):
    """A key, or a Safe of two owners, with 1,000 dollars."""
    if getattr(request, "param", "key") == "Safe":
        safe = Safe(chain.url)
        who = SimpleNamespace(address=safe.address.lower(), sign=safe.signature)
    else:
        who = Signer(request.node.name)
    usdc.mint(who.address, 1000 * DOLLAR)
    return who


class Permit:
    def __init__(self, market, usdc, who, amount, nonce=0, deadline=NEVER, spender=None):
        self._market, self._usdc = market, usdc
        self._fields = who.address, spender or market.address, amount, deadline
        self.signature = who.sign(
            typed_digest(usdc.domain, "Permit", *self._fields[:3], nonce, deadline)
        )
        arguments = who.address, amount, nonce, deadline, self.signature
        self.deposit = market.abi.call("depositSigned", *arguments)

    def front_run(self):
        """Give the permit straight to the token, as anyone who sees it can."""
        checksummed = self._usdc.w3.to_checksum_address
        owner, spender, *rest = self._fields
        arguments = checksummed(owner), checksummed(spender), *rest, self.signature
        data = bytes.fromhex(self._usdc.contract.encode_abi("permit", arguments)[2:])
        self._market.chain.send(self._market.stranger, self._usdc.address, data)


@pytest.mark.parametrize("holder", ["key", "Safe"], indirect=True)
@pytest.mark.parametrize("front_run", [False, True])
def test_a_user_without_coin_deposits_bids_is_served_cancels_and_withdraws(
    market, usdc, holder, front_run
):
    bid, permit = market.bid(), Permit(market, usdc, holder, 400 * DOLLAR)
    if front_run:
        permit.front_run()
    assert not skipped(market.relay(permit.deposit, market.signed_bid(holder, bid)))
    paid = sum(market.serve(Entry(holder.address, bid))[0].payment for _ in range(2))
    leaving = (
        market.signed_cancellation(holder),
        market.signed_withdrawal(holder, 400 * DOLLAR - paid),
    )
    assert not skipped(market.relay(*leaving))
    market.withdraw(market.provider, paid)

    assert paid == 2 * market.quote(bid).payment > 0
    assert usdc.balance(holder.address) == 1000 * DOLLAR - paid
    assert usdc.balance(market.address) == market.view("totalOwed") == 0
    assert market.chain.balance(holder.address) == 0


def test_a_permit_deposits_once_even_if_the_market_may_take_more(market, usdc, holder):
    permit = Permit(market, usdc, holder, 100 * DOLLAR)
    market.submit(permit.deposit)
    Permit(market, usdc, holder, 900 * DOLLAR, nonce=1).front_run()

    with refused("PermitUsed", account=holder.address, nonce=0):
        market.submit(permit.deposit)
    for amount, nonce in ((100 * DOLLAR, 1), (900 * DOLLAR, 0)):
        with refused("BadSignature"):
            arguments = holder.address, amount, nonce, NEVER, permit.signature
            market.send(market.stranger, "depositSigned", *arguments)
    assert market.money(holder.address) == (100 * DOLLAR, 0)


def test_an_approval_alone_lets_nobody_else_deposit_a_users_money(market, usdc, holder):
    Permit(market, usdc, holder, 1000 * DOLLAR).front_run()
    permits = [
        Permit(market, usdc, Signer("thief", holder.address), DOLLAR, nonce=1),
        Permit(market, usdc, holder, DOLLAR, nonce=1, spender=market.stranger),
        Permit(market, usdc, holder, DOLLAR, nonce=1, deadline=market.chain.now() - 1),
    ]
    receipt = market.relay(*(permit.deposit for permit in permits))
    assert skipped(receipt) == {0: "BadSignature", 1: "BadSignature", 2: "SignatureExpired"}


def test_a_permit_that_the_token_cannot_honour_credits_nothing(market, usdc, holder):
    permits = Permit(market, usdc, holder, 1001 * DOLLAR), Permit(market, usdc, holder, 1, nonce=5)
    assert skipped(market.relay(*(permit.deposit for permit in permits))) == {0: None, 1: None}
    assert market.view("totalOwed") == 0


def test_a_frozen_user_holds_up_neither_a_batch_nor_a_round(market, usdc, holder):
    bid = market.bid()
    market.relay(Permit(market, usdc, holder, 400 * DOLLAR).deposit, market.signed_bid(holder, bid))
    usdc.blacklist(holder.address)
    market.serve(Entry(holder.address, bid))
    calls = market.signed_withdrawal(holder, DOLLAR), market.signed_cancellation(holder)
    assert skipped(market.relay(*calls)) == {0: None}
    assert market.money(holder.address) == (400 * DOLLAR - market.quote(bid).payment, 0)
