"""Deposits and withdrawals, in the native coin and in tokens of several habits."""

import math

import pytest

from edgemarket.chain.addresses import ZERO_ADDRESS
from edgemarket.contract.single_round.version import (
    EDGE_MARKET,
    decode_account,
)
from tests.contracts.chain import refused
from tests.contracts.market import ONE, Market, signer

ANSWERS_TRUE, ANSWERS_NOTHING, ANSWERS_FALSE = range(3)


@pytest.fixture
def token_market(chain):
    return Market(chain, chain.mock("Token", 6))


@pytest.mark.parametrize(
    ("decimals", "answer"),
    [(18, ANSWERS_TRUE), (6, ANSWERS_TRUE), (6, ANSWERS_NOTHING), (0, ANSWERS_TRUE)],
)
def test_a_round_in_a_token_ends_with_every_unit_withdrawn(chain, decimals, answer):
    token = chain.mock("Token", decimals)
    token.send(chain.accounts[0], "setAnswer", answer)
    market = Market(chain, token)
    market.open()
    user = market.users[0]
    bid = market.enter(user)
    market.close()
    market.settle(market.served(user, bid))
    market.finalise()

    for account in (user, market.provider):
        market.withdraw(account, market.account(account).free)

    paid = market.wealth(market.provider)
    real_cost = 32 - 41 / 4 + 23 * (math.sqrt(12 * 5 / 23) - 1) / 0.35
    assert -1e-7 < paid / market.coin - real_cost < 1 / market.coin
    assert market.wealth(user) == bid.budget - paid
    assert market.wealth(market.address) == market.view("totalOwed") == 0


def test_a_token_with_more_than_18_decimals_is_refused(chain):
    with refused("OutOfRange", field="decimals", value=19):
        Market(chain, chain.mock("Token", 19))


def test_a_deposit_that_the_token_takes_a_fee_from_is_refused(token_market):
    token_market.token.send(token_market.stranger, "setFee", 10)
    with refused("InexactTransfer", received=990, expected=1000):
        token_market.fund(token_market.users[0], 1000)


def test_a_fee_that_starts_later_falls_on_the_one_who_withdraws(token_market):
    market, (first, second) = token_market, token_market.users[:2]
    market.pay_in("depositMany", [first, second], [1000, 1000], total=2000)
    market.token.send(market.stranger, "setFee", 10)
    market.withdraw(first, 1000)
    assert market.wealth(first) == 990
    assert market.wealth(market.address) == market.view("totalOwed") == 1000


def test_a_transfer_that_returns_false_moves_no_balance(token_market):
    market, user = token_market, token_market.users[0]
    market.fund(user, 1000)
    market.token.send(user, "setAnswer", ANSWERS_FALSE)
    with refused("SafeERC20FailedOperation"):
        market.fund(user, 1000)
    with refused("SafeERC20FailedOperation"):
        market.withdraw(user, 1000)


def test_a_token_market_takes_no_native_coin(token_market):
    market, user = token_market, token_market.users[0]
    market.open()
    with refused("WrongValue", sent=5, expected=0):
        market.send(user, "deposit", user, 5, value=5)
    with refused("WrongValue", expected=0):
        market.send(user, "placeBid", 1, market.bid(), value=market.bid().budget)


@pytest.mark.parametrize("value", [0, 9, 11])
def test_a_native_deposit_must_bring_its_amount(market, value):
    user = market.users[0]
    with refused("WrongValue", sent=value, expected=10):
        market.send(user, "deposit", user, 10, value=value)
    with refused("WrongValue", sent=value, expected=10):
        market.send(user, "depositMany", [user, market.oracle], [4, 6], value=value)


def test_many_deposits_credit_each_account_its_own_amount(market):
    first, second = market.users[:2]
    market.pay_in("depositMany", [first, second, first], [1, 20, 300], total=321)
    accounts = market.view("accountsOf", [first, second, market.oracle])
    assert [decode_account(account).free for account in accounts] == [301, 20, 0]
    with refused("OutOfRange", field="amounts.length", value=2):
        market.pay_in("depositMany", [first], [1, 2], total=1)


def test_money_cannot_be_sent_where_nobody_could_fetch_it(market):
    user = market.users[0]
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
    assert market.view("totalOwed") == 107


def test_a_recipient_that_reverts_holds_up_nobody_and_can_name_another(market):
    party, user = market.chain.mock("Party"), market.users[0]
    party.send(user, "setRefuses", True)

    def execute(*call, value=0):
        party.send(user, "execute", market.address, EDGE_MARKET.abi.call(*call), value=value)

    execute("placeBid", 1, market.bid(), value=100 * ONE)
    market.close()
    market.settle(market.served(party.address, market.bid()))
    market.finalise()
    left = market.account(party.address).free
    with refused(None):
        execute("withdraw", party.address, left)

    market.withdraw(market.provider, 100 * ONE - left)
    execute("withdraw", signer(99)[1], left)
    assert market.wealth(market.address) == 0


@pytest.mark.parametrize("asset", ["native", "token"])
def test_a_recipient_that_re_enters_is_turned_away_and_paid_once(chain, asset):
    party = chain.mock("Party")
    market = Market(chain, chain.mock("Token", 6) if asset == "token" else None)
    user = market.users[0]
    market.pay_in("depositMany", [party.address, user], [100, 100], total=200)
    if market.token:
        market.token.send(user, "setHook", party.address)
    withdrawal = EDGE_MARKET.abi.call("withdraw", party.address, 10)
    inner_calls = [
        withdrawal,
        EDGE_MARKET.abi.call("skim"),
        EDGE_MARKET.abi.call("deposit", party.address, 1),
        EDGE_MARKET.abi.call("depositMany", [party.address], [1]),
    ]
    for inner in inner_calls:
        party.send(user, "prime", market.address, inner)
        party.send(user, "execute", market.address, withdrawal)
        assert EDGE_MARKET.abi.error(party.view("outcome")).name == "ReentrancyGuardReentrantCall"

    assert market.wealth(party.address) == 40
    assert market.wealth(market.address) == market.view("totalOwed") == 160
