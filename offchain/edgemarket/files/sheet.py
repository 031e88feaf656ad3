"""Reads a table of users or stations, in the forms that spreadsheets and map programs save."""

import re
from collections.abc import Sequence
from itertools import chain, islice

from edgemarket.files import fields
from edgemarket.files.cells import Cells
from edgemarket.files.document import MAX_VALUES
from edgemarket.files.fields import Layout, ParsedTable
from edgemarket.files.formats import Source, open_grid
from edgemarket.files.grid import (
    HEADER_ROWS,
    MAX_LINES,
    Grid,
    field_names,
    find_header,
    require_bounded,
)
from edgemarket.files.header import choose_columns, is_projected, require_columns
from edgemarket.files.numerals import Cell
from edgemarket.files.source import Origin, located, warn
from edgemarket.model.errors import FieldError, InputError
from edgemarket.model.site_list import unique_names

_SUMMARIES = ("total", "totals", "grandtotal", "subtotal", "sum", "average", "summe", "gesamt")


def read_sheet(source: Source, layout: Layout) -> ParsedTable:
    """The columns of a file or a DataFrame that the layout knows."""
    grid = open_grid(source, layout)
    top = list(islice(grid.rows, HEADER_ROWS))
    require_bounded(grid.file, layout, columns=max(map(len, top), default=0))
    position = 0 if grid.added_header else _header_position(grid.file, layout, top)
    names = [str(cell) for cell in top[position]]
    header_number, word = (0, grid.added_header) if grid.added_header else (position + 1, "row")
    header = Origin(grid.file, layout.table, (), [header_number], word)
    with located(header):
        chosen = choose_columns(layout, names)

    grid = grid._replace(rows=chain(top[position + 1 :], grid.rows))
    numbers, rows = _body(grid, layout, header_number + 1, names)
    ids = [row[chosen["id"].place] for row in rows] if "id" in chosen else []
    origin = Origin(grid.file, layout.table, ids, numbers, word)
    with located(origin):
        cells = Cells(layout, origin, chosen, rows)
    with located(header):
        require_columns(header, layout, names, cells.fields)
        cells.settle_units(names)
    with located(origin):
        _refuse_summary_row(origin)
        columns = cells.read(point_by_default=grid.delimiter in (",", None))
    if not layout.is_partial:
        fields.warn_of_ignored(origin, "column", _extras(names, cells.places, rows))
        if not rows:
            warn(grid.file, f"it has a header but no rows, so there are no {layout.table}.")
        if "id" not in chosen or chosen["id"].heading.rank > 0:
            columns["id"] = _ids(origin, columns.get("id", [None] * len(rows)))
    return ParsedTable(origin, columns, cells.units)


def _ids(origin: Origin, names: Sequence[str | None]) -> list[str]:
    """Make ids of a column such as `name`, which need not be full or unique as `id` must."""
    ids = unique_names(origin.table, names)
    for index, (name, unique) in enumerate(zip(names, ids, strict=True)):
        if name and name != unique:
            warn(origin.place(index, ""), "this name is repeated, so -2, -3 and so on are added.")
            break
    return ids


def _header_position(file: str, layout: Layout, top: Sequence[Sequence[Cell]]) -> int:
    header = find_header(layout, top)
    if header.found == 0 and not (top and is_projected(top[0])):
        raise InputError(
            f"{file} has no header in its first {HEADER_ROWS} rows; add a row that names the "
            f"columns {', '.join(layout.required)}, separated by commas, semicolons or tabs."
        )
    return header.position


def _body(
    grid: Grid, layout: Layout, first: int, names: Sequence[str]
) -> tuple[list[int], list[Sequence[Cell]]]:
    """The rows that are not empty, each at least as wide as the header, and their numbers."""
    numbers: list[int] = []
    rows: list[Sequence[Cell]] = []
    most, cells, width = layout.max_rows, 0, len(names)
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
