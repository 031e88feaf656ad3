"""Scenario files, with users and stations from spreadsheets if wanted."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from edgemarket.files.atomic import write_whole
from edgemarket.files.document import read_document
from edgemarket.files.fields import MARKET, STATIONS, USERS, Layout, ParsedTable
from edgemarket.files.formats import Source, require_source
from edgemarket.files.powers import require_one_power_scale
from edgemarket.files.records import check_names, read_object, read_records, require_type
from edgemarket.files.sheet import read_sheet
from edgemarket.files.source import Origin, located, name_of, require_path, warn
from edgemarket.model.errors import FieldError
from edgemarket.model.limits import MAX_ROWS, require_bounded_reach
from edgemarket.model.named_units import in_named_units
from edgemarket.model.parties import Market, Stations, Users
from edgemarket.model.scenario import Scenario, require_scenario

FORMAT_VERSION = 1
_SECTIONS = ("$schema", "format_version", "market", "stations", "users")


def load_scenario(
    path: str | Path, *, users: "Source | None" = None, stations: "Source | None" = None
) -> Scenario:
    """Read a scenario. Anything in the files that is ignored gives a UserWarning.

    Args:
        path: The JSON file, or "-" for standard input.
        users: A CSV, .xlsx or GeoJSON file, or a DataFrame, that replaces the scenario's users.
        stations: The same for stations.

    Raises:
        InputError: A file is unreadable or wrong. The message gives the file, row, field and fix.
    """
    with open_scenario(path, users=users, stations=stations) as scenario:
        return scenario


@contextmanager
def open_scenario(
    path: str | Path, *, users: "Source | None" = None, stations: "Source | None" = None
) -> Iterator[Scenario]:
    """Read a scenario, and name the file and row in any FieldError that the block raises."""
    require_path("path", path)
    for name, sheet in (("users", users), ("stations", stations)):
        if sheet is not None:
            require_source(name, sheet)
    scenario, origins = _read(path, users, stations)
    with located(*origins):
        yield scenario


def save_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write a scenario as JSON, atomically. `load_scenario` reads it back exactly.

    Args:
        scenario: The scenario to save.
        path: The file to write. Missing folders are created.

    Raises:
        InputError: The file cannot be written (code `unwritable_file`).
    """
    require_scenario(scenario)
    require_path("path", path)
    write_whole(path, scenario_text(scenario))


def scenario_text(scenario: Scenario) -> str:
    """A scenario as JSON, with a line for each station and user."""
    encode = json.JSONEncoder(allow_nan=False).encode
    market = {name: value for name, value in vars(scenario.market).items() if value}
    sections = [f'"format_version": {FORMAT_VERSION}', f'"market": {encode(market)}']
    for layout, table in ((STATIONS, scenario.stations), (USERS, scenario.users)):
        lines = ",".join(f"\n    {encode(row)}" for row in _records(layout, table))
        sections.append(f'"{layout.table}": [{lines}\n  ]')
    return "{\n  " + ",\n  ".join(sections) + "\n}\n"


def _records(layout: Layout, table: Stations | Users) -> Iterator[dict[str, Any]]:
    columns = [_plain(getattr(table, _attribute(field))) for field in layout.fields]
    for row in zip(*columns, strict=True):
        values = zip(layout.fields, row, strict=True)
        yield {field: _plain(value) for field, value in values if value is not None}


def _plain(values: Any) -> Any:
    """An array as a list with None for NaN; anything else as it is."""
    if not isinstance(values, np.ndarray):
        return values
    return [None if math.isnan(value) else value for value in values.tolist()]


def _attribute(field: str) -> str:
    return "ids" if field == "id" else field


def _read(
    path: str | Path, users_path: "Source | None", stations_path: "Source | None"
) -> tuple[Scenario, tuple[Origin, ...]]:
    file, document = name_of(path), read_document(path, "scenario", FORMAT_VERSION)
    top = Origin(file, "")
    with located(top):
        terms = document.get("market")
        require_type("", None, "market", terms, (dict,), 'an object, as in {"mu": 4, "noise": 1}')
        check_names(top, _SECTIONS, [document])
        market = read_object(file, MARKET, document["market"])
        stations = _table(file, document, STATIONS, stations_path)
        users = _table(file, document, USERS, users_path)

    origins = Origin(file, "market"), stations.origin, users.origin
    with located(*origins):
        terms = {name: column[0] for name, column in market.columns.items()}
        station_columns, user_columns = _arguments(terms, stations), _arguments(terms, users)
        scenario = Scenario(Market(**terms), Stations(**station_columns), Users(**user_columns))
        require_bounded_reach(scenario)
    require_one_power_scale(market, users)
    _warn_of_missing_positions(scenario, users.origin, stations.origin)
    if stations_path is not None and users_path is None:
        _warn_of_another_order(scenario, document.get("stations"), users, stations.origin)
    return scenario, origins


def _table(
    file: str, document: dict[str, Any], layout: Layout, sheet: "Source | None"
) -> ParsedTable:
    if sheet is not None:
        return read_sheet(sheet, layout)
    name, most = layout.table, MAX_ROWS[layout.table]
    wanted = f"a list of {name}, or a spreadsheet with `{name}`"
    require_type("", None, name, document.get(name), (list,), wanted)
    if len(document[name]) > most:
        problem = f"{len(document[name]):,} rows is above the limit of {most:,}; split the market."
        raise FieldError("", None, name, problem)
    return read_records(file, layout, document[name])


def _arguments(terms: dict[str, Any], table: ParsedTable) -> dict[str, Any]:
    columns = in_named_units(terms, table.origin.file, table.columns, table.units)
    return {_attribute(field): column for field, column in columns.items()}


def _warn_of_missing_positions(scenario: Scenario, *origins: Origin) -> None:
    market = scenario.market
    by_distance = market.rendering_cost_per_km or market.bandwidth_cost_per_km
    has_radius = not np.isnan(scenario.stations.radius_km).all()
    for origin in origins:
        missing = np.isnan(getattr(scenario, origin.table).latitude)
        if missing.any() and (by_distance or (has_radius and origin.table == "users")):
            warn(
                origin.place(int(missing.argmax()), "latitude"),
                f"{missing.sum():,} of the {origin.table} have no position, so no radius or cost "
                "per km applies to them.",
            )


def _warn_of_another_order(
    scenario: Scenario, replaced: object, users: ParsedTable, stations: Origin
) -> None:
    """Warn if the sheet reorders the stations, because users' cost lists follow their order."""
    if not isinstance(replaced, list) or not any(name.endswith("_costs") for name in users.columns):
        return
    before = [str(row.get("id")) for row in replaced if isinstance(row, dict)]
    after = list(scenario.stations.ids)
    if before != after and sorted(before) == sorted(after):
        warn(
            stations.file,
            f"the stations are in another order than in {users.origin.file}, and the users' cost "
            "lists now follow this one.",
        )
