from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from edgemarket import Market, Scenario, Stations, Users, generate, solve
from edgemarket.model.response import demand
from edgemarket.model.scenario import Prices, preferences_of
from edgemarket.solvers.certified.bound import BranchAndBound
from edgemarket.solvers.certified.envelope import MAX_WIDTH, OVERLAP, Box, envelope
from edgemarket.solvers.certified.problem import Problem
from tests.markets import random_market
from tests.solvers.certified.oracles import brute_force, price_grid, relaxation


def wild_users(rng, count=400):
    """Coefficients over many decades around prices of 1, with zeros among them."""
    budget, alpha, beta, interference = 10 ** rng.uniform(-2, 3, (4, count))
    for column in (budget, alpha, beta):
        column[rng.random(count) < 0.03] = 0
    gamma = np.where(rng.random(count) < 0.1, rng.random(count).round(1), np.nan)
    users = Users([str(i) for i in range(count)], budget, alpha, beta, *[interference] * 2, gamma)
    market = Market(10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-9, 3))
    return preferences_of(Scenario(market, Stations(["bs"], 1, 1, 1, 1), users))


@pytest.mark.parametrize("width", [MAX_WIDTH, 0.1, 1e-3, 1e-7])
def test_the_corners_bound_every_purchase_inside_the_box(width):
    rng = np.random.default_rng(0)
    for _ in range(60):
        preferences = wild_users(rng)
        box = Box(Prices(*10 ** rng.uniform(-1, 1, 2)), *width * rng.choice([0, 0.5, 1], 2))
        if box.width == 0:
            continue
        corners = envelope(preferences, box)
        for x, y in [*rng.random((12, 2)), (0, 0), (0, 1), (1, 0), (1, 1), (0.5, 0.5)]:
            prices = box.centre * np.exp(
                (2 * np.array([x, y]) - 1) * np.add(box.half_widths, OVERLAP)
            )
            weights = np.outer([1 - x, x], [1 - y, y]).ravel()
            most_paid, *least_bought = weights @ corners
            bought = demand(preferences, prices)
            rounding = 1e-10 * preferences.budget
            assert (prices @ np.array(bought) <= most_paid + rounding).all()
            for price, amount, least in zip(prices, bought, least_bought, strict=True):
                assert (price * (amount - least) >= -rounding).all()


def test_the_envelopes_error_falls_with_the_square_of_the_width():
    preferences = preferences_of(random_market(users=500))

    def error(width):
        least = envelope(preferences, Box(Prices(50, 30), width, width))[2, 3]
        return (demand(preferences, np.array([50, 30]) * np.exp(width))[1] - least).sum()

    assert 0 < error(0.01) < error(0.1) / 50


def bounds_on_the_way(scenario):
    with ThreadPoolExecutor(1) as threads:
        tree = BranchAndBound(Problem.of(scenario, serve_all=False), threads)
        bounds = [tree.bound for _ in tree.refine(2e-4, 2000, lambda: False)]
    return bounds, tree.peak.box.centre


def low_noise(noise):
    scenario = random_market(40, 3, capacity=0.5)
    return replace(scenario, market=replace(scenario.market, noise=noise))


def equal_costs():
    scenario = random_market(60, 6, capacity=0.5)
    return replace(scenario, users=replace(scenario.users, rendering_costs=(), bandwidth_costs=()))


@pytest.mark.parametrize(
    "scenario",
    [
        random_market(40, 4, capacity=0.4),
        random_market(40, 4, seed=1, capacity=0.9, bands=((1e-3, 1e5), (1e-3, 1e5))),
        generate(80, 8, seed=2, reach=3, fading=True, alpha=(8, 70), capacity_ratio=1.2),
        low_noise(0.01),
        equal_costs(),
    ],
    ids=["scarce", "wide bands", "fading", "low noise", "equal costs"],
)
def test_the_bound_is_just_above_the_linear_program_on_a_dense_grid(scenario):
    bounds, peak = bounds_on_the_way(scenario)
    near = (Problem.of(scenario, False).within_bands(*p) for p in zoomed(peak))
    best = max(relaxation(scenario, prices) for prices in [*price_grid(scenario, 12), *near])
    assert bounds == sorted(bounds, reverse=True)
    assert best <= bounds[-1] <= 1.002 * best


def test_the_bound_holds_where_demand_all_but_jumps():
    scenario = low_noise(1e-7)
    result = solve(scenario)
    best = max(relaxation(scenario, prices) for prices in zoomed(result.prices))
    assert best <= result.upper_bound <= 1.05 * best


def zoomed(prices):
    for spread in (0.003, 0.04):
        for x, y in np.ndindex(7, 7):
            yield prices * np.exp(spread * (np.array([x, y]) / 3 - 1))


@pytest.mark.parametrize("serve_all", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_brute_force_lies_under_the_bound_and_does_not_beat_the_profit(seed, serve_all):
    capacity = 0.5 + seed % 3 / 4 if serve_all else 0.15 + seed % 3 / 3
    scenario = random_market(2 + seed % 5, 1 + seed % 2, seed, capacity)

    result = solve(scenario, serve_all=serve_all)

    best = brute_force(scenario, [*price_grid(scenario, 25), result.prices], serve_all)
    assert best <= result.upper_bound
    assert result.profit == pytest.approx(best, rel=1e-4)
