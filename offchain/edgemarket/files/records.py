"""Converts a list of JSON objects to columns, checking the type of each value."""

from collections.abc import Collection, Sequence
from itertools import chain, islice
from types import NoneType
from typing import Any

import numpy as np

from edgemarket.files import fields
from edgemarket.files.document import InvalidValue
from edgemarket.files.fields import Layout, ParsedTable
from edgemarket.files.headings import heading_of
from edgemarket.files.measures import UnitError, conversion
from edgemarket.files.source import Origin, located
from edgemarket.model.errors import FieldError
from edgemarket.model.parties import POWERS, UNIT_NAMES
from edgemarket.model.quantities import power_unit, read_power
from edgemarket.model.validation import quoted

Record = dict[str, Any]

_NUMBERS = frozenset({int, float})
_TYPES = {"number": _NUMBERS, "text": frozenset({str, int}), "list": frozenset({list})}
_WANTED = {"number": "a number", "text": "text in quotes", "list": "a list of numbers, [...]"}
_MAX_NAMES_COMPARED = 1000
_SHORT_NAMES = ("lat", "lon", "lng", "long")


def require_type(
    table: str, index: int | None, field: str, value: object, types: Collection[type], wanted: str
) -> None:
    """Refuse a value of the wrong JSON type. A boolean does not count as a number."""
    if type(value) not in types:
        raise FieldError(table, index, field, _wrong_type(value, wanted))


def read_record(file: str, layout: Layout, record: Record) -> Record:
    """Read the fields of one JSON object."""
    return {name: column[0] for name, column in read_object(file, layout, record).columns.items()}


def read_object(file: str, layout: Layout, record: Record) -> ParsedTable:
    """Read one JSON object as a table of one row."""
    origin = Origin(file, layout.table)
    with located(origin):
        try:
            return _table(origin, layout, [record])
        except FieldError as error:
            raise FieldError(error.table, None, error.field, error.problem) from None


def read_records(file: str, layout: Layout, rows: list[Any]) -> ParsedTable:
    """Read a list of JSON objects. A field that no row has gets no column."""
    with located(Origin(file, layout.table)):
        for index, row in enumerate(rows):
            require_type(layout.table, index, "", row, (dict,), "an object, {...}")
    origin = Origin(file, layout.table, [row.get(layout.required[0]) for row in rows])
    with located(origin):
        return _table(origin, layout, rows)


def _table(origin: Origin, layout: Layout, rows: Sequence[Record]) -> ParsedTable:
    units = _rename_fields(layout, rows) | _read_powers(layout, rows)
    check_names(origin, layout.fields, rows)
    return ParsedTable(origin, _columns(layout, rows), units)


def _rename_fields(layout: Layout, rows: Sequence[Record]) -> dict[str, str]:
    """Accept lat, lon, lng and long, and a unit after a name, as in radius_m or signal_dbm."""
    units = {}
    names = [name for name in dict.fromkeys(chain.from_iterable(rows)) if name not in layout.fields]
    for name in names[:_MAX_NAMES_COMPARED]:
        heading = heading_of(name, layout.fields)
        if heading is None or heading.field not in layout.fields:
            continue
        field, unit = heading.field, heading.unit
        if not (name in _SHORT_NAMES or (unit and field in (*POWERS, "radius_km"))):
            continue
        for index, row in enumerate(rows):
            if name in row and field not in row:
                row[field] = value = row.pop(name)
                if unit and type(value) in _NUMBERS:
                    try:
                        row[field], units[field] = conversion(field, unit)(value), unit
                    except UnitError as error:
                        raise FieldError(layout.table, index, name, str(error)) from None
    return units


def _read_powers(layout: Layout, rows: Sequence[Record]) -> dict[str, str]:
    """Replace text such as "-95 dBm" by milliwatts."""
    units = {}
    for field in (field for field in POWERS if field in layout.fields):
        for index, row in enumerate(rows):
            if isinstance(text := row.get(field), str) and (unit := power_unit(text)):
                try:
                    row[field], units[field] = read_power(text), unit
                except ValueError as error:
                    raise FieldError(layout.table, index, field, f"{error}.") from None
    return units


def check_names(origin: Origin, known: Collection[str], rows: Sequence[Record]) -> None:
    """Refuse a misspelt field, and warn of other unknown ones."""
    names = dict.fromkeys(chain.from_iterable(rows))
    unknown = [name for name in names if name not in known and not fields.is_comment(name)]
    for name in islice(unknown, _MAX_NAMES_COMPARED):
        if field := fields.intended_field(name, known):
            for index, row in enumerate(rows):
                if name in row and field not in row:
                    row_index = index if origin.table else None
                    raise FieldError(origin.table, row_index, name, fields.misspelling(field))
    fields.warn_of_ignored(origin, "field", unknown)


def _columns(layout: Layout, rows: Sequence[Record]) -> dict[str, list[Any]]:
    columns = {}
    for field in layout.fields:
        column, kind = [row.get(field) for row in rows], fields.kind_of(field)
        found = set(map(type, column))
        allowed = _TYPES[kind] if field in layout.required else _TYPES[kind] | {NoneType}
        if field in UNIT_NAMES:
            allowed -= {int}
        if not found <= allowed:
            for index, value in enumerate(column):
                require_type(layout.table, index, field, value, allowed, _WANTED[kind])
        if kind == "text" and int in found:
            column = [value if value is None else str(value) for value in column]
        if kind == "list" and list in found:
            column = [_numbers(layout.table, i, field, row) for i, row in enumerate(column)]
        if found != {NoneType}:
            columns[field] = column
    return columns


def _numbers(table: str, index: int, field: str, entries: list[Any] | None) -> Any:
    if entries is None:
        return None
    allowed = _NUMBERS | {NoneType} if field.endswith("_costs") else _NUMBERS
    if not set(map(type, entries)) <= allowed:
        at = next(at for at, entry in enumerate(entries) if type(entry) not in allowed)
        problem = f"in entry {at + 1}, {_wrong_type(entries[at], 'a number')}"
        raise FieldError(table, index, field, problem)
    return np.array(entries, dtype=np.float64)


def _wrong_type(value: object, wanted: str) -> str:
    match value:
        case InvalidValue(problem):
            return problem
        case None:
            return f"it is missing; give {wanted}."
        case str():
            return f"{quoted(value)} is text; give {wanted}, without quotes."
        case bool() | int() | float():
            return f"{str(value).lower()[:24]} is not allowed; give {wanted}."
    return f"it is {'a list' if isinstance(value, list) else 'an object'}; give {wanted}."
