"""Site lists: tables of stations or users that give positions, and perhaps other fields."""

from dataclasses import replace
from typing import Any

import numpy as np

from edgemarket.files.fields import STATIONS, USERS
from edgemarket.files.formats import Source, require_source
from edgemarket.files.powers import require_one_power_scale
from edgemarket.files.sheet import read_sheet
from edgemarket.files.source import located, warn
from edgemarket.model import validation
from edgemarket.model.arguments import require_type
from edgemarket.model.errors import InputError
from edgemarket.model.site_list import SiteList

_POSITION = ("latitude", "longitude")


def load_sites(source: Source, table: str = "stations") -> SiteList:
    """Read a list of positions, for `generate` to keep what it gives and to draw the rest.

    Args:
        source: A CSV, .xlsx, GeoJSON or KML file, which may be compressed, or a pandas DataFrame.
        table: "stations" or "users".

    Raises:
        InputError: The file is unreadable or wrong. The message gives the row, field and fix.
    """
    require_source("source", source)
    require_type("table", table, str, '"stations" or "users"')
    if table not in ("stations", "users"):
        raise InputError('`table` is unknown; give "stations" or "users".')
    whole = STATIONS if table == "stations" else USERS
    others = tuple(
        name for name in whole.fields if name not in _POSITION and not name.endswith("_costs")
    )
    parsed = read_sheet(
        source, replace(whole, required=_POSITION, optional=others, is_partial=True)
    )
    origin = parsed.origin
    columns: dict[str, Any] = {
        field: np.array(values, dtype=object if field in ("id", "address") else np.float64)
        for field, values in parsed.columns.items()
    }
    placed = ~(np.isnan(columns["latitude"]) | np.isnan(columns["longitude"]))
    if not placed.any():
        raise InputError(f"{origin.file} has a header but no position; add at least one row.")
    if not placed.all():
        place = origin.place(int(placed.argmin()), "")
        warn(
            place, f"it has no position, so it is left out ({np.sum(~placed):,} such rows in all)."
        )
        columns["latitude"][~placed] = columns["longitude"][~placed] = np.nan
    with located(origin):
        _require_valid(table, columns)
    require_one_power_scale(parsed)
    return SiteList(table, origin.file, columns, parsed.units).take(placed).without_repeats()


def _require_valid(table: str, columns: dict[str, Any]) -> None:
    validation.require_positions(table, columns["latitude"], columns["longitude"])
    for field, values in columns.items():
        if field == "address":
            validation.require_addresses(values)
        elif field == "gamma":
            validation.require_within(table, field, values, 0, 1)
        elif field not in ("id", *_POSITION):
            given = np.where(np.isnan(values), 1.0, values)
            validation.require_amounts(table, field, given, positive=field == "interference")
