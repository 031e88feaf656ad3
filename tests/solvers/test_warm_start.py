from dataclasses import replace

import numpy as np
import pytest

from edgemarket import InputError, solve
from edgemarket.solvers.run import WarmStart
from edgemarket.solvers.warm_start import warm_start_of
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
