"""Positions for generated markets. A position is a row of latitude and longitude."""

import math

import numpy as np
from numpy.typing import ArrayLike

from edgemarket.model import validation
from edgemarket.model.arrays import Floats
from edgemarket.model.errors import InputError
from edgemarket.model.parties import Stations, Users
from edgemarket.model.reach import EARTH_RADIUS_KM, great_circle_km, unit_vectors

_STATION_SPACING_KM = 0.12  # as in a city centre
_SAMPLED_PAIRS = 1 << 20


def given_positions(table: str, positions: ArrayLike | None) -> Floats | None:
    """Validate the positions that a caller gave, and return them as an array."""
    if positions is None:
        return None
    fix = f"Give `{table[:-1]}_positions` as one or more rows of a latitude and a longitude."
    try:
        rows = np.array(positions, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(fix, code="wrong_type") from None
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) == 0 or np.isnan(rows).any():
        raise InputError(fix)
    validation.require_positions(table, rows[:, 0], rows[:, 1])
    return rows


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


def radius_reaching(reach: float, sites: Floats, homes: Floats) -> float | None:
    """The radius at which a user has this many stations in reach on average; None for all."""
    if reach >= len(sites) or len(homes) == 0:
        return None
    sample = homes[:: math.ceil(len(homes) * len(sites) / _SAMPLED_PAIRS)]
    distances = great_circle_km(unit_vectors(*sample.T)[:, None], unit_vectors(*sites.T))
    return round(float(np.quantile(distances, reach / len(sites))), 4)


def path_gain(stations: Stations, users: Users) -> Floats:
    """Received power by the inverse square of distance: 1 for the median user, and at most 16."""
    from scipy.spatial import KDTree

    sites = KDTree(unit_vectors(stations.latitude, stations.longitude))
    distance, _ = sites.query(unit_vectors(users.latitude, users.longitude))
    usual = np.median(distance) or 1.0
    gain: Floats = (usual / np.maximum(distance, usual / 4)) ** 2
    return gain
