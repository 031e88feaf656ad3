"""A user's own bids, replacements and cancellations."""

import pytest

from edgemarket.contract import units
from edgemarket.contract.records import Phase
from edgemarket.contract.single_round.version import (
    Stage,
)
from tests.contracts.chain import refused
from tests.contracts.market import ONE
from tests.nodes import cast


def test_a_bid_locks_its_budget_and_leaves_the_rest_free(market):
    user = market.users[0]
    market.fund(user, 100 * ONE)
    placed = market.place(user, market.bid()).named("BidPlaced")

    assert placed == [{"round": 1, "bidder": user, "nonce": 100, "bid": market.bid()}]
    assert market.account(user) == (35 * ONE, 65 * ONE, 1, 100, Stage.LIVE, 0, 0)
    with refused("InsufficientFunds", available=35 * ONE):
        market.withdraw(user, 35 * ONE + 1)
    market.withdraw(user, 35 * ONE)
    assert market.account(user)[:2] == (0, 65 * ONE)


def test_a_budget_above_the_deposit_is_refused(market):
    user = market.users[0]
    market.fund(user, 65 * ONE - 1)
    with refused("InsufficientFunds", account=user, available=65 * ONE - 1, needed=65 * ONE):
        market.place(user, market.bid())


def test_a_replacement_reuses_the_lock_and_counts_once(market):
    user = market.users[0]
    market.enter(user)
    market.place(user, market.bid(40))
    assert market.account(user)[:2] == (25 * ONE, 40 * ONE)
    assert market.round().bid_count == 1


def test_a_cancellation_frees_the_budget_and_a_second_changes_no_count(market):
    user = market.users[0]
    market.enter(user)
    market.enter(market.users[1])
    for _ in range(2):
        market.send(user, "cancelBid", 1)
        assert market.account(user)[:2] == (65 * ONE, 0)
        assert market.round().bid_count == 1
    market.place(user, market.bid())
    assert market.round().bid_count == 2


def test_a_bid_left_in_an_expired_round_does_not_count_in_the_next(market):
    bidding, cancelling = market.users[:2]
    market.enter(bidding)
    market.enter(cancelling)
    market.abandon()
    market.open()
    market.place(bidding, market.bid())
    market.send(cancelling, "cancelBid", 2)
    assert market.round().bid_count == 1


def test_bidding_works_until_the_last_second_and_not_at_the_deadline(market):
    user = market.users[0]
    market.chain.jump_to(market.round().terms.bidding_deadline - 1)
    market.enter(user)
    market.close()
    for call in (
        ("placeBid", 1, market.bid(30)),
        ("cancelBid", 1),
        ("relay", 1, [market.signed(0)]),
        ("refusalOf", 1, market.signed(0)),
    ):
        with refused("WrongPhase", round=1, phase=Phase.SETTLING, needed=Phase.BIDDING):
            market.send(user, *call)


@pytest.mark.parametrize("number", [0, 2, 2**32 + 1])
def test_a_round_that_was_never_opened_takes_no_bid(market, number):
    with refused("WrongPhase", round=number, phase=Phase.UNOPENED):
        market.send(market.users[0], "placeBid", number, market.bid(), value=65 * ONE)


def test_each_value_is_taken_at_its_limit_and_refused_beyond(market):
    user = market.users[0]
    market.fund(user, 10**30 + 1)
    limits = [
        ("budget", "budget", ONE, -1),
        ("budget", "budget", units.money_scale(18).highest, 1),
        ("alpha", "alpha", units.COEFFICIENT.highest, 1),
        ("beta", "beta", units.COEFFICIENT.highest, 1),
        ("signalRatio", "signal_ratio", units.RATIO.highest, 1),
        ("noiseRatio", "noise_ratio", 1, -1),
        ("noiseRatio", "noise_ratio", units.RATIO.highest, 1),
        ("gamma", "gamma", units.SHARE.highest, 1),
    ]
    for name, field, limit, beyond in limits:
        market.place(user, market.bid(irrational=True, **{field: limit}))
        with refused("OutOfRange", field=name, value=limit + beyond):
            market.place(user, market.bid(irrational=True, **{field: limit + beyond}))
    with refused("OutOfRange", field="budget"):
        market.place(user, market.bid(budget=2**256 - 1))
    with refused("OutOfRange", field="gamma", highest=0):
        market.place(user, market.bid(gamma=1))


def test_cast_deposits_and_bids_in_one_call_with_plain_arguments(market):
    user = market.users[0]
    cast(
        *("send", market.address, f"placeBid(uint256,({'uint256,' * 6}bool))"),
        *(1, "(65e18,32e18,12e18,5e18,0.35e18,0,false)", "--value", "70ether"),
        *("--rpc-url", market.chain.url, "--unlocked", "--from", user),
    )
    assert market.account(user)[:2] == (5 * ONE, 65 * ONE)
    market.close()
    market.settle(market.served(user, market.bid()))
