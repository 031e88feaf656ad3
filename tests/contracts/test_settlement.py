"""An honest settlement goes through, and each way to cheat is refused."""

import pytest

from edgemarket.contract.records import Capacity, Phase
from edgemarket.contract.single_round.version import (
    Stage,
)
from tests.contracts.chain import refused
from tests.contracts.market import AMPLE, ONE, PRICES, Market
from tests.contracts.structs import Allocation


@pytest.fixture
def due(market):
    """The honest allocations of three bids, once bidding has closed."""
    bids = [market.bid(), market.bid(40), market.bid(50, gamma=ONE // 4, irrational=True)]
    pairs = zip(market.users, bids, strict=False)
    allocations = [market.served(user, market.enter(user, bid)) for user, bid in pairs]
    market.close()
    return allocations


def test_a_round_settled_in_chunks_pays_the_provider_and_frees_the_rest(either_chain):
    market = Market(either_chain)
    market.open()
    first, second, third = market.users[:3]
    for user in (first, second, third):
        bid = market.enter(user)
    market.close()
    market.settle(market.served(third, bid, 2), Allocation(first))
    market.settle(market.served(second, bid))
    payment = market.quote(bid).payment
    assert market.account(second)[:2] == (0, bid.budget)
    assert market.account(market.provider).free == 0

    assert market.finalise().named("Finalised") == [{"round": 1, "revenue": 2 * payment}]

    assert market.account(first) == (bid.budget, 0, 1, 100, Stage.SETTLED, 0, 0)
    assert market.account(third) == (bid.budget - payment, 0, 1, 100, Stage.SETTLED, 2, payment)
    assert market.account(market.provider).free == 2 * payment
    assert market.round().settlement == PRICES


@pytest.mark.parametrize(
    ("field", "name", "price"),
    [
        ("rendering_price", "renderingPrice", 16 * ONE - 1),
        ("rendering_price", "renderingPrice", 150 * ONE + 1),
        ("bandwidth_price", "bandwidthPrice", 9 * ONE - 1),
        ("bandwidth_price", "bandwidthPrice", 90 * ONE + 1),
    ],
)
def test_a_price_outside_its_band_is_refused(market, field, name, price):
    market.close()
    with refused("OutOfRange", field=name, value=price):
        market.settle(prices=PRICES._replace(**{field: price}))


def test_prices_at_the_ends_of_their_bands_are_taken(market):
    market.close()
    prices = PRICES._replace(rendering_price=16 * ONE, bandwidth_price=90 * ONE)
    assert market.settle(prices=prices).named("Priced") == [{"round": 1, "settlement": prices}]


@pytest.mark.parametrize("error", [-1, 1])
def test_a_payment_off_by_one_unit_is_refused(market, due, error):
    honest = due[0]
    with refused("WrongPayment", bidder=honest.bidder, due=honest.payment):
        market.settle(honest._replace(payment=honest.payment + error))


def test_an_unserved_user_cannot_be_charged(market, due):
    with refused("WrongPayment", due=0):
        market.settle(due[0]._replace(station=0))


def test_a_user_who_buys_nothing_can_be_neither_served_nor_charged(market):
    user = market.users[0]
    bid = market.enter(user, market.bid(alpha=ONE, beta=ONE))
    market.close()
    for payment in (0, 1):
        with refused("NothingBought", bidder=user):
            market.settle(Allocation(user, 1, payment, bid))


@pytest.mark.parametrize("resource", ["rendering", "bandwidth"])
def test_a_station_fills_to_the_last_unit_across_chunks_and_no_further(chain, resource):
    market = Market(chain)
    bid = market.bid()
    bought = market.quote(bid)
    wanted = getattr(bought, resource)
    exact = Capacity(2 * bought.rendering, 2 * bought.bandwidth)
    market.open([exact, AMPLE._replace(**{resource: 2 * wanted - 1})])
    for user in market.users[:4]:
        market.enter(user)
    market.close()
    for user, station in zip(market.users, (1, 2, 1), strict=False):
        market.settle(market.served(user, bid, station))

    with refused("StationOverfilled", station=2, resource=resource, remaining=wanted - 1):
        market.settle(market.served(market.users[3], bid, 2))
    with refused("StationOverfilled", station=1, remaining=0):
        market.settle(market.served(market.users[3], bid, 1))


def test_a_station_of_an_earlier_round_is_unknown_in_a_smaller_one(market):
    market.abandon()
    market.open([AMPLE])
    bid = market.enter(market.users[0])
    market.close()
    with refused("UnknownStation", station=2, stationCount=1):
        market.settle(market.served(market.users[0], bid, 2))


def test_a_round_with_a_bid_left_out_cannot_be_finalised(market, due):
    market.settle(*due[:2])
    with refused("BidsUnsettled", settledCount=2, bidCount=3):
        market.finalise()


def test_a_bid_cannot_be_repeated_within_a_chunk_or_in_the_next(market, due):
    with refused("AlreadySettled", bidder=due[0].bidder):
        market.settle(due[0], due[1], due[0])
    market.settle(due[0])
    with refused("AlreadySettled"):
        market.settle(Allocation(due[0].bidder))


def test_a_bid_that_is_invented_cancelled_or_from_a_past_round_is_refused(market):
    past, cancelled, invented = market.users[:3]
    bid = market.enter(past)
    market.abandon()
    market.open()
    market.enter(cancelled)
    market.send(cancelled, "cancelBid", 2)
    market.fund(invented, bid.budget)
    market.close()
    for user in (past, cancelled, invented):
        for allocation in (market.served(user, bid), Allocation(user)):
            with refused("NoLiveBid", bidder=user):
                market.settle(allocation)


@pytest.mark.parametrize(
    "field", ["budget", "alpha", "beta", "signal_ratio", "noise_ratio", "gamma"]
)
def test_a_bid_with_one_value_altered_is_refused(market, due, field):
    bid = due[2].bid._replace(**{field: getattr(due[2].bid, field) + 1})
    with refused("WrongBid", bidder=due[2].bidder):
        market.settle(market.served(due[2].bidder, bid))


def test_a_replaced_bid_cannot_be_settled(market):
    user = market.users[0]
    old = market.enter(user)
    market.place(user, market.bid(30))
    market.close()
    with refused("WrongBid"):
        market.settle(market.served(user, old))


@pytest.mark.parametrize(
    "change",
    [{"rendering_price": 42 * ONE}, {"bandwidth_price": 24 * ONE}, {"input_hash": bytes(32)}],
)
def test_prices_and_input_hash_cannot_change_between_chunks(market, due, change):
    market.settle(due[0])
    prices = PRICES._replace(**change)
    with refused("SettlementChanged", renderingPrice=PRICES.rendering_price):
        market.settle(market.served(due[1].bidder, due[1].bid, 1, prices), prices=prices)


def test_an_answer_to_other_bids_is_refused(market):
    stale = market.round().bid_digest
    market.enter(market.users[0])
    market.close()
    with refused("BidsChanged", given=stale):
        market.settle(digest=stale)


def test_only_the_rounds_oracle_settles(market, due):
    for sender in (market.provider, market.users[0]):
        with refused("NotOracle", caller=sender, oracle=market.oracle):
            market.settle(*due, sender=sender)


def test_settling_or_finalising_a_second_early_is_refused(market):
    market.chain.jump_to(market.round().terms.bidding_deadline - 1)
    for step in (market.settle, market.finalise):
        with refused("WrongPhase", phase=Phase.BIDDING, needed=Phase.SETTLING):
            step()


def test_settling_works_until_the_last_second_and_not_at_the_deadline(market, due):
    market.chain.jump_to(market.round().terms.settlement_deadline - 1)
    market.settle(*due)
    market.abandon()
    for step in (market.settle, market.finalise):
        with refused("WrongPhase", phase=Phase.EXPIRED):
            step()


def test_a_finalised_round_cannot_be_settled_finalised_or_expired(market, due):
    market.settle(*due)
    market.finalise()
    for step in (market.settle, market.finalise):
        with refused("WrongPhase", phase=Phase.FINALISED):
            step()
    market.abandon()
    with refused("WrongPhase", phase=Phase.FINALISED):
        market.send(market.stranger, "expire", 1)


def test_a_round_without_bids_is_finalised_once_it_has_prices(market):
    market.close()
    with refused("NotPriced", round=1):
        market.finalise()
    market.settle()
    assert market.finalise().named("Finalised") == [{"round": 1, "revenue": 0}]


def test_a_round_abandoned_half_settled_refunds_everyone_in_full(market, due):
    market.settle(*due[:2])
    market.abandon()

    for allocation in due:
        market.withdraw(allocation.bidder, allocation.bid.budget)

    assert market.account(market.provider).free == 0
    assert market.wealth(market.address) == 0
