"""Reads a table from a CSV, TSV or .xlsx file, in the forms that spreadsheets save."""

import math
import re
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from edgemarket.files import fields
from edgemarket.files.document import MAX_VALUES
from edgemarket.files.fields import Layout, ParsedTable
from edgemarket.files.grid import (
    HEADER_ROWS,
    MAX_LINES,
    Grid,
    delimited_grid,
    field_names,
    find_header,
    require_bounded,
)
from edgemarket.files.numerals import Cell, NumeralError, Numerals
from edgemarket.files.source import Origin, decode, located, name_of, read_bytes
from edgemarket.model.arrays import Floats
from edgemarket.model.errors import FieldError, InputError
from edgemarket.model.limits import MAX_ROWS

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MISSING = "it is missing; fill it in, or remove the row."
_SUMMARIES = ("total", "totals", "grandtotal", "subtotal", "sum", "average", "summe", "gesamt")


def read_sheet(path: str | Path, layout: Layout, *, warn_of_extras: bool = True) -> ParsedTable:
    """The columns of a CSV, TSV or .xlsx file that the layout knows."""
    grid = _grid(path, layout)
    top = list(islice(grid.rows, HEADER_ROWS))
    require_bounded(grid.file, layout, columns=max(map(len, top), default=0))
    header = find_header(layout, top)
    if header.found == 0:
        raise InputError(
            f"{grid.file} has no header in its first {HEADER_ROWS} rows; add a row that names the "
            f"columns {', '.join(layout.required)}, separated by commas, semicolons or tabs."
        )
    names = [str(cell) for cell in top[header.position]]
    with located(Origin(grid.file, layout.table, row_numbers=[header.position + 1])):
        places = _places(layout, names)

    grid = grid._replace(rows=chain(top[header.position + 1 :], grid.rows))
    numbers, rows = _body(grid, layout, header.position + 2, names)
    cells = {field: [row[place] for row in rows] for field, place in places.items()}
    origin = Origin(grid.file, layout.table, cells.get("id", ()), numbers)
    if warn_of_extras:
        fields.warn_of_ignored(origin, "column", _extras(names, set(places.values()), rows))
    with located(origin):
        _refuse_summary_row(origin)
        return ParsedTable(origin, _columns(layout, cells, grid.delimiter))


def _grid(path: str | Path, layout: Layout) -> Grid:
    file, data = name_of(path), read_bytes(path)
    if data.startswith(_ZIP):
        from edgemarket.files.workbook import workbook_grid

        return workbook_grid(file, data, layout)
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{file} is an .xls or password-protected workbook; save it as .xlsx.")
    return delimited_grid(file, decode(file, data, "CSV in UTF-8, or .xlsx"), layout)


def _places(layout: Layout, names: Sequence[str]) -> dict[str, int]:
    """Find the column index of each field."""
    places: dict[str, int] = {}
    named = field_names(layout, names)
    for place, field in enumerate(named):
        if field and places.setdefault(field, place) != place:
            problem = f"columns {places[field] + 1} and {place + 1} both have this name; keep one."
            raise FieldError(layout.table, 0, field, problem)
    for name, field in zip(names, named, strict=True):
        if field is None and name and not fields.is_comment(name):
            intended = fields.intended_field(name, layout.fields)
            if intended and intended not in places:
                raise FieldError(layout.table, 0, name, fields.misspelling(intended))
    for field in layout.required:
        if field not in places:
            problem = f"this column is missing; {layout.table} need {', '.join(layout.required)}."
            raise FieldError(layout.table, 0, field, problem)
    return places


def _body(
    grid: Grid, layout: Layout, first: int, names: Sequence[str]
) -> tuple[list[int], list[Sequence[Cell]]]:
    """The rows that are not empty, each at least as wide as the header, and their numbers."""
    numbers: list[int] = []
    rows: list[Sequence[Cell]] = []
    most, cells, width = MAX_ROWS[layout.table], 0, len(names)
    may_end_empty = grid.delimiter == "," and field_names(layout, names)[-1] not in layout.required
    for number, row in enumerate(grid.rows, first):
        cells += max(len(row), width)
        if row.count("") < len(row):
            if grid.delimiter and len(row) > width and _overflows(row, width, may_end_empty):
                raise InputError(
                    f"{grid.file}, row {number}: it has {len(row)} cells for {width} columns, "
                    f"which is ambiguous; put quotes around any cell that holds "
                    f"{grid.delimiter!r} (as a decimal comma or a list may), or name every column."
                )
            numbers.append(number)
            rows.append(row if len(row) >= width else [*row, *[""] * (width - len(row))])
        if len(rows) > most or cells > MAX_VALUES or number > MAX_LINES:
            place = f"{grid.file}, row {number}"
            require_bounded(place, layout, rows=len(rows), lines=number, cells=cells)
    return numbers, rows


