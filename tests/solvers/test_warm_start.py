from dataclasses import replace

import numba
import numpy as np
import pytest

from edgemarket import InputError, generate, solve
from edgemarket.solvers.run import WarmStart
from edgemarket.solvers.warm_start import count_moves, warm_start_of
from scripts.reference_markets import with_changed_bids
from tests.markets import random_market

SMALL = random_market(users=4, stations=3)


def test_an_earlier_result_is_matched_by_the_ids_of_users_and_stations():
    earlier = replace(
        solve(SMALL, "gsrap"),
        user_ids=("msu-3", "gone", "msu-0", "msu-1"),
        station_ids=("closed", "bs-2", "bs-0"),
        assignment=np.array([1, 2, 2, 0]),
    )
    assert warm_start_of(SMALL, earlier).stations.tolist() == [0, -1, -1, 2]


@pytest.mark.parametrize(
    "settings",
    [
        {"effort": "hard"},
        {"effort": 2},
        {"start": "result.json"},
        {"start": WarmStart((41, 0), np.zeros(4))},
        {"start": WarmStart(None, np.zeros(4))},
        {"start": WarmStart((41, 23), np.zeros(3))},
        {"start": WarmStart((41, 23), np.full(4, 3))},
    ],
)
def test_an_unusable_effort_or_start_is_refused(settings):
    with pytest.raises(InputError, match=r"`(effort|start)`"):
        solve(SMALL, **settings)


def test_a_start_outside_the_bands_that_overfills_a_station_still_gives_a_good_answer():
    result = solve(SMALL, start=WarmStart((1e6, 1e-6), np.zeros(4, dtype=int)))
    assert result.profit == pytest.approx(solve(SMALL).profit, rel=2e-3)
    assert "moved to another station" in result.notes[-1]


def test_after_a_few_bids_change_it_nears_a_fresh_solve_and_moves_fewer_users(monkeypatch):
    before = generate(200, 10, seed=1, reach=5, capacity_ratio=0.7)
    earlier, after = solve(before, effort="quick"), with_changed_bids(before, 0.05, seed=0)

    fresh, warm = solve(after, seed=1, effort="quick"), solve(after, seed=1, start=earlier)

    assert warm.profit > 0.998 * fresh.profit
    moved, both = count_moves(earlier.assignment, warm.assignment)
    assert moved < count_moves(earlier.assignment, fresh.assignment)[0]
    assert f"Of the {both} users" in warm.notes[-1]
    assert f"now, {moved} (" in warm.notes[-1]
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    replay = solve(after, seed=1, start=WarmStart(earlier.prices, earlier.assignment))
    assert (replay.prices, replay.profit) == (warm.prices, warm.profit)


def two_stations(costs):
    """One user buys one unit of each resource for 60, and pays these costs for its bandwidth."""
    scenario = random_market(1, 2, capacity=10, bands=((30, 30), (30, 30)))
    columns = {"budget": [60], "gamma": [0.5], "rendering_costs": [[0, 0]]}
    return replace(scenario, users=replace(scenario.users, bandwidth_costs=[costs], **columns))


@pytest.mark.parametrize(
    ("costs", "station"), [([5, 4.9], 0), ([5, 4.7], 1), ([60.05, 70], -1), ([60.05, 59.99], 1)]
)
def test_a_user_moves_only_for_a_real_gain_and_never_stays_at_a_loss(costs, station):
    result = solve(two_stations(costs), start=WarmStart((30, 30), np.array([0])))
    assert result.assignment.tolist() == [station]
