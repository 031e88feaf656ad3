"""The largest market accepted: ten times the largest benchmark in each direction."""

from typing import Any

import numpy as np

from edgemarket.model.errors import FieldError
from edgemarket.model.parties import Users
from edgemarket.model.reach import build_reach
from edgemarket.model.scenario import Scenario

MAX_ROWS = {"users": 1_000_000, "stations": 10_000}
MAX_PAIRS = 20_000_000
_SAMPLED_PAIRS = 1 << 20


def require_bounded_reach(scenario: Scenario) -> None:
    """Refuse a scenario with too many pairs in reach, estimating their number from a sample."""
    users, stations = scenario.users, scenario.stations
    if len(users) * len(stations) <= MAX_PAIRS:
        return
    picks = np.random.default_rng(0).integers(len(users), size=_SAMPLED_PAIRS // len(stations))
    rows = np.unique(picks).tolist()
    sample: dict[str, Any] = {
        name: [column[row] for row in rows] for name, column in vars(users).items()
    }
    reach = build_reach(scenario.market, stations, Users(**sample))
    pairs = len(reach.station) * len(users) // len(rows)
    if pairs > MAX_PAIRS:
        problem = (
            f"about {pairs:,} pairs of a user and a station are in reach, above the limit of "
            f"{MAX_PAIRS:,}; give positions and a smaller radius, or split the market."
        )
        raise FieldError("stations", None, "radius_km", problem)
