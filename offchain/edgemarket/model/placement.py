"""Puts a generated market on a map: its stations, their radii, and its users."""

import warnings
from typing import NamedTuple

import numpy as np

from edgemarket.model import geography
from edgemarket.model.arrays import Floats, Indices
from edgemarket.model.draws import Draws, given_or
from edgemarket.model.errors import InputError
from edgemarket.model.geography import Box
from edgemarket.model.limits import MAX_ROWS
from edgemarket.model.site_list import SiteList
from edgemarket.model.validation import quoted

_COST_PER_KM = np.array([5.0, 10.0])
_SMALL_CELL_KM = 0.5
_DISTRICT_KM = 2.0  # Any station can serve a market that lies within this distance of its middle.
_STRAYS_NAMED = 3


class Placement(NamedTuple):
    """Positions of stations and users, each station's radius or NaN, and suitable costs per km."""

    sites: Floats
    homes: Floats
    radius_km: Floats
    cost_per_km: Floats


def within(listed: SiteList | None, box: Box | None) -> SiteList | None:
    """The part of a list that is in the area, which must not be empty or too long."""
    if listed is None:
        return None
    chosen = listed if box is None else listed.take(box.holds(listed.positions))
    most = MAX_ROWS[listed.table]
    if 0 < len(chosen) <= most:
        return chosen
    positions = (chosen if len(chosen) else listed).positions
    north, east = positions[geography.distances_from_middle(positions).argmin()]
    example = f"{north - 0.05:.2f} {east - 0.05:.2f} {north + 0.05:.2f} {east + 0.05:.2f}"
    problem = (
        f"{len(chosen):,} {listed.table} are above the limit of {most:,}"
        if len(chosen)
        else f"none of the {len(listed):,} {listed.table} is in the area"
    )
    raise InputError(
        f"{_name(listed)}: {problem}. Give `area` as south, west, north and east, such as "
        f"{example} for the middle of the list."
    )


def place(
    draw: Draws,
    counts: tuple[int, int],
    lists: tuple[SiteList | None, SiteList | None],
    box: Box | None,
    reach: float | None,
    radius_km: float | None,
) -> Placement:
    """Draw the positions that are not given. `counts` and `lists` are of stations, then users."""
    (stations, users), (site_list, home_list) = counts, lists
    homes = None if home_list is None else home_list.positions
    usual_homes = None if home_list is None else home_list.positions[_without_strays(home_list)]
    usual = np.arange(stations) if site_list is None else _without_strays(site_list)
    is_random = site_list is None and home_list is None and box is None
    if site_list is not None:
        sites = site_list.positions
    elif usual_homes is not None:
        near = np.full(len(usual_homes), geography.spacing_km(usual_homes))
        sites = geography.scatter_around(draw.stream("sites"), usual_homes, near, stations, box)
    elif box is not None:
        sites = box.scatter(draw.stream("sites"), stations)
    else:
        corners = geography.area(None, stations)
        sites = geography.scatter(draw.stream("sites"), corners, stations)
        homes = geography.scatter(draw.stream("homes"), corners, users)

    radii = given_or(
        site_list, "radius_km", np.full(stations, np.nan if radius_km is None else radius_km)
    )
    known = radii[~np.isnan(radii)]
    if homes is None:
        typical = float(np.median(known)) if len(known) else geography.spacing_km(sites[usual])
        # Lists of cells have a few absurd ranges, which must not scatter the users.
        spread = np.minimum(np.nan_to_num(radii, nan=typical), 3 * typical)[usual]
        homes = geography.scatter_around(draw.stream("homes"), sites[usual], spread, users, box)
    usual_homes = homes if usual_homes is None else usual_homes

    if reach is not None:
        default = geography.radius_reaching(reach, sites, homes)
    elif len(known):
        default = float(np.median(known))
    else:
        default = None if is_random else _covering_radius(sites, usual, usual_homes)
    radii = np.where(np.isnan(radii), np.nan if default is None else default, radii)
    if is_random:
        return Placement(sites, homes, radii, _COST_PER_KM)
    return Placement(
        sites, homes, radii, _cost_per_km(np.vstack([sites[usual], usual_homes]), radii)
    )


def _covering_radius(sites: Floats, usual: Indices, homes: Floats) -> float | None:
    """A radius at which cells overlap and nearly all users are in one, or None for a district."""
    if geography.distances_from_middle(np.vstack([sites, homes])).max() <= _DISTRICT_KM:
        return None
    needed = np.quantile(geography.nearest_km(sites, homes), 0.95) if len(homes) else 0
    return float(f"{2 * max(geography.spacing_km(sites[usual]), needed):.2g}")


def _cost_per_km(positions: Floats, radii: Floats) -> Floats:
    """The usual costs, lowered for large cells so that distance does not price everyone out."""
    extent = 2 * float(geography.distances_from_middle(positions).max())
    cell = _SMALL_CELL_KM if np.isnan(radii).all() else min(extent, float(np.nanmedian(radii)))
    return np.asarray(_COST_PER_KM * float(f"{_SMALL_CELL_KM / max(cell, _SMALL_CELL_KM):.2g}"))


def _without_strays(listed: SiteList) -> Indices:
    """The indices of the rows that are not strays. A warning names the others."""
    positions = listed.positions
    stray = geography.strays(positions)
    if stray.any():
        ids = listed.columns.get("id", [None] * len(listed))
        named = "; ".join(
            (f"{quoted(ids[row])} at " if ids[row] else "") + "{:g}, {:g}".format(*positions[row])
            for row in np.flatnonzero(stray)[:_STRAYS_NAMED]
        )
        more = "; ..." if stray.sum() > _STRAYS_NAMED else ""
        rest = positions[~stray]
        box = (*np.floor(100 * rest.min(axis=0)) / 100, *np.ceil(100 * rest.max(axis=0)) / 100)
        warnings.warn(
            f"{_name(listed)}: {stray.sum():,} of the {len(listed):,} {listed.table} are strays, "
            f"far from the rest ({named}{more}). They are kept, but nothing is drawn near them. "
            f"To leave them out, give `area` as {' '.join(f'{end:g}' for end in box)}.",
            stacklevel=4,
        )
    return np.flatnonzero(~stray)


def _name(listed: SiteList) -> str:
    return listed.source or f"`{listed.table[:-1]}_positions`"
