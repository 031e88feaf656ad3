from dataclasses import replace

import numpy as np
import pytest

from edgemarket import best_responses, solve
from edgemarket.contract.history import History
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Bid, Capacity, Order, Phase, Round, Settlement
from edgemarket.contract.units import ledger_bids, ledger_capacities, ledger_prices, ledger_terms
from edgemarket.model.errors import InputError, OperationError
from edgemarket.model.scenario import Prices
from edgemarket.oracle import planner
from edgemarket.oracle.input_hash import Settings, input_hash, recorded_settings
from edgemarket.oracle.inputs import round_scenario
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.rounding import repair
from tests.markets import random_market

PRICES = Prices(41.0, 23.0)


def addressed(scenario):
    addresses = [f"0x{row + 1:040x}" for row in range(len(scenario.users))]
    return replace(scenario, users=replace(scenario.users, address=addresses))


def history_of(scenario, bids=None):
    """The round that a ledger would hold for a scenario."""
    terms = ledger_terms(scenario, oracle="", bidding_deadline=1, settlement_deadline=2)
    bids = bids or ledger_bids(scenario.users, scenario.market.noise, 18)
    state = Round(Phase.SETTLING, 0, 0, len(bids), 0, 0, terms, Settlement(0, 0, b""), b"", b"")
    placed = {f"0x{row + 1:040x}": Order(bid, "") for row, bid in enumerate(bids)}
    return History(1, state, ledger_capacities(scenario.stations), placed)


def loads(history, prices, stations):
    """What each station supplies, in the contract's integers, given each bid's station."""
    total = np.zeros((len(history.capacities) + 1, 2), dtype=object)
    for bidder, (bid, *_) in history.bids.items():
        total[stations[bidder]] += quote(bid, history.state.terms.mu, *prices, 18)[:2]
    return total[1:]


def assert_valid(history, prices, allocations):
    terms, bids = history.state.terms, history.bids
    assert terms.min_rendering_price <= prices[0] <= terms.max_rendering_price
    assert terms.min_bandwidth_price <= prices[1] <= terms.max_bandwidth_price
    assert sorted(each.bidder for each in allocations) == sorted(bids)
    for each in allocations:
        due = quote(bids[each.bidder].bid, terms.mu, *prices, 18).payment
        assert each.payment == (due if each.station else 0)
        assert each.payment or not each.station
    stations = {each.bidder: each.station for each in allocations}
    assert (loads(history, prices, stations) <= np.array(history.capacities, dtype=object)).all()


def overfilled_by_one_unit(bands, seed=0):
    """Forty users on four stations, each of which lacks 1e-9 of both resources at PRICES."""
    provider = addressed(random_market(40, 4, seed, bands=bands))
    history, assignment = history_of(provider), np.arange(40) % 4
    stations = dict(zip(history.bids, assignment + 1, strict=True))
    needed = loads(history, ledger_prices(PRICES, history.state.terms), stations)
    history = replace(history, capacities=[Capacity(*load) for load in needed - 1])
    scenario = round_scenario(history, 18, provider)
    bought = best_responses(provider, PRICES)
    costs = np.array([provider.users.rendering_costs, provider.users.bandwidth_costs])
    margins = (np.array(PRICES)[:, None] - costs[:, np.arange(40), assignment]) * bought[:2]
    return history, repair(history, 18, scenario, PRICES, assignment), margins.sum(axis=0)


@pytest.mark.parametrize("seed", range(5))
def test_a_hair_too_much_is_repaired_by_price_at_next_to_no_loss(seed):
    history, fitted, margins = overfilled_by_one_unit(((16, 150), (9, 90)), seed)
    assert_valid(history, *fitted[:2])
    assert all(each.station for each in fitted.allocations)
    assert fitted.profit == pytest.approx(margins.sum(), rel=1e-7)


@pytest.mark.parametrize("bands", [((41, 41), (23, 23)), ((16, 41), (9, 23)), ((16, 41), (9, 90))])
def test_where_prices_cannot_rise_at_most_one_user_a_station_gives_way(bands):
    history, fitted, margins = overfilled_by_one_unit(bands)
    assert_valid(history, *fitted[:2])
    assert 36 <= sum(bool(each.station) for each in fitted.allocations) < 40
    assert fitted.profit > margins.sum() - 4 * np.median(margins)


def test_a_user_who_gives_way_moves_to_a_station_with_room():
    provider = addressed(random_market(10, 2, capacity=9, bands=((41, 41), (23, 23))))
    history = history_of(provider)
    needed = loads(history, (41 * 10**18, 23 * 10**18), dict.fromkeys(history.bids, 1))[0]
    history.capacities[0] = Capacity(needed[0] - 1, needed[1])
    scenario = round_scenario(history, 18, provider)
    fitted = repair(history, 18, scenario, PRICES, np.zeros(10, dtype=np.int64))
    assert sorted(each.station for each in fitted.allocations) == [1] * 9 + [2]


@pytest.mark.parametrize("solver", ["certified", "gsrap"])
@pytest.mark.parametrize("seed", range(3))
def test_a_solvers_profit_survives_the_integers(solver, seed):
    provider = addressed(random_market(30, 4, seed, capacity=0.4))
    history = history_of(provider)
    scenario = round_scenario(history, 18, provider)
    result = solve(scenario, solver)
    fitted = repair(history, 18, scenario, result.prices, result.assignment)
    assert_valid(history, *fitted[:2])
    assert fitted.profit == pytest.approx(result.profit, rel=1e-6)


