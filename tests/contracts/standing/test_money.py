"""Deposits and withdrawals, with tokens and recipients of several habits."""

import pytest

from edgemarket.chain.addresses import ZERO_ADDRESS
from tests.contracts.chain import RefusedError, refused
from tests.contracts.standing.encoding import typed_digest
from tests.contracts.standing.market import NEVER, Market, Signer, skipped

ANSWERS_NOTHING, ANSWERS_FALSE = 1, 2


@pytest.fixture
def token_market(chain):
    return Market(chain, chain.mock("Token", 6))


def test_a_token_whose_transfers_return_nothing_works(token_market):
    market, user = token_market, token_market.users[0]
    market.token.send(user, "setAnswer", ANSWERS_NOTHING)
    market.fund(user, 1000)
    market.withdraw(user, 400)
    assert (market.wealth(user), market.account(user).free) == (400, 600)


def test_a_transfer_that_returns_false_or_takes_a_fee_is_refused(token_market):
    market, user = token_market, token_market.users[0]
    market.fund(user, 1000)
    market.token.send(user, "setFee", 10)
    with refused("InexactTransfer", received=990, expected=1000):
        market.fund(user, 1000)
    market.token.send(user, "setAnswer", ANSWERS_FALSE)
    with refused("SafeERC20FailedOperation"):
        market.fund(user, 1000)
    receipt = market.send(user, "relay", [market.abi.call("withdraw", user, 1000)], 10**5)
    assert skipped(receipt) == {0: "SafeERC20FailedOperation"}
    assert market.money(user) == (1000, 0)


def test_a_token_with_only_the_standard_permit_is_deposited_by_signature(chain):
    market, owner = Market(chain, chain.mock("PermitToken")), Signer(0)
    market.token.send(market.stranger, "mint", owner.address, 1000)
    domain = {"name": "Plain", "version": "1", "verifyingContract": market.token.address}
    permit = "Permit", owner.address, market.address, 400, 0, NEVER
    signature = owner.sign(typed_digest(market.domain | domain, *permit))
    market.send(market.stranger, "depositSigned", owner.address, 400, 0, NEVER, signature)
    assert (market.wealth(owner.address), market.account(owner.address).free) == (600, 400)


def test_a_token_market_takes_no_native_coin(token_market):
    market, user = token_market, token_market.users[0]
    market.open()
    with refused("WrongValue", sent=5, expected=0):
        market.send(user, "deposit", user, 5, value=5)
    with refused("WrongValue", expected=0):
        market.send(user, "placeBid", market.bid(), value=market.bid().allowance)


def test_a_native_deposit_must_bring_its_amount_and_a_batch_brings_none(market, user):
    for value in (0, 9, 11):
        with refused("WrongValue", sent=value, expected=10):
            market.send(user, "deposit", user, 10, value=value)
        with refused("WrongValue", sent=value, expected=10):
            market.send(user, "depositMany", [user, market.operator], [4, 6], value=value)
    calls = [market.abi.call("deposit", user, 10)] * 2
    with refused(None):
        market.relay(*calls, value=10)
    assert skipped(market.relay(*calls)) == {0: "WrongValue", 1: "WrongValue"}
    with refused("UnusableAddress", field="token"):
        market.send(user, "depositSigned", user, 10, 0, NEVER, bytes(65))


def test_many_deposits_credit_each_account_its_own_amount(market):
    first, second = market.users[:2]
    market.pay_in("depositMany", [first, second, first], [1, 20, 300], total=321)
    assert [market.account(user).free for user in (first, second)] == [301, 20]
    with refused("OutOfRange", field="amounts.length", value=2):
        market.pay_in("depositMany", [first], [1, 2], total=1)


def test_money_cannot_be_sent_where_nobody_could_fetch_it(market, user):
    market.fund(user, 10)
    for address in (ZERO_ADDRESS, market.address):
        with refused("UnusableAddress", field="account", value=address):
            market.fund(address, 10)
        with refused("UnusableAddress", field="recipient", value=address):
            market.withdraw(user, 10, address)
    with refused(None):
        market.chain.send(user, market.address, value=10)


def test_deposits_stop_where_a_balance_could_overflow(token_market):
    market, (first, second) = token_market, token_market.users[:2]
    market.fund(first, 2**104 - 2)
    for amount in (0, 2):
        with refused("OutOfRange", field="amount", value=amount, highest=1):
            market.fund(second, amount)


def test_tokens_sent_without_a_deposit_become_the_providers(token_market):
    market = token_market
    market.fund(market.users[0], 100)
    market.token.send(market.stranger, "mint", market.address, 7)
    skimmed = market.send(market.stranger, "skim").named("Deposited")
    assert skimmed == [{"account": market.provider, "amount": 7}]


@pytest.mark.parametrize("asset", ["native", "token"])
def test_a_recipient_that_re_enters_is_turned_away_and_paid_once(chain, asset):
    party, owner = chain.mock("Party"), Signer(0)
    market = Market(chain, chain.mock("Token", 6) if asset == "token" else None)
    user = market.users[0]
    market.pay_in("depositMany", [party.address, owner.address], [100, 100], total=200)
    if market.token:
        market.token.send(user, "setHook", party.address)
    withdrawal = market.abi.call("withdraw", party.address, 10)
    inner_calls = [
        withdrawal,
        market.signed_withdrawal(owner, 10),
        market.abi.call("skim"),
        market.abi.call("deposit", party.address, 1),
        market.abi.call("depositMany", [party.address], [1]),
        market.abi.call("depositSigned", owner.address, 1, 0, NEVER, bytes(65)),
    ]
    for inner in inner_calls:
        party.send(user, "prime", market.address, inner)
        party.send(user, "execute", market.address, withdrawal)
        assert RefusedError(party.view("outcome")).name == "ReentrancyGuardReentrantCall"

    assert market.wealth(party.address) == 60
    assert market.wealth(market.address) == market.view("totalOwed") == 140


def test_a_recipient_cannot_bid_the_money_that_it_is_being_paid(market, user):
    party, bid = market.chain.mock("Party"), market.bid()
    market.fund(party.address, bid.allowance)
    party.send(user, "prime", market.address, market.abi.call("placeBid", bid))
    party.send(user, "execute", market.address, market.abi.call("withdraw", party.address, 1))
    assert RefusedError(party.view("outcome")).fields["available"] == bid.allowance - 1
