"""The statistics and the rules, on made-up data whose verdict is known."""

import numpy as np
import pytest
from scipy import stats

from edgemarket.experiments import claims
from edgemarket.experiments.judging import ClaimFinding, Verdict, overall, shape, trend
from edgemarket.experiments.table import Measurements, interval

HOLDS, IN_PART, FAILS = Verdict


def noisy(means, noise=0.05, seed=0):
    """Curves for twelve markets, whose levels differ far more than the curves move."""
    rng = np.random.default_rng(seed)
    return np.array(means) + rng.uniform(50, 90, (12, 1)) + rng.normal(0, noise, (12, len(means)))


def table_of(x, labels=(), **curves):
    return Measurements(
        {**dict(labels), "seed": seed, x: point + 1, **{y: curves[y][seed, point] for y in curves}}
        for seed, point in np.ndindex(next(iter(curves.values())).shape)
    )


def test_an_interval_is_students():
    samples = np.random.default_rng(0).normal(3, 2, 10)

    mean, margin = interval(samples)

    expected = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    assert (mean - margin, mean + margin) == pytest.approx(expected)


def test_a_finished_search_keeps_its_last_value_in_a_curve():
    rows = [(0, 1, 5), (0, 4, 6), (1, 2, 7), (1, 4, 8), (1, 4, 9), (1, 6, 3)]
    table = Measurements(dict(zip(("seed", "x", "y"), row, strict=True)) for row in rows)

    points, curves = table.curves("x", "y")

    assert points.tolist() == [1, 2, 4, 6]
    assert curves.tolist() == [[5, 5, 6, 6], [7, 7, 9, 3]]


@pytest.mark.parametrize(
    ("means", "moves"),
    [
        ([0, 1, 2, 3], [1]),
        ([3, 3, 3, 0], [-1]),
        ([0, 2, 1, 1, 3], [1, -1, 1]),
        (np.linspace(0, 0.3, 20), [1]),
        ([2, *np.linspace(0, 0.3, 20)], [-1, 1]),
    ],
)
def test_a_shape_lists_a_curves_moves_however_gradual(means, moves):
    assert shape(noisy(means)) == moves


def test_noise_is_seldom_taken_for_a_move():
    assert sum(shape(noisy(np.zeros(11), seed=seed)) != [] for seed in range(200)) <= 15


@pytest.mark.parametrize(
    ("means", "claimed", "verdict"),
    [
        ([0, 1, 2], [1], HOLDS),
        ([0, 2, 1], [1], IN_PART),
        ([2, 1, 0], [1], FAILS),
        ([0, 0, 0], [1], FAILS),
        ([0, 2, 1, 2], [1, -1, 1], HOLDS),
        ([0, 2, 1, 0], [1, -1, 1], IN_PART),
        ([0, 1, 2, 3], [1, -1, 1], FAILS),
    ],
)
def test_a_trend_is_judged_by_its_shape(means, claimed, verdict):
    assert trend(table_of("x", y=noisy(means)), "x", "y", claimed).verdict == verdict


@pytest.mark.parametrize(
    ("verdicts", "expected"),
    [((HOLDS, HOLDS), HOLDS), ((HOLDS, FAILS), IN_PART), ((FAILS, FAILS), FAILS)],
)
def test_a_claim_holds_or_fails_only_if_it_does_at_both_capacities(verdicts, expected):
    assert overall(ClaimFinding(verdict, "") for verdict in verdicts) == expected


@pytest.mark.parametrize(
    ("bandwidth", "verdict"), [([0, 1, 2], HOLDS), ([0, 30, 60], IN_PART), ([2, 1, 0], FAILS)]
)
def test_a_slow_rise_must_be_slower_than_the_rendering_prices(bandwidth, verdict):
    table = table_of("alpha", rendering_price=noisy([0, 9, 18]), bandwidth_price=noisy(bandwidth))

    assert claims.bandwidth_price_rises_slowly(table).verdict == verdict


def comparison(column, **factors):
    """Each solver's values are the same curves, times its factor."""
    curves = noisy([0, 1, 2])
    tables = (
        table_of("users", {"solver": name, "percent_of_bound": 99}, **{column: curves * factor})
        for name, factor in {"gsrap": 1, **factors}.items()
    )
    return Measurements(row for table in tables for row in table.rows)


@pytest.mark.parametrize(("certified", "verdict"), [(1, HOLDS), (1.005, IN_PART), (1.02, FAILS)])
def test_gsrap_is_optimal_only_if_the_certified_solver_earns_no_more(certified, verdict):
    assert claims.gsrap_is_optimal(comparison("profit", certified=certified)).verdict == verdict


@pytest.mark.parametrize(
    ("igs", "mmm", "verdict"), [(0.9, 0.9, HOLDS), (0.9, 1.1, IN_PART), (1, 1.1, FAILS)]
)
def test_gsrap_must_beat_each_baseline_and_a_tie_is_no_win(igs, mmm, verdict):
    profits = comparison("profit", igs=igs, mmm=mmm)
    imbalances = comparison("imbalance", igs=1 / igs, mmm=1 / mmm)

    assert claims.beats_the_baselines(profits).verdict == verdict
    assert claims.balances_better(imbalances).verdict == verdict


def searches(**paths):
    """Each solver's prices by iteration, and its allocations an iteration."""
    return Measurements(
        {"seed": seed, "solver": solver, "iteration": at, "allocations": at * cost}
        | {"rendering_price": price, "bandwidth_price": 20, "profit": 100}
        for solver, (prices, cost) in paths.items()
        for seed in range(3)
        for at, price in enumerate(prices, start=1)
    )


@pytest.mark.parametrize(
    ("fnse", "faster", "same", "wilder"),
    [
        (([43, 42, 41, 40], 4), HOLDS, HOLDS, HOLDS),
        (([93, 92, 51, 50], 1), IN_PART, FAILS, FAILS),
        (([40, 40, 40, 40], 4), FAILS, HOLDS, HOLDS),
    ],
)
def test_convergence_is_judged_from_the_traces(fnse, faster, same, wilder):
    table = searches(gsrap=([60, 40.1, 40, 40], 4), fnse=fnse)

    assert claims.converges_faster(table).verdict == faster
    assert claims.same_equilibrium(table).verdict == same
    assert claims.oscillates_more(table).verdict == wilder


@pytest.mark.parametrize(("payment", "verdict"), [(11, HOLDS), (10, FAILS)])
def test_only_an_affordable_purchase_can_beat_the_best_response(payment, verdict):
    points = [("best", 5, 9), ("grid", 4, 8), ("grid", 6, payment)]
    columns = ("point", "utility", "payment", "budget")
    table = Measurements(dict(zip(columns, (*point, 10), strict=True)) for point in points)

    assert claims.best_response_is_best(table).verdict == verdict


@pytest.mark.parametrize(("elsewhere", "verdict"), [(9, HOLDS), (11, FAILS)])
def test_a_peak_with_purchases_fixed_must_top_the_whole_grid(elsewhere, verdict):
    table = Measurements(
        {"point": point, "profit": 10, "profit_with_purchases_fixed": fixed}
        for point, fixed in (("gsrap", 10), ("grid", elsewhere))
    )

    assert claims.peaks_with_purchases_fixed(table).verdict == verdict
