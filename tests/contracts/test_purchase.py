"""The integer purchase is the same in Solidity and in Python, and never reverts."""

import pytest

from edgemarket.contract import units
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Capacity, Phase, Settlement
from tests.contracts.cases import ONE, corners, scattered
from tests.contracts.chain import embedded_chain, refused
from tests.contracts.market import Market, signer
from tests.contracts.structs import Allocation


@pytest.mark.parametrize("decimals", [6, 18])
def test_solidity_and_python_agree_bit_for_bit_on_thousands_of_bids(chain, decimals):
    market = Market(chain, chain.mock("Token", decimals))
    for case in corners(decimals) + scattered(decimals, 2000, seed=2):
        assert market.view("quote", *case) == quote(*case, decimals), case


def test_a_second_evm_agrees_too():
    market = Market(embedded_chain())
    for case in corners(18)[::7] + scattered(18, 100, seed=3):
        assert market.view("quote", *case) == quote(*case, 18), case


def test_a_quote_refuses_values_that_its_arithmetic_is_not_made_for(market):
    with refused("OutOfRange", field="noiseRatio"):
        market.view("quote", market.bid(noise_ratio=0), ONE, ONE, ONE)
    for place, field in enumerate(("mu", "renderingPrice", "bandwidthPrice")):
        with refused("OutOfRange", field=field, value=0):
            market.view("quote", market.bid(), *(0 if n == place else ONE for n in range(3)))


@pytest.mark.parametrize("rate", [units.RATE.lowest, ONE, units.RATE.highest])
def test_a_round_of_extreme_bids_is_settled(chain, rate):
    market = Market(chain, chain.mock("Token", 6))
    bids = list(dict.fromkeys(case.bid for case in corners(6)))
    rates = dict.fromkeys(market.terms()._fields[4:9], rate)
    market.open([Capacity(2**64 - 1, 2**64 - 1)] * len(bids), minimum_budget=1, **rates)
    users, budgets = [signer(n)[1] for n in range(len(bids))], [bid.budget for bid in bids]
    market.pay_in("depositMany", users, budgets, total=sum(budgets))
    market.relay(*(market.signed(n, bid) for n, bid in enumerate(bids)))
    market.close()

    allocations = []
    for station, (user, bid) in enumerate(zip(users, bids, strict=True), start=1):
        *amounts, payment = quote(bid, rate, rate, rate, 6)
        fits = 0 < max(amounts) < 2**64
        allocations.append(Allocation(user, station, payment, bid) if fits else Allocation(user))
    market.settle(*allocations, prices=Settlement(rate, rate, bytes(32)))
    market.finalise()

    assert market.round().phase == Phase.FINALISED
    assert market.round().revenue == sum(allocation.payment for allocation in allocations) > 0
