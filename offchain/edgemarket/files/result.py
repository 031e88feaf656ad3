"""A stored result, read back so that it can be checked or compared."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edgemarket.files.document import read_document
from edgemarket.files.fields import Layout, ParsedTable
from edgemarket.files.records import read_record, read_records, require_type
from edgemarket.files.source import Origin, located, name_of, require_path
from edgemarket.model import validation
from edgemarket.model.arrays import UNSERVED
from edgemarket.model.errors import FieldError
from edgemarket.model.result import FORMAT_VERSION, Iteration, Result
from edgemarket.model.scenario import Prices, Scenario, require_scenario

_AMOUNTS = ("rendering", "bandwidth", "payment")
_PRICES = Layout("prices", ("rendering", "bandwidth"), ())
_ALLOCATIONS = Layout("allocations", ("user", *_AMOUNTS), ("station",))
_WANTED: dict[type, str] = {
    int: "a whole number",
    float: "a finite number",
    str: "text in quotes",
    bool: "true or false",
    list: "a list, [...]",
    dict: "an object, {...}",
}


def load_result(path: str | Path, scenario: Scenario) -> Result:
    """Read a result that the `solve` or `demo` command wrote as JSON.

    Use `check` to find out whether the result is valid.

    Args:
        path: The JSON file, or "-" for standard input.
        scenario: The scenario that was solved.

    Raises:
        InputError: The file is unreadable or malformed, or is about other users or stations.
    """
    require_path("path", path)
    require_scenario(scenario)
    return read_result(path, scenario)


def read_result(path: str | Path, scenario: Scenario | None) -> Result:
    """Without a scenario, the result has the users and stations that the file mentions."""
    file, document = name_of(path), read_document(path, "result", FORMAT_VERSION)
    with located(Origin(file, "")):
        allocations = read_records(file, _ALLOCATIONS, _member(document, "allocations", list))
        if scenario is None:
            users = allocations.columns.get("user", [])
            stations = list(filter(None, dict.fromkeys(allocations.columns.get("station", []))))
        else:
            users, stations = scenario.users.ids, list(scenario.stations.ids)
        bounded = document.get("upper_bound") is not None
        return Result(
            solver=_member(document, "solver", str),
            seed=_member(document, "seed", int),
            seconds=_member(document, "seconds", float),
            prices=_prices(file, document),
            profit=_member(document, "profit", float),
            upper_bound=_member(document, "upper_bound", float) if bounded else None,
            serve_all=_member({"serve_all": False, **document}, "serve_all", bool),
            notes=tuple(_entries(document, "notes", str)),
            trace=tuple(_iteration(file, step) for step in _entries(document, "trace", dict)),
            user_ids=tuple(users),
            station_ids=tuple(stations),
            **_in_order(allocations, users, stations),
        )


def _member(record: dict[str, Any], field: str, kind: type) -> Any:
    value: Any = record.get(field)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    require_type("", None, field, value, (int, float) if kind is float else (kind,), _WANTED[kind])
    if kind is float and not math.isfinite(value):
        raise FieldError("", None, field, f"{value} is not allowed; give {_WANTED[kind]}.")
    return kind(value)


def _entries(document: dict[str, Any], field: str, kind: type) -> list[Any]:
    entries = _member({field: [], **document}, field, list)
    return [_member({field: entry}, field, kind) for entry in entries]


def _prices(file: str, record: dict[str, Any]) -> Prices:
    prices = read_record(file, _PRICES, _member(record, "prices", dict))
    return Prices(*(_member(prices, resource, float) for resource in _PRICES.required))


def _iteration(file: str, step: dict[str, Any]) -> Iteration:
    evaluations, profit = _member(step, "evaluations", int), _member(step, "profit", float)
    return Iteration(evaluations, _prices(file, step), profit)


def _in_order(
    allocations: ParsedTable, user_ids: Sequence[str], station_ids: Sequence[str]
) -> dict[str, Any]:
    columns, table = allocations.columns, _ALLOCATIONS.table
    with located(allocations.origin):
        validation.require_unique(table, "user", columns["user"])
        users = _indices("user", columns["user"], user_ids)
        if len(users) < len(user_ids):
            absent = user_ids[min(set(range(len(user_ids))) - set(users))]
            problem = f"{validation.quoted(absent, 42)} has no row; give one row a user."
            raise FieldError(table, None, "user", problem)
        names = columns.get("station", [None] * len(users))
        stations = np.array(_indices("station", names, station_ids), dtype=np.int64)
        amounts = {name: np.array(columns[name], dtype=np.float64) for name in _AMOUNTS}
        for name, values in amounts.items():
            validation.refuse(table, name, values, ~np.isfinite(values), "give a finite number")
    order = np.argsort(users)
    return {name: values[order] for name, values in {"assignment": stations, **amounts}.items()}


def _indices(field: str, names: Sequence[str | None], ids: Sequence[str]) -> list[int]:
    known: dict[str | None, int] = {name: index for index, name in enumerate(ids)}
    known[None] = UNSERVED
    for row, name in enumerate(names):
        if name not in known:
            problem = (
                f"the scenario has no {field} {validation.quoted(str(name), 42)}; give the "
                "scenario that this result was solved for."
            )
            raise FieldError(_ALLOCATIONS.table, row, field, problem)
    return [known[name] for name in names]
