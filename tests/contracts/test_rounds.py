"""Deploying, opening and expiring, and rounds that follow one another."""

import pytest

from edgemarket.chain.abi import hash_words
from edgemarket.chain.addresses import ZERO_ADDRESS
from edgemarket.contract import units
from edgemarket.contract.records import Capacity, Phase
from edgemarket.contract.single_round import digests
from edgemarket.contract.single_round.version import (
    EDGE_MARKET,
    MAX_ROUND_SECONDS,
    MAX_STATIONS,
)
from tests.contracts.chain import GAS_CAP, anvil_chain, refused
from tests.contracts.market import AMPLE, HOUR, ONE, Market
from tests.contracts.structs import Allocation


def test_a_market_tells_its_version_provider_asset_and_first_block(chain):
    head = int(chain.request("eth_blockNumber"), 16)
    market = Market(chain)
    views = ("VERSION", "provider", "token", "decimals", "deploymentBlock", "latestRound")
    expected = [1, market.provider, ZERO_ADDRESS, 18, head + 1, 0]
    assert [market.view(name) for name in views] == expected
    market.open()
    assert market.round().open_block == head + 2
    assert market.round(2).phase == Phase.UNOPENED


def test_a_market_needs_a_provider_and_a_token_with_code(chain):
    account = chain.accounts[0]
    with refused("UnusableAddress", field="provider"):
        chain.send(account, None, EDGE_MARKET.creation_code(ZERO_ADDRESS, ZERO_ADDRESS))
    with refused("UnusableAddress", field="token", value=account):
        chain.send(account, None, EDGE_MARKET.creation_code(account, account))


def test_only_the_provider_opens_a_round(chain):
    market = Market(chain)
    with refused("NotProvider", caller=market.oracle, provider=market.provider):
        market.send(market.oracle, "open", 1, market.terms(), [AMPLE])


def test_rounds_neither_overlap_nor_reopen_nor_skip_a_number(market):
    for step in (market.close, market.abandon):
        with refused("RoundInProgress", round=1):
            market.open()
        step()
    for number in (1, 3):
        with refused("NotNextRound", round=number, next=2):
            market.send(market.provider, "open", number, market.terms(), [AMPLE])
    market.open()
    assert [market.round(number).phase for number in (1, 2)] == [Phase.EXPIRED, Phase.BIDDING]


def test_terms_that_could_not_be_settled_are_refused(chain):
    market = Market(chain)
    now, rate = chain.now(), units.RATE
    last = now + MAX_ROUND_SECONDS
    wrong = {
        "biddingDeadline": ("bidding_deadline", now, last),
        "settlementDeadline": ("settlement_deadline", now + HOUR, last + 1),
        "minimumBudget": ("minimum_budget", 0, 10**30 + 1),
        "mu": ("mu", rate.lowest - 1, rate.highest + 1),
        "minRenderingPrice": ("min_rendering_price", rate.lowest - 1, rate.highest + 1),
        "maxRenderingPrice": ("max_rendering_price", 16 * ONE - 1, rate.highest + 1),
        "minBandwidthPrice": ("min_bandwidth_price", rate.lowest - 1, rate.highest + 1),
        "maxBandwidthPrice": ("max_bandwidth_price", 9 * ONE - 1, rate.highest + 1),
        "noise": ("noise", 0),
    }
    for name, (field, *values) in wrong.items():
        for value in values:
            with refused("OutOfRange", field=name, value=value):
                market.open(**{field: value})
    for count in (0, MAX_STATIONS + 1):
        with refused("OutOfRange", field="stationCount", value=count):
            market.open([AMPLE] * count)
    with refused("UnusableAddress", field="oracle"):
        market.open(oracle=ZERO_ADDRESS)
    market.open(bidding_deadline=now + 1, settlement_deadline=last, max_bandwidth_price=9 * ONE)


def test_the_most_stations_open_within_the_gas_cap_and_the_last_one_serves(chain):
    market = Market(chain)
    receipt = market.open([Capacity(2**64 - 1, 2**64 - 1)] * MAX_STATIONS)
    assert receipt.gas < 0.9 * GAS_CAP
    bid = market.enter(market.users[0])
    market.close()
    market.settle(market.served(market.users[0], bid, MAX_STATIONS))
    assert market.account(market.users[0]).station == MAX_STATIONS


def test_anyone_records_an_expiry_once_and_only_after_the_deadline(market):
    market.close()
    with refused("WrongPhase", phase=Phase.SETTLING, needed=Phase.EXPIRED):
        market.send(market.stranger, "expire", 1)
    market.abandon()
    assert market.send(market.stranger, "expire", 1).named("Expired") == [{"round": 1}]
    with refused("AlreadyExpired", round=1):
        market.send(market.stranger, "expire", 1)


def test_one_deposit_serves_round_after_round_on_a_cancun_node():
    with anvil_chain("--hardfork", "cancun") as chain:
        market = Market(chain)
        user, bid = market.users[0], market.bid()
        market.fund(user, 200 * ONE)
        for finished in (True, False, True):
            market.open()
            market.place(user, bid)
            market.close()
            market.settle(market.served(user, bid))
            market.finalise() if finished else market.abandon()

        paid = 2 * market.quote(bid).payment
        market.withdraw(user, 200 * ONE - paid)
        market.withdraw(market.provider, paid)
        assert market.wealth(market.address) == 0


@pytest.mark.parametrize("finished", [True, False])
def test_a_lock_left_alone_for_several_rounds_follows_its_own_round(market, finished):
    user = market.users[0]
    bid = market.enter(user)
    market.close()
    market.settle(market.served(user, bid))
    for finish in (finished, not finished):
        market.settle()
        market.finalise() if finish else market.abandon()
        market.open()
        market.close()

    assert market.account(user)[:2] == (bid.budget - finished * market.quote(bid).payment, 0)


def test_python_folds_the_events_into_the_stored_digests(chain):
    market = Market(chain)
    first, second = market.users[:2]
    bid, capacities = market.bid(), [AMPLE, Capacity(1, 2)]
    market.open(capacities)
    funds = bytes(32)
    bids = digests.after_opening(1, market.round().terms, capacities)
    for user in (first, second):
        market.enter(user)
        funds = hash_words(funds, user, bid.budget)
        bids = digests.after_bid(bids, user, 100, bid)
    market.send(second, "cancelBid", 1)
    market.withdraw(second, 5, first)
    market.place(second, market.bid(30))
    market.close()
    market.settle(market.served(first, bid))
    market.settle(Allocation(second))

    bids = digests.after_cancellation(bids, second, 200)
    assert market.round().bid_digest == digests.after_bid(bids, second, 300, market.bid(30))
    served = hash_words(bytes(32), first, 1, *market.quote(bid))
    assert market.round().allocation_digest == hash_words(served, second, 0, 0, 0, 0)
    assert market.view("fundsDigest") == hash_words(funds, second, first, 5)
