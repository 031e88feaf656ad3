"""The measurements behind the figures. Each job solves one market, and returns rows."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from edgemarket.experiments.plan import CAPACITY_RATIOS, PARAMETER_SPREAD, USERS, ExperimentPlan
from edgemarket.experiments.table import Row
from edgemarket.model.arrays import UNSERVED
from edgemarket.model.generate import generate
from edgemarket.model.response import best_responses, demand, utility
from edgemarket.model.result import Result, margins
from edgemarket.model.scenario import Prices, Scenario, preferences_of
from edgemarket.solvers.gsrap import greedy_and_exchange
from edgemarket.solvers.run import SolverRun
from edgemarket.solvers.solve import solve

Job = Callable[[], list[Row]]

COMPARED = ("certified", "gsrap", "igs", "mmm")


def jobs(plan: ExperimentPlan) -> dict[str, list[Job]]:
    """Each study's jobs, with those that need the certified solver last."""
    few, many = range(plan.certified_seeds), range(plan.seeds)

    def each(study: Callable[..., list[Row]], *axes: Any) -> list[Job]:
        return [partial(study, *point) for point in product(*axes)]

    return {
        "utility": [partial(_utility, plan)],
        "alpha": each(partial(_sensitivity, "alpha"), CAPACITY_RATIOS, plan.alphas, many),
        "beta": each(partial(_sensitivity, "beta"), CAPACITY_RATIOS, plan.betas, many),
        "convergence": each(_convergence, CAPACITY_RATIOS, many),
        "irrational": each(_irrational, CAPACITY_RATIOS, plan.irrational_shares, many),
        "surface": each(partial(_surface, plan), CAPACITY_RATIOS),
        "scarcity": each(_scarcity, plan.capacity_ratios, few),
        "users": each(partial(_users, plan), CAPACITY_RATIOS, plan.user_counts, few),
    }


def compile_solvers() -> None:
    """Solve a small, crowded market, which fills numba's cache for the other workers."""
    solve(generate(30, 4, capacity_ratio=0.5), "certified")


@cache
def _base_market(users: int, capacity_ratio: float, seed: int) -> Scenario:
    return generate(users, seed=seed, capacity_ratio=capacity_ratio)


def _market(capacity: str, seed: int, *, sized_for: int = USERS, **changes: Any) -> Scenario:
    """The paper's market with these changes; its stations do not grow or shrink with them."""
    base = _base_market(sized_for, CAPACITY_RATIOS[capacity], seed)
    if not changes:
        return base
    totals = base.stations.rendering_capacity.sum(), base.stations.bandwidth_capacity.sum()
    return generate(seed=seed, total_capacity=totals, **changes)


def _price_columns(prices: Prices) -> Row:
    return {"rendering_price": prices.rendering, "bandwidth_price": prices.bandwidth}


def _outcome(result: Result) -> Row:
    return {
        **_price_columns(result.prices),
        "rendering_sold": float(result.rendering.sum()),
        "bandwidth_sold": float(result.bandwidth.sum()),
        "served": result.served,
        "profit": result.profit,
    }


def _utility(plan: ExperimentPlan) -> list[Row]:
    """The first rational user's utility at GSRAP's prices, on a grid and at its best response."""
    market = _market("ample", seed=0)
    prices, preferences = solve(market, "gsrap").prices, preferences_of(market)
    user = int(np.isnan(preferences.gamma).argmax())
    alone = preferences.take(np.array([user]))
    budget, best = float(alone.budget[0]), best_responses(market, prices)
    grid = product(*(np.linspace(0, budget / price, plan.grid_points) for price in prices))
    points = [("grid", rendering, bandwidth) for rendering, bandwidth in grid]
    points.append(("best", best.rendering[user], best.bandwidth[user]))
    return [
        {
            "capacity": "ample",
            "point": point,
            "rendering": float(rendering),
            "bandwidth": float(bandwidth),
            "utility": float(utility(alone, prices, np.r_[rendering], np.r_[bandwidth])[0]),
            "payment": float(prices.rendering * rendering + prices.bandwidth * bandwidth),
            "budget": budget,
        }
        for point, rendering, bandwidth in points
    ]