def _overflows(row: Sequence[Cell], width: int, may_end_empty: bool) -> bool:
    """Whether a row that is longer than the header has shifted data, not just trailing separators.

    An unquoted comma inside a number shifts the later cells right, possibly only as far as a last
    column that was meant to be empty.
    """
    if any(row[width:]):
        return True
    line = ",".join(map(str, row))
    split_number = "." not in line or re.search(r"(^|,)[0-9]{1,3},[0-9]{3}[.,]", line)
    return bool(may_end_empty and row[width - 1] and split_number)


def _extras(names: Sequence[str], read: set[int], rows: Sequence[Sequence[Cell]]) -> list[str]:
    extras = [
        name
        for place, name in enumerate(names)
        if name and place not in read and not fields.is_comment(name)
    ]
    named = {place for place, name in enumerate(names) if name}
    if len(named) < max(map(len, rows), default=0):
        filled = {place for row in rows for place, cell in enumerate(row) if cell != ""}
        extras += [f"unnamed no. {place + 1}" for place in sorted(filled - named)]
    return extras


def _refuse_summary_row(origin: Origin) -> None:
    """Refuse a last row of totals, which would otherwise be read as a user or station."""
    if len(origin.ids) > 1 and fields.letters_of(last := str(origin.ids[-1])) in _SUMMARIES:
        problem = f"{last!r} is ambiguous, as it may sum up the rows above; remove or rename it."
        raise FieldError(origin.table, len(origin.ids) - 1, "id", problem)


def _columns(layout: Layout, cells: dict[str, list[Cell]], delimiter: str | None) -> dict[str, Any]:
    kinds = {field: fields.kind_of(field) for field in cells}
    single = list(chain.from_iterable(cells[name] for name in cells if kinds[name] == "number"))
    point_by_default = delimiter in (",", None)
    numerals = Numerals(single, point_by_default=point_by_default)
    lists = {
        field: [_entries(cell, numerals.mark) for cell in cells[field]]
        for field in cells
        if kinds[field] == "list"
    }
    # Lists are typed or pasted as text, so their decimal mark need not be the sheet's.
    entries = list(chain.from_iterable(chain.from_iterable(lists.values())))
    listed = Numerals(entries, point_by_default=numerals.mark == ".")

    columns: dict[str, Any] = {}
    for field, column in cells.items():
        if kinds[field] == "text":
            columns[field] = _texts(layout, field, column)
        elif kinds[field] == "number":
            columns[field] = _numbers(layout, field, column, numerals)
        else:
            columns[field] = [
                _numbers(layout, field, row, listed, index) if row else None
                for index, row in enumerate(lists[field])
            ]
    return columns


def _texts(layout: Layout, field: str, cells: Sequence[Cell]) -> list[str | None]:
    if field in layout.required and "" in cells:
        raise FieldError(layout.table, cells.index(""), field, _MISSING)
    return [(cell or None) if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]


def _numbers(
    layout: Layout, field: str, cells: Sequence[Cell], numerals: Numerals, row: int | None = None
) -> Floats:
    """Parse a column of numbers or, if `row` is given, the list in that row's cell."""
    numbers = numerals.read_plain(cells) or []
    try:
        numbers.extend(numerals.read(cell) for cell in cells[len(numbers) :])
    except NumeralError as error:
        if row is None:
            raise FieldError(layout.table, len(numbers), field, str(error)) from None
        raise FieldError(
            layout.table, row, field, f"in entry {len(numbers) + 1}, {error}"
        ) from None
    if field in layout.required and any(map(math.isnan, numbers)):
        raise FieldError(layout.table, int(np.isnan(numbers).argmax()), field, _MISSING)
    return np.array(numbers, dtype=np.float64)


def _entries(cell: Cell, decimal_mark: str | None) -> list[Cell]:
    """The entries of a list in one cell: [1.5, null, 2], or 1,5; ; 2, or 1.5 null 2."""
    if not isinstance(cell, str):
        return [cell]
    text = cell.removeprefix("[").removesuffix("]").strip()
    if ";" in text or "|" in text:
        entries = text.replace("|", ";").split(";")
    elif ", " in text and "." not in text:
        entries = text.split(", ")
    elif "," in text and ("." in text or cell.startswith("[") or decimal_mark == "."):
        entries = text.split(",")
    else:
        entries = text.split()
    return list(map(str.strip, entries))
