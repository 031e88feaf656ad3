"""GSRAP and the three baselines. `solve` checks each answer, and raises if it is not valid."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import edgemarket
from edgemarket import OperationError, Users, best_responses, solve
from edgemarket.model.scenario import Prices
from edgemarket.solvers import gsrap, igs, mmm
from edgemarket.solvers.run import SolverRun
from edgemarket.solvers.trials import STOPPED
from tests.markets import REFERENCE_MARKETS, random_market, reference_market
from tests.solvers import printed

each_solver = pytest.mark.parametrize("solver", ["gsrap", "fnse", "igs", "mmm"])


def patchy_market(seed):
    """A market where capacity may bind, a third of the pairs are out of reach, and some lose."""
    rng = np.random.default_rng(seed)
    market = random_market(25, 5, seed, capacity=rng.uniform(0.4, 1.5), bands=((5, 150), (3, 90)))
    hidden = np.where(rng.random((25, 5)) < 1 / 3, np.nan, 1)
    users = replace(
        market.users,
        rendering_costs=3 * hidden * market.users.rendering_costs,
        bandwidth_costs=3 * hidden * market.users.bandwidth_costs,
    )
    return replace(market, users=users), Prices(rng.uniform(20, 70), rng.uniform(10, 45))


@pytest.mark.parametrize(
    ("method", "plain"),
    [
        (gsrap.greedy_and_exchange, lambda table: printed.algorithm_1(table, table.v)),
        (igs.greedy_by_profit, lambda table: printed.algorithm_1(table, table.u)),
        (mmm.deferred_acceptance, printed.matching),
    ],
    ids=["gsrap", "igs", "mmm"],
)
def test_an_allocation_equals_its_plain_transcription(method, plain):
    for seed in range(40):
        market, prices = patchy_market(seed)
        table = printed.Table(market, prices)

        allocation = method(market, SolverRun())(prices)

        assert allocation.station.tolist() == plain(table).tolist()
        assert allocation.user_profit.sum() == pytest.approx(table.profit(allocation.station))


@pytest.mark.parametrize("seed", range(3))
def test_gsrap_returns_the_printed_prices_and_the_allocation_at_them(seed):
    market = random_market(10, 3, seed, capacity=0.7)

    def allocate(prices):
        table = printed.Table(market, prices)
        assignment = printed.algorithm_1(table, table.v)
        return table.profit(assignment), assignment

    prices = printed.algorithm_2(lambda prices: allocate(prices)[0], market.bands, seed)

    result = solve(market, "gsrap", seed=seed)
    assert result.prices == pytest.approx(prices, rel=1e-9)
    assert result.assignment.tolist() == allocate(prices)[1].tolist()


@pytest.mark.parametrize("name", REFERENCE_MARKETS)
def test_gsrap_allocates_a_reference_market_as_the_printed_algorithm_does(name):
    market = first_users(reference_market(name), 150)

    result = solve(market, "gsrap")

    table = printed.Table(market, result.prices)
    assignment = printed.algorithm_1(table, table.v)
    assert result.assignment.tolist() == assignment.tolist()
    assert result.profit == pytest.approx(table.profit(assignment))


def first_users(market, count):
    """The market cut to a size that plain Python can allocate, with capacity cut in proportion."""
    users = Users(**{name: column[:count] for name, column in vars(market.users).items()})
    share = len(users) / len(market.users)
    stations = replace(
        market.stations,
        rendering_capacity=share * market.stations.rendering_capacity,
        bandwidth_capacity=share * market.stations.bandwidth_capacity,
    )
    return replace(market, stations=stations, users=users)


@each_solver
def test_with_ample_capacity_the_profit_is_a_numeric_optimisers(solver):
    market = random_market(capacity=50)

    def loss(prices):
        return -np.nansum(np.fmax.reduce(printed.Table(market, tuple(prices)).u, axis=1))

    optimum = -minimize(loss, (40, 25), method="Nelder-Mead").fun

    assert solve(market, solver).profit == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("solver", ["fnse", "igs", "mmm"])
@pytest.mark.parametrize("capacity", [0.3, 0.6, 1.0])
def test_a_baseline_is_a_match_for_gsrap(solver, capacity):
    markets = [edgemarket.generate(seed=seed, capacity_ratio=capacity) for seed in range(10)]

    ratios = [solve(market, solver).profit / solve(market, "gsrap").profit for market in markets]

    assert np.mean(ratios) > 0.97


@each_solver
def test_the_same_seed_gives_the_same_answer(solver):
    market = random_market(capacity=0.6)

    assert solve(market, solver, seed=3).trace == solve(market, solver, seed=3).trace


def test_another_seed_jitters_gsrap_another_way():
    market = random_market(capacity=0.6)

    assert solve(market, "gsrap", seed=3).prices != solve(market, "gsrap", seed=4).prices


@each_solver
def test_the_trace_counts_allocations_and_ends_at_the_answer(solver):
    result = solve(random_market(capacity=0.6), solver)

    counts = [step.evaluations for step in result.trace]
    assert len(counts) > 9
    assert counts == sorted(counts)
    assert result.trace[-1].prices == result.prices
    assert result.trace[-1].profit == pytest.approx(result.profit)


@each_solver
@pytest.mark.parametrize(
    "market",
    [
        random_market(users=0),
        random_market(capacity=0),
        random_market(bands=((1e25, 1e30), (1e25, 1e30)), capacity=0),
    ],
    ids=["no users", "no capacity", "no capacity at vast prices"],
)
def test_a_market_with_nothing_to_trade_earns_nothing(solver, market):
    result = solve(market, solver)

    assert (result.profit, result.served) == (0, 0)


@each_solver
def test_a_band_of_one_point_is_a_posted_price(solver):
    both = solve(random_market(capacity=9, bands=((40, 40), (20, 20))), solver)
    one = solve(random_market(capacity=9, bands=((40, 40), (9, 40))), solver)

    assert both.prices == (40, 20)
    assert both.served == 30
    assert one.prices.rendering == 40
    assert one.profit > both.profit


@each_solver
@pytest.mark.parametrize(
    "bands",
    [
        ((1e-30, 1e30), (1e-30, 1e30)),
        ((1e-30, 1e-29), (1e-30, 1e-29)),
        ((1e20, 1e20 + 1e5), (9, 90)),
        ((1, 1e6), (1e29, 1e30)),
    ],
)
def test_the_search_ends_at_any_scale_of_prices(solver, bands):
    result = solve(random_market(users=8, bands=bands), solver)

    assert result.trace[-1].evaluations < 20_000


@each_solver
def test_serve_all_raises_prices_until_everyone_fits(solver):
    market = random_market(capacity=0.15)

    def left_out(result):
        return np.count_nonzero(best_responses(market, result.prices).payment) - result.served

    assert left_out(solve(market, solver)) > 0
    assert left_out(solve(market, solver, serve_all=True)) == 0


@each_solver
def test_only_serve_all_serves_at_a_loss(solver):
    market = random_market(capacity=999, bands=((1, 2), (1, 1.5)))

    assert solve(market, solver).served == 0
    assert solve(market, solver, serve_all=True).profit < 0


@each_solver
def test_serve_all_says_so_when_it_fails(solver):
    with pytest.raises(OperationError, match="could not serve every user"):
        solve(random_market(capacity=0.001), solver, serve_all=True)


@each_solver
def test_a_stopped_search_returns_the_best_that_it_reported(solver):
    stop, profits = threading.Event(), []

    def watch(progress):
        if progress.profit is not None:
            profits.append(progress.profit)
        if len(profits) == 3:
            stop.set()

    result = solve(random_market(capacity=0.6), solver, progress=watch, stop=stop)

    assert len(result.trace) <= 4
    assert result.profit == pytest.approx(max(profits))
    assert result.notes == (STOPPED,)


@each_solver
def test_a_search_out_of_time_at_the_start_still_serves_users(solver):
    result = solve(random_market(), solver, time_limit=1e-9)

    assert result.trace[-1].evaluations == 1
    assert result.served > 0