def _surface(plan: ExperimentPlan, capacity: str) -> list[Row]:
    """Algorithm 1's profit over the bands; and what GSRAP's purchases would earn if held fixed."""
    market = _market(capacity, seed=0)
    allocate = greedy_and_exchange(market, SolverRun())
    marks = {solver: solve(market, solver) for solver in ("gsrap", "certified")}
    held = marks["gsrap"]
    axes = (np.linspace(*band, plan.grid_points).tolist() for band in market.bands)
    grid = (Prices(*prices) for prices in product(*axes))
    points = [("grid", prices, float(allocate(prices).user_profit.sum())) for prices in grid]
    points += [(solver, result.prices, result.profit) for solver, result in marks.items()]
    return [
        {
            "capacity": capacity,
            "point": point,
            **_price_columns(prices),
            "profit": profit,
            "profit_with_purchases_fixed": float(
                margins(market, prices, held.assignment, held.rendering, held.bandwidth).sum()
            ),
        }
        for point, prices, profit in points
    ]


def _sensitivity(name: str, capacity: str, mean: float, seed: int) -> list[Row]:
    spread: dict[str, Any] = {name: (mean - PARAMETER_SPREAD, mean + PARAMETER_SPREAD)}
    result = solve(_market(capacity, seed, **spread), "gsrap", seed=seed)
    return [{"capacity": capacity, name: mean, "seed": seed, **_outcome(result)}]


def _convergence(capacity: str, seed: int) -> list[Row]:
    market = _market(capacity, seed)
    return [
        {
            "capacity": capacity,
            "seed": seed,
            "solver": solver,
            "iteration": iteration,
            "allocations": step.evaluations,
            **_price_columns(step.prices),
            "profit": step.profit,
        }
        for solver in ("gsrap", "fnse")
        for iteration, step in enumerate(solve(market, solver, seed=seed).trace, start=1)
    ]


def _users(plan: ExperimentPlan, capacity: str, users: int, seed: int) -> list[Row]:
    # Ample capacity must stay ample for the most users.
    sized_for = max(plan.user_counts) if capacity == "ample" else USERS
    market = _market(capacity, seed, sized_for=sized_for, users=users)
    return _compare(market, seed, {"capacity": capacity, "users": users})


def _scarcity(ratio: float, seed: int) -> list[Row]:
    market = _base_market(USERS, ratio, seed)
    return _compare(market, seed, {"capacity_ratio": ratio})


def _compare(market: Scenario, seed: int, labels: Row) -> list[Row]:
    results = [solve(market, solver, seed=seed) for solver in COMPARED]
    (bound,) = (result.upper_bound for result in results if result.upper_bound is not None)
    return [
        {
            **labels,
            "seed": seed,
            "solver": result.solver,
            **_outcome(result),
            "upper_bound": bound,
            "percent_of_bound": 100 * result.profit / bound,
            "imbalance": _imbalance(market, result),
        }
        for result in results
    ]


def _imbalance(market: Scenario, result: Result) -> float:
    """The mean distance, in percentage points, between a station's use of its two capacities."""
    (rendering, bandwidth), stations = result.loads(), market.stations
    apart = rendering / stations.rendering_capacity - bandwidth / stations.bandwidth_capacity
    return 100 * float(np.abs(apart).mean())


def _irrational(capacity: str, share: float, seed: int) -> list[Row]:
    """Served irrational users' utility, and what best responses at the same prices would give."""
    market = _market(capacity, seed, irrational_share=share)
    result, preferences = solve(market, "gsrap", seed=seed), preferences_of(market)
    chosen = ~np.isnan(preferences.gamma) & (result.assignment != UNSERVED)
    rational = preferences._replace(gamma=np.full_like(preferences.gamma, np.nan))
    got = utility(preferences, result.prices, result.rendering, result.bandwidth)[chosen].mean()
    best = utility(preferences, result.prices, *demand(rational, result.prices))[chosen].mean()
    return [
        {
            "capacity": capacity,
            "irrational_percent": round(100 * share),
            "seed": seed,
            **_outcome(result),
            "utility": float(got),
            "utility_if_rational": float(best),
            "utility_lost": float(best - got),
        }
    ]
