"""Orders a large market's users so that those who compete for stations are near in memory.

Annealing spends most of its time waiting for memory once the users outgrow the processor's cache.
"""

import numpy as np

from edgemarket.model.arrays import Floats, Indices
from edgemarket.model.scenario import Scenario


def neighbours_together(scenario: Scenario) -> Indices:
    """The users, sorted by the first station that they reach on a tour of the map."""
    stations, reach = scenario.stations, scenario.reach
    points = np.nan_to_num(np.column_stack([stations.latitude, stations.longitude]))
    place = np.argsort(_tour(points, np.arange(len(stations)), 0)).astype(np.int32)
    first = np.minimum.reduceat(np.append(place[reach.station], len(place)), reach.start[:-1])
    return np.argsort(first, kind="stable")


def _tour(points: Floats, among: Indices, axis: int) -> Indices:
    """The leaves of a k-d tree from left to right, which keeps most neighbours close."""
    if len(among) <= 2:
        return among
    halves = np.array_split(among[np.argsort(points[among, axis], kind="stable")], 2)
    return np.concatenate([_tour(points, half, 1 - axis) for half in halves])
