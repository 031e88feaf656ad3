import threading
from dataclasses import replace

import numba
import numpy as np
import pytest

from edgemarket import OperationError, best_responses, generate, solve
from edgemarket.model.families import FAMILIES, family_market
from edgemarket.solvers.certified import driver, effort
from edgemarket.solvers.certified.locality import neighbours_together
from tests.markets import REFERENCE_MARKETS, random_market, reference_market
from tests.solvers.certified.oracles import link_profits, relaxation


@pytest.fixture
def little_effort(monkeypatch):
    monkeypatch.setattr(effort, "_by_size", lambda amounts, users: 2e5)


def with_columns(scenario, table, **columns):
    return replace(scenario, **{table: replace(getattr(scenario, table), **columns)})


def left_out_at_a_profit(scenario, result):
    reach, stations = scenario.reach, scenario.stations
    profit, rendering, bandwidth = link_profits(scenario, result.prices)
    loads = result.loads()
    fits = rendering <= (stations.rendering_capacity - loads[0])[reach.station]
    fits &= bandwidth <= (stations.bandwidth_capacity - loads[1])[reach.station]
    return np.count_nonzero(fits & (profit > 0) & (result.assignment[reach.link_users()] < 0))


@pytest.mark.parametrize("name", REFERENCE_MARKETS)
def test_the_profit_and_the_bound_are_near_the_linear_relaxation(name):
    scenario = reference_market(name)

    result = solve(scenario)

    # Users who may be split fill stations at prices a little below those found for whole users.
    low, high = np.array(scenario.bands).T
    nearby = (np.clip(factor * np.array(result.prices), low, high) for factor in (1, 0.99))
    relaxed = max(relaxation(scenario, prices) for prices in nearby)
    assert 0.988 * relaxed <= result.profit
    assert relaxed <= result.upper_bound <= 1.003 * relaxed
    assert left_out_at_a_profit(scenario, result) == 0


@pytest.mark.parametrize(("seed", "capacity"), [(0, 0.4), (1, 0.7), (2, 1.0)])
def test_an_exact_integer_program_finds_no_more_at_our_prices(seed, capacity):
    scenario = random_market(16, 3, seed, capacity)
    result = solve(scenario)
    assert relaxation(scenario, result.prices, integral=True) <= result.profit * 1.0002


@pytest.mark.parametrize("seed", range(3))
def test_even_with_no_search_it_is_no_worse_than_gsrap(monkeypatch, seed):
    monkeypatch.setattr(driver._Search, "_search", lambda self: None)
    scenario = random_market(seed=seed, capacity=0.6)
    assert solve(scenario, seed=seed).profit >= solve(scenario, "gsrap", seed=seed).profit


@pytest.mark.parametrize("size", [(30, 4), (2500, 45)])
def test_the_thread_count_changes_nothing(monkeypatch, little_effort, size):
    scenario, answers = random_market(*size, capacity=0.6), []
    for threads in (1, 3):
        with monkeypatch.context() as patch:
            patch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
            answers.append({**solve(scenario, seed=5).to_dict(), "seconds": 0})
    assert answers[0] == answers[1]
    assert ("GSRAP was not run" in str(answers[0]["notes"])) == (size[0] > driver.GSRAP_MAX_USERS)


@pytest.mark.parametrize("stage", ["Preparing", "Proving the bound", "Searching"])
def test_stopped_at_any_stage_it_returns_a_valid_answer_and_bound(stage):
    scenario, stop = random_market(capacity=0.5), threading.Event()

    result = solve(scenario, stop=stop, progress=lambda now: now.stage == stage and stop.set())

    assert "Stopped early" in result.notes[-1]
    assert result.profit > 0
    assert result.upper_bound >= max(relaxation(scenario, (p, p / 1.8)) for p in range(50, 80, 2))
    assert left_out_at_a_profit(scenario, result) == 0


def test_a_time_limit_that_has_passed_still_gives_an_answer():
    result = solve(random_market(), time_limit=1e-9)
    assert result.profit > 0
    assert "Stopped early" in result.notes[-1]


def test_progress_shows_profit_rising_and_the_bound_falling(little_effort):
    seen = []
    result = solve(random_market(capacity=0.5), progress=seen.append)
    profits, bounds = zip(*(step[1:] for step in seen if step.upper_bound), strict=True)
    assert profits == tuple(sorted(profits))
    assert bounds == tuple(sorted(bounds, reverse=True))
    assert (profits[-1], bounds[-1]) == pytest.approx((result.profit, result.upper_bound))


@pytest.mark.parametrize("name", FAMILIES)
def test_in_each_family_an_exact_integer_program_finds_no_more_at_our_prices(name):
    scenario = family_market(name, 16, 4, seed=7)
    result = solve(scenario)
    assert relaxation(scenario, result.prices, integral=True) <= result.profit * 1.0005
    assert left_out_at_a_profit(scenario, result) == 0


def test_quick_is_near_the_bound_and_leaves_nobody_out():
    scenario = reference_market("large-scarce")
    result = solve(scenario, effort="quick")
    assert result.gap < 0.008
    assert left_out_at_a_profit(scenario, result) == 0


def test_serve_all_serves_everyone_who_wants_anything_even_at_a_loss():
    scenario = random_market(capacity=0.4)
    costs = np.array(scenario.users.bandwidth_costs)
    costs[3] = 500
    scenario = with_columns(scenario, "users", bandwidth_costs=costs)

    result, free = solve(scenario, serve_all=True), solve(scenario)

    assert ((result.assignment >= 0) == (best_responses(scenario, result.prices).payment > 0)).all()
    assert result.assignment[3] >= 0 > free.assignment[3]
    assert result.gap < 0.05


