"""StandingMarket, EdgeMarket and Python agree on every purchase, bit for bit."""

import pytest

from edgemarket.contract import units
from edgemarket.contract.purchase import quote
from tests.contracts import market as single_round
from tests.contracts.cases import ONE, corners, scattered
from tests.contracts.chain import embedded_chain, refused
from tests.contracts.standing.encoding import Entry, Row, StandingBid, rows_in
from tests.contracts.standing.market import Market

RATES = ("mu", "min_rendering_price", "max_rendering_price")
RATES += ("min_bandwidth_price", "max_bandwidth_price")


@pytest.mark.parametrize("decimals", [6, 18])
def test_both_contracts_and_python_give_the_same_quotes(chain, decimals):
    token = chain.mock("Token", decimals)
    markets = Market(chain, token), single_round.Market(chain, token)
    for case in corners(decimals) + scattered(decimals, 1000, seed=2):
        expected = quote(*case, decimals)
        assert [market.view("quote", *case) for market in markets] == [expected] * 2, case


def test_a_second_evm_agrees_too():
    market = Market(embedded_chain())
    for case in corners(18)[::11] + scattered(18, 60, seed=3):
        assert market.view("quote", *case) == quote(*case, 18), case


def test_a_quote_refuses_values_that_its_arithmetic_is_not_made_for(market):
    with refused("OutOfRange", field="noiseRatio"):
        market.view("quote", market.bid(noise_ratio=0).bid, ONE, ONE, ONE)
    for place, field in enumerate(("mu", "renderingPrice", "bandwidthPrice")):
        with refused("OutOfRange", field=field, value=0):
            market.view("quote", market.bid().bid, *(0 if n == place else ONE for n in range(3)))


@pytest.mark.parametrize(
    ("decimals", "rate"), [(6, units.RATE.lowest), (6, ONE), (18, units.RATE.highest)]
)
def test_extreme_and_scattered_bids_are_packed_and_settled_exactly(chain, decimals, rate):
    market = Market(chain, chain.mock("Token", decimals))
    cases = corners(decimals) + scattered(decimals, 32, seed=4)
    bids = {case.bid: quote(case.bid, rate, rate, rate, decimals) for case in cases}
    market.open(
        [(2**64 - 1, 2**64 - 1)] * len(bids), minimum_budget=1, **dict.fromkeys(RATES, rate)
    )
    user, prices = market.users[0], (rate, rate, bytes(32))
    market.fund(user, 2**104 - 1)

    served = 0
    for station, (bid, purchase) in enumerate(bids.items(), start=1):
        entry = Entry(user, StandingBid(market.terms_hash, bid, bid.budget, 0), station)
        market.place(user, entry.bid)
        market.close()
        if 0 < max(purchase.amounts) < 2**64:
            receipt = market.settle(entry, prices=prices, last=False)
            assert rows_in(receipt.named("Allocated")[0]["rows"]) == [Row(user, station, *purchase)]
            served += 1
        else:
            with refused("StationOverfilled" if purchase.payment else "NothingBought"):
                market.settle(entry, prices=prices)
    assert served >= 20
