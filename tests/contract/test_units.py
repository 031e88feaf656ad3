import dataclasses

import numpy as np
import pytest

from edgemarket import InputError, Market, Scenario, best_responses
from edgemarket.contract import units
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Bid
from edgemarket.model.errors import FieldError
from edgemarket.model.scenario import Prices
from tests.contracts.cases import ONE, corners
from tests.markets import random_market


def changed(scenario, part, **values):
    return dataclasses.replace(
        scenario, **{part: dataclasses.replace(getattr(scenario, part), **values)}
    )


def terms_of(scenario):
    return units.ledger_terms(scenario, oracle="0x01", bidding_deadline=1, settlement_deadline=2)


def radio_market(noise, interference):
    """Users whose signals lie from a deep fade to 80 dB above their interference."""
    rng = np.random.default_rng(0)
    scenario = changed(random_market(users=300), "market", noise=noise)
    powers = interference * rng.uniform(0.1, 10, 300)
    signal = powers * 10 ** rng.uniform(-12, 8, 300)
    return changed(scenario, "users", interference=powers, signal=signal)


@pytest.mark.parametrize("decimals", [6, 18])
@pytest.mark.parametrize(
    ("noise", "interference"), [(0.35, 1), (3.5e-14, 1e-13), (4e-21, 1e-13), (1e-13, 1), (1e-25, 1)]
)
def test_the_ledger_buys_what_the_scenario_would_at_real_radio_magnitudes(
    decimals, noise, interference
):
    scenario = radio_market(noise, interference)
    terms = terms_of(scenario)
    bids = units.ledger_bids(scenario.users, units.NOISE.real(terms.noise), decimals)
    addresses = [f"0x{row:040x}" for row in range(len(bids))]
    read_back = Scenario(
        units.real_market(terms), scenario.stations, units.real_users(addresses, bids, decimals)
    )
    prices = Prices(40.123456789, 23.987654321)
    integers = [quote(b, terms.mu, *units.ledger_prices(prices, terms), decimals) for b in bids]
    amounts = np.array([[units.AMOUNT.real(n) for n in bought[:2]] for bought in integers]).T

    assert amounts == pytest.approx(np.array(best_responses(scenario, prices)[:2]), abs=1e-7)
    shortfall = np.array(best_responses(read_back, prices)[:2]) - amounts
    assert -1e-14 < shortfall.min() <= shortfall.max() < 1.0001e-9


def test_every_bid_that_the_contract_takes_reads_back_as_a_valid_user():
    bids = list(dict.fromkeys(case.bid for case in corners(18)))
    addresses = [f"0x{row:040x}" for row in range(len(bids))]
    assert units.real_users(addresses, bids, 18).ids == tuple(addresses)
    assert len(units.real_users([], [], 18)) == 0


def test_short_decimals_are_kept_exactly_and_budgets_and_capacities_round_down():
    values = {"budget": 0.1234567, "alpha": 32.1, "beta": 0.3, "signal": 3e-13, "gamma": 1}
    columns = {name: [value] for name, value in values.items()}
    scenario = changed(random_market(1, 1), "users", interference=[1e-13], **columns)
    scenario = changed(scenario, "stations", rendering_capacity=[1.1], bandwidth_capacity=[2 / 3])

    bid = Bid(123_456, 321 * ONE // 10, 3 * ONE // 10, 3 * ONE, 35 * ONE // 100, ONE, True)
    assert units.ledger_bids(scenario.users, 3.5e-14, 6) == [bid]
    assert units.ledger_capacities(scenario.stations) == [(1_100_000_000, 666_666_666)]


def test_ledger_prices_stay_within_the_scenarios_bands():
    scenario = random_market(bands=((1e-5 / 3, 1e-5 / 1.7), (23.1, 23.1)))
    terms = terms_of(scenario)
    low, high = scenario.bands.rendering
    for price in (0.0, low, high, 1.0):
        rendering, bandwidth = units.ledger_prices(Prices(price, price), terms)
        assert low <= units.RATE.real(rendering) <= high
        assert bandwidth == 231 * ONE // 10


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [
        ("users", "budget", [1, 2e12]),
        ("users", "alpha", [1, 2e12]),
        ("users", "beta", [1, 2e12]),
        ("users", "signal", [1, 1e19]),
        ("stations", "rendering_capacity", [1, 2e10]),
        ("stations", "bandwidth_capacity", [1, 2e10]),
        ("market", "mu", 1e-10),
        ("market", "rendering_price_band", (1e-10, 1)),
        ("market", "bandwidth_price_band", (1, 2e9)),
    ],
)
def test_a_value_that_the_contract_cannot_hold_is_refused_by_row_and_field(part, field, value):
    scenario = changed(random_market(2, 2), part, **{field: value})
    convert = {
        "users": lambda: units.ledger_bids(scenario.users, 0.35, 6),
        "stations": lambda: units.ledger_capacities(scenario.stations),
        "market": lambda: terms_of(scenario),
    }
    with pytest.raises(FieldError, match="outside what the contract can hold") as caught:
        convert[part]()
    row = None if part == "market" else 1
    assert (caught.value.table, caught.value.index, caught.value.field) == (part, row, field)


def test_too_many_stations_and_too_large_a_noise_ratio_are_refused():
    with pytest.raises(FieldError, match="at most 1024 stations"):
        units.ledger_capacities(random_market(1, 1025).stations, 1024)
    with pytest.raises(FieldError, match="noise / interference = "):
        units.ledger_bids(random_market().users, 1e19, 18)


@pytest.mark.parametrize("noise", [1e-30, 4e-21, 0.35, 1e30])
def test_any_scenarios_noise_comes_back_from_the_ledger_as_it_was(noise):
    scenario = dataclasses.replace(random_market(), market=Market(4, noise, (1, 2), (1, 2)))
    assert units.NOISE.real(terms_of(scenario).noise) == noise


@pytest.mark.parametrize(
    ("text", "decimals", "amount"),
    [
        ("0", 6, 0),
        ("100", 0, 100),
        ("12.5", 6, 12_500_000),
        ("1000.000000000000000001", 18, 10**21 + 1),
    ],
)
def test_money_is_read_and_written_exactly(text, decimals, amount):
    assert units.parse_money(text, decimals) == amount
    assert units.format_money(amount, decimals) == text


@pytest.mark.parametrize(
    "text", ["", "ten", "nan", "inf", "-1", "1e40", "0.0000001", "1.0000001", "1e-999999999"]
)
def test_money_that_is_not_a_whole_number_of_units_in_range_is_refused(text):
    with pytest.raises(InputError, match="The budget"):
        units.parse_money(text, 6, "budget")
