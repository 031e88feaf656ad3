"""A solver's result as one HTML page that loads nothing and needs no chain."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edgemarket.files.atomic import write_whole
from edgemarket.model.arguments import require_type
from edgemarket.model.arrays import UNSERVED, Floats
from edgemarket.model.errors import InputError
from edgemarket.model.parties import Stations, Users
from edgemarket.model.result import Result, station_loads
from edgemarket.model.scenario import Scenario, require_scenario
from edgemarket.reports.drawings import Position, StationRow, map_of
from edgemarket.reports.html_page import render, table_data
from edgemarket.reports.summary import why_unserved
from edgemarket.reports.text import printable
from edgemarket.reports.unit_names import Units


def write_result_page(path: str | Path, scenario: Scenario, result: Result) -> None:
    """Write the page whole, or not at all."""
    write_whole(path, result_html(scenario, result))


def result_html(scenario: Scenario, result: Result) -> str:
    """The page of a result: prices, profit and bound, station loads, the map and the users."""
    require_scenario(scenario)
    require_type("result", result, Result, "a Result, as from solve")
    market, users = scenario.market, scenario.users
    if (tuple(result.user_ids), tuple(result.station_ids)) != (users.ids, scenario.stations.ids):
        raise InputError(
            "The result is about other users or stations; give the scenario that it was solved for."
        )
    stations = _stations(scenario.stations, result)
    numbers = [None if index == UNSERVED else index + 1 for index in result.assignment.tolist()]
    columns: dict[str, Sequence[object]] = {
        "name": [printable(name) for name in users.ids],
        "outcome": ["served" if number else "unserved" for number in numbers],
        "station": [stations[number - 1].label if number else None for number in numbers],
        "payment": _cells(result.payment),
        "rendering": _cells(result.rendering),
        "bandwidth": _cells(result.bandwidth),
        "budget": _cells(users.budget),
        "alpha": _cells(users.alpha),
        "beta": _cells(users.beta),
        "signal_ratio": _cells(users.signal / users.interference),
        "gamma": _cells(users.gamma),
    }
    return render(
        "result.html",
        Units(market.currency, market.rendering_unit, market.bandwidth_unit),
        scenario=scenario,
        result=result,
        unserved=why_unserved(scenario, result) if None in numbers else None,
        stations=stations,
        drawn=map_of(stations, list(zip(_positions(users), numbers, strict=True))),
        table=table_data(columns),
    )


def _stations(stations: Stations, result: Result) -> list[StationRow]:
    count, assignment = len(stations), result.assignment
    rows = zip(
        range(1, count + 1),
        map(printable, stations.ids),
        np.bincount(assignment[assignment != UNSERVED], minlength=count).tolist(),
        *(load.tolist() for load in result.loads()),
        stations.rendering_capacity.tolist(),
        stations.bandwidth_capacity.tolist(),
        station_loads(assignment, result.payment, count).tolist(),
        _positions(stations),
        strict=True,
    )
    return [StationRow(*row) for row in rows]


def _positions(table: Stations | Users) -> list[Position | None]:
    pairs = zip(table.latitude.tolist(), table.longitude.tolist(), strict=True)
    return [None if math.isnan(pair[0]) else pair for pair in pairs]


def _cells(column: Floats) -> list[float | None]:
    """JSON has no NaN, which marks an absent number."""
    return [value if math.isfinite(value) else None for value in column.tolist()]