def test_serve_all_says_when_it_is_proven_impossible():
    with pytest.raises(OperationError, match="this is proven"):
        solve(random_market(capacity=0.05), serve_all=True)


def identical_users(users, stations, room):
    """Each buys exactly one unit of each resource, at the only prices allowed."""
    scenario = random_market(users, stations, bands=((30, 30), (30, 30)))
    same = {"budget": [60] * users, "gamma": [0.5] * users}
    scenario = with_columns(scenario, "users", rendering_costs=(), bandwidth_costs=(), **same)
    rooms = {f"{name}_capacity": [room] * stations for name in ("rendering", "bandwidth")}
    return with_columns(scenario, "stations", **rooms)


def test_serve_all_is_proven_impossible_where_only_split_users_would_fit():
    with pytest.raises(OperationError, match="this is proven"):
        solve(identical_users(3, 2, room=1.6), serve_all=True)


def test_serve_all_says_when_it_failed_without_proof(little_effort):
    with pytest.raises(OperationError, match="not proven"):
        solve(identical_users(30, 20, room=1.6), serve_all=True)


def test_identical_users_at_a_posted_price_fill_stations_exactly():
    result = solve(identical_users(20, 4, room=3))
    assert (result.prices, result.served) == ((30, 30), 12)
    assert result.upper_bound == pytest.approx(12 * (60 - 10 - 5.5), rel=1e-4)


@pytest.mark.parametrize("serve_all", [False, True])
@pytest.mark.parametrize(
    "scenario",
    [
        random_market(users=0),
        with_columns(random_market(), "users", budget=np.zeros(30)),
        with_columns(random_market(), "users", alpha=np.zeros(30), beta=np.zeros(30), gamma=()),
        with_columns(random_market(bands=((200, 300), (200, 300))), "users", gamma=()),
    ],
    ids=["no users", "no budgets", "no preferences", "all priced out"],
)
def test_a_market_with_no_buyers_earns_nothing(scenario, serve_all):
    result = solve(scenario, serve_all=serve_all)
    assert (result.profit, result.served, result.gap) == (0, 0, 0)


@pytest.mark.parametrize(
    "scenario",
    [
        random_market(capacity=0),
        with_columns(random_market(), "users", rendering_costs=np.full((30, 4), np.nan)),
        random_market(bands=((1, 2), (1, 1.5)), capacity=100),
    ],
    ids=["zero capacity", "nothing in reach", "prices below cost"],
)
def test_a_market_that_cannot_serve_earns_nothing_and_proves_it(scenario):
    result = solve(scenario)
    assert result.served == 0
    assert result.upper_bound == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    "scenario",
    [
        random_market(60, 1, capacity=0.5),
        with_columns(random_market(60), "stations", rendering_capacity=[0, 9, 9, 0]),
        generate(300, 3, capacity_ratio=0.03),
        generate(60, 4, capacity_ratio=0.6, budget=(1e12, 1e12), irrational_share=0),
    ],
    ids=["one station", "some empty stations", "room for few", "boundless budgets"],
)
def test_lopsided_markets_get_a_small_gap(scenario):
    result = solve(scenario)
    assert result.gap < 0.03
    assert left_out_at_a_profit(scenario, result) == 0


def test_a_large_market_is_solved_in_the_order_of_its_map_and_answered_in_its_own():
    scenario = generate(2400, 120, seed=2, reach=6, capacity_ratio=0.8)
    order = neighbours_together(scenario)
    places = np.column_stack([scenario.users.latitude, scenario.users.longitude])
    tours = [np.abs(np.diff(each, axis=0)).sum() for each in (places[order], places)]
    assert tours[0] < tours[1] / 3

    first = solve(scenario, effort="quick")
    again = solve(scenario, start=first)

    assert left_out_at_a_profit(scenario, first) == 0
    # The sample that gives the first prices knows nothing of the map, so they are too low.
    assert first.profit > 0.99 * relaxation(scenario, np.multiply(first.prices, 1.04))
    assert first.profit > 0.99 * relaxation(scenario, np.array(first.prices))
    assert np.mean(again.assignment == first.assignment) > 0.8


def test_stations_with_equal_costs_get_a_tight_bound(little_effort):
    scenario = generate(1000, 30, capacity_ratio=0.5)
    scenario = with_columns(scenario, "users", rendering_costs=(), bandwidth_costs=())
    assert solve(scenario).gap < 0.003


@pytest.mark.parametrize("coin", [1e-9, 1e9])
def test_the_unit_of_money_does_not_matter(coin):
    plain = random_market(capacity=0.6)
    scaled = random_market(capacity=0.6, bands=coin * np.array(plain.bands))
    names = ("budget", "alpha", "beta", "rendering_costs", "bandwidth_costs")
    columns = {name: coin * np.array(getattr(plain.users, name)) for name in names}
    result, expected = solve(with_columns(scaled, "users", **columns)), solve(plain)
    assert result.profit / coin == pytest.approx(expected.profit, rel=3e-3)
    # Rounding sends the two searches different ways, and the proof stops at a number of steps.
    assert result.upper_bound / coin == pytest.approx(expected.upper_bound, rel=3e-3)
    assert result.upper_bound / coin >= expected.profit
