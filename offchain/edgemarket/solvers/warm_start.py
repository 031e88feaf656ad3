"""Carries an earlier round's answer over to a new scenario, and counts the users who move."""

import math

import numpy as np

from edgemarket.model.arguments import require_type
from edgemarket.model.arrays import UNSERVED, Indices
from edgemarket.model.errors import InputError
from edgemarket.model.result import Result
from edgemarket.model.scenario import Prices, Scenario
from edgemarket.solvers.run import WarmStart


def warm_start_of(scenario: Scenario, start: Result | WarmStart | None) -> WarmStart | None:
    """Check the `start` argument of `solve`, and express it in this scenario's indices."""
    if start is None:
        return None
    require_type("start", start, Result | WarmStart, "an earlier Result, as from solve")
    if isinstance(start, Result):
        stations = _matched(scenario, start)
    else:
        stations = _checked(start.stations, len(scenario.users), len(scenario.stations))
    try:
        prices = Prices(*map(float, start.prices))
    except (TypeError, ValueError):
        prices = Prices(math.nan, math.nan)
    if not all(0 < price < math.inf for price in prices):
        raise InputError("The prices of `start` are not usable; give two finite numbers above 0.")
    return WarmStart(prices, stations)


def _checked(assignment: Indices, users: int, stations: int) -> Indices:
    given = np.asarray(assignment)
    if given.shape != (users,) or not np.isin(given, range(UNSERVED, stations)).all():
        raise InputError(
            f"The assignment of `start` is not usable; give {users} station indices, each from 0 "
            f"to {stations - 1} or -1 for none."
        )
    return given.astype(np.int64)


def _matched(scenario: Scenario, result: Result) -> Indices:
    earlier = _checked(result.assignment, len(result.user_ids), len(result.station_ids))
    index = {name: place for place, name in enumerate(scenario.stations.ids)}
    # The extra last entry is the one that UNSERVED indexes.
    now = np.array([*(index.get(name, UNSERVED) for name in result.station_ids), UNSERVED])
    station_of = dict(zip(result.user_ids, now[earlier].tolist(), strict=True))
    return np.array([station_of.get(name, UNSERVED) for name in scenario.users.ids], dtype=np.int64)


def count_moves(before: Indices, after: Indices) -> tuple[int, int]:
    """How many users changed station, and how many were served both times."""
    both = (before != UNSERVED) & (after != UNSERVED)
    return int(np.count_nonzero(both & (before != after))), int(np.count_nonzero(both))


def moves_note(start: WarmStart, assignment: Indices) -> str:
    """The sentence in a result's notes that reports the share of users moved."""
    moved, both = count_moves(start.stations, assignment)
    return (
        f"Of the {both:,} users served both in the earlier round and now, {moved:,} "
        f"({moved / max(both, 1):.1%}) moved to another station."
    )
