"""Positions for generated markets. A position is a row of latitude and longitude."""

import math
from typing import Any, NamedTuple

import numpy as np

from edgemarket.model.arrays import Flags, Floats
from edgemarket.model.parties import Stations, Users
from edgemarket.model.reach import EARTH_RADIUS_KM, great_circle_km, unit_vectors

_STATION_SPACING_KM = 0.12  # as in a city centre
_WIDEST_SPACING_KM = 5.0
_NEAREST_STRAY_KM = 20.0
_SAMPLED_PAIRS = 1 << 20
_TRIES = 20


class Box(NamedTuple):
    """A region in degrees. If `west` is above `east`, it spans the 180th meridian."""

    south: float
    west: float
    north: float
    east: float

    @property
    def width(self) -> float:
        return self.east - self.west + 360 * (self.west > self.east)

    def holds(self, positions: Floats) -> Flags:
        latitude, longitude = positions.T
        across = (longitude - self.west) % 360 <= self.width
        return np.asarray(across & (self.south <= latitude) & (latitude <= self.north))

    def scatter(self, stream: np.random.Generator, count: int) -> Floats:
        ends = (self.south, self.west), (self.north, self.west + self.width)
        return _on_the_globe(stream.uniform(*ends, (count, 2)))


def area(known: Floats | None, stations: int) -> Floats:
    """Two corners of the box around the known positions, or else of a square on the equator."""
    half = math.degrees(_STATION_SPACING_KM * math.sqrt(stations) / EARTH_RADIUS_KM) / 2
    if known is None:
        return np.array([[-half, -half], [half, half]])
    corners = np.array([known.min(axis=0), known.max(axis=0)])
    return corners if len(known) > 1 else corners + area(None, stations)


def scatter(stream: np.random.Generator, corners: Floats, count: int) -> Floats:
    """Random positions between two corners, to a tenth of a metre."""
    positions = stream.uniform(corners[0], corners[1], (count, 2)).round(6)
    return np.clip(positions, [-90, -180], [90, 180])


def scatter_around(
    stream: np.random.Generator, centres: Floats, radii_km: Floats, count: int, box: Box | None
) -> Floats:
    """Random positions, each within the radius of a random centre, and within the box."""
    positions = np.empty((count, 2))
    pending = np.ones(count, dtype=np.bool_)
    for attempt in stream.spawn(_TRIES):
        pick, distance, bearing = attempt.random((count, 3)).T
        chosen = (pick * len(centres)).astype(np.int64)
        # The margin keeps a position within the radius after it is rounded.
        km = np.sqrt(distance) * np.maximum(0, radii_km[chosen] - 0.001)
        moved = _moved(centres[chosen], km / EARTH_RADIUS_KM, 2 * np.pi * bearing)
        inside = np.ones(count, dtype=np.bool_) if box is None else box.holds(moved)
        positions[pending] = np.where((inside & (km > 0))[:, None], moved, centres[chosen])[pending]
        pending &= ~inside
        if not pending.any():
            break
    return positions


def _moved(starts: Floats, angle: Floats, bearing: Floats) -> Floats:
    """Where a great circle leads from each start, after this angle at the Earth's centre."""
    north, east = np.radians(starts.T)
    sine = np.sin(north) * np.cos(angle) + np.cos(north) * np.sin(angle) * np.cos(bearing)
    turn = np.arctan2(
        np.sin(bearing) * np.sin(angle) * np.cos(north), np.cos(angle) - np.sin(north) * sine
    )
    return _on_the_globe(np.degrees(np.column_stack([np.arcsin(sine.clip(-1, 1)), east + turn])))


def _on_the_globe(positions: Floats) -> Floats:
    positions[:, 1] = (positions[:, 1] + 180) % 360 - 180
    return positions.round(6)


def distances_from_middle(positions: Floats) -> Floats:
    """Each position's distance in km from the median of them all."""
    points = unit_vectors(*positions.T)
    middle = np.median(points, axis=0)
    return great_circle_km(points, middle / (np.linalg.norm(middle) or 1))


def strays(positions: Floats) -> Flags:
    """The positions that lie far from most of the others, alone or in a very small group.

    Far is over 20 km from the middle, and ten times as far as three positions in four are.
    """
    distances = distances_from_middle(positions)
    limit = max(_NEAREST_STRAY_KM, 10 * float(np.quantile(distances, 0.75, method="lower")))
    far: Flags = distances > limit
    if far.any():
        points = unit_vectors(*positions[far].T)
        step = 1 + len(points) // 1000  # A sample is enough to count a large group.
        neighbours = _tree(points[::step]).query_ball_point
        company = step * neighbours(points, limit / EARTH_RADIUS_KM, return_length=True)
        far[far] = company <= max(3, len(positions) // 100)
    return far


def spacing_km(sites: Floats) -> float:
    """The usual distance from a site to its third nearest neighbour, within sensible limits."""
    distinct = np.unique(sites.round(4), axis=0)  # The antennas of one mast count once.
    points = unit_vectors(*distinct.T)
    chords, _ = _tree(points).query(points, k=[min(4, len(points))])
    usual = EARTH_RADIUS_KM * float(np.median(chords))
    return min(max(usual, _STATION_SPACING_KM), _WIDEST_SPACING_KM)


def nearest_km(sites: Floats, homes: Floats) -> Floats:
    """The straight distance from each home to its nearest site."""
    chords, _ = _tree(unit_vectors(*sites.T)).query(unit_vectors(*homes.T))
    return np.asarray(EARTH_RADIUS_KM * chords)


def _tree(points: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points)


def radius_reaching(reach: float, sites: Floats, homes: Floats) -> float | None:
    """The radius at which a user has this many stations in reach on average; None for all."""
    if reach >= len(sites) or len(homes) == 0:
        return None
    sample = homes[:: math.ceil(len(homes) * len(sites) / _SAMPLED_PAIRS)]
    distances = great_circle_km(unit_vectors(*sample.T)[:, None], unit_vectors(*sites.T))
    return round(float(np.quantile(distances, reach / len(sites))), 4)


def path_gain(stations: Stations, users: Users) -> Floats:
    """Received power by the inverse square of distance: 1 for the median user, and at most 16."""
    sites = _tree(unit_vectors(stations.latitude, stations.longitude))
    distance, _ = sites.query(unit_vectors(users.latitude, users.longitude))
    usual = np.median(distance) or 1.0
    gain: Floats = (usual / np.maximum(distance, usual / 4)) ** 2
    return gain
