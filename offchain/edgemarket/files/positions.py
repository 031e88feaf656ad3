"""Positions of sites or users from a spreadsheet, for a generated scenario."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgemarket.files.fields import Layout
from edgemarket.files.sheet import read_sheet
from edgemarket.files.source import located
from edgemarket.model import validation
from edgemarket.model.arrays import Floats
from edgemarket.model.errors import InputError


class Positions(NamedTuple):
    """Rows of latitude and longitude, and their names if the file has an id or site_id column."""

    rows: Floats
    ids: list[str] | None


def load_positions(path: str | Path, table: str) -> Positions:
    """Read the positions of "users" or "stations", ignoring any other columns."""
    layout = Layout(table, ("latitude", "longitude"), ("id", "site_id"))
    origin, columns = read_sheet(path, layout, warn_of_extras=False)
    if len(columns["latitude"]) == 0:
        raise InputError(f"{origin.file} has a header but no position; add at least one row.")
    ids = columns.get("id") or columns.get("site_id")
    with located(origin):
        validation.require_positions(table, columns["latitude"], columns["longitude"])
        if ids is not None:
            validation.require_ids(table, ids)
    return Positions(np.column_stack([columns["latitude"], columns["longitude"]]), ids)
