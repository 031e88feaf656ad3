"""The bounds that know that users cannot be split, held against brute force."""

import itertools

import numpy as np
import pytest

from edgemarket import Market, Scenario, Stations, Users, solve
from edgemarket.model.families import family_market
from edgemarket.model.response import demand
from edgemarket.model.scenario import Prices
from edgemarket.solvers.certified import effort, knapsack, whole_users
from edgemarket.solvers.certified.decomposition import pack
from edgemarket.solvers.certified.envelope import Box
from edgemarket.solvers.certified.packing import Packings, purchase_ranges, starting_fees
from edgemarket.solvers.certified.problem import Problem
from scripts.brute_force import BruteForce, tiny_market
from tests.solvers.certified.oracles import relaxation
from tests.solvers.certified.test_bound import wild_users


def points_in(box, rng, count):
    corners = list(itertools.product((-1, 1), repeat=2))
    return box.centre * np.exp([*corners, *rng.uniform(-1, 1, (count, 2))] * np.array(box[1:]))


@pytest.mark.parametrize("width", [3, 0.3, 1e-3])
def test_every_purchase_in_a_box_lies_within_the_ranges(width):
    rng = np.random.default_rng(0)
    for _ in range(40):
        preferences = wild_users(rng)
        box = Box(Prices(*10 ** rng.uniform(-1, 1, 2)), *width * rng.choice([0, 0.5, 1], 2))
        least, most = purchase_ranges(preferences, box)
        for prices in points_in(box, rng, 30):
            bought = np.column_stack(demand(preferences, prices))
            rounding = 1e-10 * preferences.budget[:, None] / prices
            assert (least - rounding <= bought).all()
            assert (bought <= most + rounding).all()


@pytest.mark.parametrize("steps", [1e4, 1e7])
def test_one_station_gets_the_best_of_all_sets_of_users(steps):
    """Values that are nearly proportional to sizes make the search go on to its second attempt."""
    rng, count = np.random.default_rng(0), 17
    sets = (np.arange(1 << count)[:, None] >> np.arange(count) & 1).astype(float)
    for _ in range(30):
        share = rng.uniform(0.03, 0.25, (count, 2)) * rng.choice([0.2, 1, 2], (count, 1))
        share[rng.random(share.shape) < 0.15] = 0
        value = share @ rng.random(2) * rng.uniform(0.98, 1.02, count) + 1e-6
        start, users = np.array([0, count], np.uint32), np.arange(count, dtype=np.uint32)
        packing = knapsack.Packing(start, users, value, share, np.zeros(count))

        outcome = pack(packing, np.zeros(count), rng.random((1, 2)), 0.0, 1e-9, 0, steps, 0)

        best = (sets @ value)[(sets @ share <= 1).all(axis=1)].max()
        assert outcome.value - 1e-12 <= best <= outcome.bound + 1e-12
        assert outcome.solved or steps == 1e4


@pytest.mark.parametrize("branching", [0, 1e7])
def test_a_boxs_bound_holds_at_every_price_in_it_and_is_exact_at_a_point(branching):
    rng = np.random.default_rng(1)
    for seed in range(60):
        scenario = tiny_market(seed, most_users=8)
        packings, brute_force = Packings(Problem.of(scenario, False)), BruteForce(scenario)
        centre = Prices(*(np.exp(rng.uniform(*np.log(band))) for band in scenario.bands))
        for width in (0, 0.003, 0.1, 1):
            box = Box(centre, width, width)
            packing, _ = packings.over(box)
            start = starting_fees(packing, np.zeros((len(scenario.stations), 2)))

            outcome = pack(packing, *start, 0.0, 1e-14, 20, 1e7, branching)

            best = max(brute_force.at(prices) for prices in points_in(box, rng, 4))
            assert best <= outcome.bound * (1 + 1e-9)
            if branching and width == 0:
                assert outcome.value == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("seed", range(100, 112))
def test_a_tiny_market_of_any_magnitudes_is_solved_and_proven(seed):
    scenario = tiny_market(seed, most_users=8)

    result = solve(scenario)

    best = BruteForce(scenario).best(points=10, starts=2, zooms=6)
    assert best * (1 - 1e-4) <= result.profit
    assert best <= result.upper_bound


def test_the_best_price_may_lie_a_millionth_under_a_choke_price():
    """Any lower and the user overfills the station; any higher and it buys nothing."""
    stations = Stations(["bs"], 0, 0.5, 1, 2)
    scenario = Scenario(
        Market(4, 1e-6, (200, 300), (30, 50)), stations, Users(["u"], 60, 1, 8, 5, 1)
    )
    assert solve(scenario).profit == pytest.approx(0.5 * (40 - 2), rel=1e-4)


@pytest.mark.parametrize("name", ["starved", "few-users"])
def test_thorough_proves_a_bound_below_the_linear_relaxation(monkeypatch, name):
    monkeypatch.setattr(effort, "_THOROUGH_STEPS", (3e8,) * len(effort._USERS))
    scenario = family_market(name, 14, 8, seed=1)

    result = solve(scenario, effort="thorough")

    assert result.gap < 0.005
    near = Problem.of(scenario, False).within_bands
    grid = [near(*p) for p in points_in(Box(result.prices, 0.1, 0.1), np.random.default_rng(0), 4)]
    assert max(relaxation(scenario, p, integral=True) for p in grid) <= result.upper_bound
    assert max(relaxation(scenario, p) for p in [*grid, result.prices]) > result.upper_bound


def test_the_path_for_larger_markets_also_holds_against_brute_force(monkeypatch):
    monkeypatch.setattr(whole_users, "FEW_USERS", 0)
    for seed in range(200, 206):
        scenario = tiny_market(seed, most_users=7)
        result = solve(scenario, effort="quick")
        assert BruteForce(scenario).best(points=8, starts=1) <= result.upper_bound