def hostile_bids(rng, count):
    def pick(*values):
        return values[rng.integers(len(values))]

    bids = []
    for _ in range(count):
        money = [pick(0, 1, 10**9, 30 * 10**18, 10**30) for _ in range(3)]
        ratios = [pick(0, 1, 10**18, 10**36) for _ in range(2)]
        gamma = pick((0, False), (0, False), (0, True), (1, True), (10**18, True))
        bids.append(Bid(max(1, money[0]), *money[1:], ratios[0], max(1, ratios[1]), *gamma))
    return bids


@pytest.mark.parametrize("solver", ["certified", "gsrap"])
@pytest.mark.parametrize("seed", range(6))
def test_extreme_bids_neither_crash_the_oracle_nor_spoil_the_round(solver, seed, caplog):
    provider = addressed(random_market(12, 3, seed, capacity=0.8))
    honest = history_of(provider)
    bids = [
        *(each.bid for each in honest.bids.values()),
        *hostile_bids(np.random.default_rng(seed), 25),
    ]
    history = history_of(provider, bids)
    settlement, allocations = Planner(18, Settings(solver)).plan(history, provider, 600)
    assert_valid(history, settlement[:2], allocations)
    assert sum(each.payment for each in allocations) > 100 * 10**18
    assert "The solver failed" not in caplog.text


def test_a_round_is_settled_even_if_the_solver_fails(monkeypatch, caplog):
    def fail(*arguments, **settings):
        raise OperationError("No answer.")

    provider = addressed(random_market(30, 4, capacity=0.5))
    history = history_of(provider)
    monkeypatch.setattr(planner, "solve", fail)
    settlement, allocations = Planner(18, Settings()).plan(history, provider, 600)
    assert_valid(history, settlement[:2], allocations)
    assert sum(bool(each.station) for each in allocations) > 10
    assert "packed greedily" in caplog.text


def test_a_solver_is_stopped_in_time_for_the_deadline_and_the_hash_says_so():
    provider = addressed(random_market(300, 10, capacity=0.5))
    history = history_of(provider)
    settlement, allocations = Planner(18, Settings()).plan(history, provider, 0)
    assert_valid(history, settlement[:2], allocations)
    assert recorded_settings(settlement.input_hash).time_limited


@pytest.mark.parametrize("done", [0, 1, 11, 29])
@pytest.mark.parametrize("knows", ["nothing", "other costs"])
def test_another_oracle_finishes_at_the_committed_prices_within_what_is_left(done, knows):
    provider = addressed(random_market(30, 4, capacity=0.5))
    history = history_of(provider)
    settlement, allocations = Planner(18, Settings("gsrap")).plan(history, provider, 600)
    state = history.state._replace(settlement=settlement)
    history = replace(history, state=state, allocations=allocations[:done])

    other = None if knows == "nothing" else addressed(random_market(30, 4, seed=1))
    plan = Planner(18, Settings(seed=5)).plan(history, other, 600)
    assert plan.settlement == settlement
    assert_valid(history, settlement[:2], allocations[:done] + plan.allocations)
    revenues = [sum(a.payment for a in rest) for rest in (plan.allocations, allocations[done:])]
    assert revenues[0] >= 0.9 * revenues[1]


def test_costs_are_matched_by_address_and_a_stranger_gets_the_stations_own():
    provider = addressed(random_market(3, 2))
    history = history_of(provider)
    shuffled = [provider.users.address[2].upper().replace("X", "x"), None, f"0x{1:040x}"]
    provider = replace(provider, users=replace(provider.users, address=shuffled))
    costs = round_scenario(history, 18, provider).reach.rendering_cost.reshape(3, 2)
    own = provider.users.rendering_costs
    assert costs.tolist() == [own[2].tolist(), [10, 10], own[0].tolist()]


def test_a_scenario_with_other_stations_is_refused():
    with pytest.raises(InputError, match="has 3 stations, but round 1 has 2"):
        round_scenario(history_of(random_market(3, 2)), 18, random_market(3, 3))


def test_the_input_hash_tells_its_settings_and_changes_with_any_input_but_names():
    provider = addressed(random_market(3, 2))
    history, settings = history_of(provider), Settings("igs", 2**64 - 1, time_limited=True)

    def hashed(settings=settings, table="stations", **changes):
        changed = replace(provider, **{table: replace(getattr(provider, table), **changes)})
        return input_hash(history, round_scenario(history, 18, changed), settings)

    assert recorded_settings(hashed()) == settings
    assert recorded_settings(bytes(32)) is None
    assert hashed(ids=["a", "b"]) == hashed()
    others = [
        hashed(settings._replace(seed=1)),
        hashed(bandwidth_cost=[5.5, 5.500000001]),
        hashed(latitude=[1, 1], longitude=[2, 2]),
        hashed(table="market", rendering_cost_per_km=1),
        hashed(table="users", rendering_costs=()),
        hashed(table="users", latitude=[1, 1, 1], longitude=[2, 2, 2]),
    ]
    assert len({each[11:] for each in (hashed(), *others)}) == 7
