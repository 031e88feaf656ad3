"""Which stations can serve each user, and at what unit costs."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import UNSERVED, Flags, Floats, Indices
from edgemarket.model.parties import Market, Stations, Users

EARTH_RADIUS_KM = 6371.0088
_PAIRS_PER_BLOCK = 1 << 18

Allowed = Sequence[Collection[int] | None]


class Reach(NamedTuple):
    """The user-station pairs in reach ("links"), stored sparsely by user.

    User i owns links `start[i]` up to `start[i + 1]`, in rising order of station.
    """

    start: Indices
    station: Indices
    rendering_cost: Floats
    bandwidth_cost: Floats

    def link_users(self) -> Indices:
        """The user of each link."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def links_of(self, assignment: Indices) -> Indices:
        """Each user's link to its assigned station; UNSERVED if it has none or cannot reach it."""
        users = self.link_users()
        chosen = np.flatnonzero(self.station == assignment[users])
        links = np.full(len(assignment), UNSERVED, dtype=np.int64)
        links[users[chosen]] = chosen
        return links

    def stations_of(self, links: Indices) -> Indices:
        """Convert each user's link to its station. UNSERVED stays UNSERVED."""
        assignment = np.full(len(links), UNSERVED, dtype=np.int64)
        served = links != UNSERVED
        assignment[served] = self.station[links[served]]
        return assignment


def unit_vectors(latitude: Floats, longitude: Floats) -> Floats:
    """Positions as points on the unit sphere, one a row."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def great_circle_km(points: Floats, others: Floats) -> Floats:
    """The distance between matching rows of unit vectors."""
    chord = np.linalg.norm(points - others, axis=-1)
    distance: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1.0))
    return distance


def build_reach(
    market: Market, stations: Stations, users: Users, allowed: Allowed | None = None
) -> Reach:
    """Combine the stations' costs, users' own cost lists, distances and radii.

    Distance counts only where both ends have a position. `allowed` has an entry for each user: the
    indices of the only stations that it accepts, in any order, or None if it accepts all.
    """
    user_points = unit_vectors(users.latitude, users.longitude)
    station_points = unit_vectors(stations.latitude, stations.longitude)
    # A generous test on the cosine finds candidates; the distance itself then decides.
    angle = np.minimum(stations.radius_km / EARTH_RADIUS_KM, np.pi)
    least_cosine = np.cos(angle) - 1e-14

    counts, links = [np.zeros(1, dtype=np.int64)], [(np.empty(0, np.int64), *np.empty((2, 0)))]
    rows = max(1, _PAIRS_PER_BLOCK // len(stations))
    for first in range(0, len(users), rows):
        block = slice(first, first + rows)
        points = user_points[block]
        candidates = ~(points @ station_points.T < least_cosine)
        if allowed is not None:
            candidates &= _accepted(allowed[block], len(stations))
        user, station = np.divmod(np.flatnonzero(candidates), len(stations))
        distance = np.nan_to_num(great_circle_km(points[user], station_points[station]))
        rendering = _own_costs(users.rendering_costs[block], stations.rendering_cost, user, station)
        bandwidth = _own_costs(users.bandwidth_costs[block], stations.bandwidth_cost, user, station)
        rendering += market.rendering_cost_per_km * distance
        bandwidth += market.bandwidth_cost_per_km * distance
        keep = ~(distance > stations.radius_km[station]) & ~np.isnan(rendering + bandwidth)
        counts.append(np.bincount(user[keep], minlength=len(points)))
        links.append((station[keep], rendering[keep], bandwidth[keep]))
    columns = (np.concatenate(column) for column in zip(*links, strict=True))
    return Reach(np.cumsum(np.concatenate(counts)), *columns)


def _accepted(allowed: Allowed, stations: int) -> Flags:
    accepted = np.zeros((len(allowed), stations), dtype=np.bool_)
    for row, listed in zip(accepted, allowed, strict=True):
        row[slice(None) if listed is None else list(listed)] = True
    return accepted


def _own_costs(
    lists: Sequence[Floats | None], standard: Floats, user: Indices, station: Indices
) -> Floats:
    if all(costs is None for costs in lists):
        return standard[station]
    return np.array([standard if costs is None else costs for costs in lists])[user, station]
