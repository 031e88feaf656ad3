"""A sheet as rows of cells: finding its header, and splitting delimited text."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from edgemarket.files.document import MAX_VALUES
from edgemarket.files.fields import Layout
from edgemarket.files.headings import heading_of
from edgemarket.files.numerals import Cell
from edgemarket.model.errors import InputError

HEADER_ROWS = 100
MAX_COLUMNS = 1 << 14
MAX_LINES = 1 << 21  # empty ones included
_HEADER_CHARACTERS = 1 << 20
_DELIMITERS = ",;\t|"


class Grid(NamedTuple):
    """Rows from the top of a sheet. Only delimited text has a delimiter.

    If the header is not a row of the file, `added_header` is the word for the file's rows.
    """

    file: str
    rows: Iterator[Sequence[Cell]]
    delimiter: str | None
    added_header: str | None = None


class Header(NamedTuple):
    """A candidate header row: how many required and known fields it names, and its position."""

    required_found: int
    found: int
    position: int

    @property
    def score(self) -> tuple[int, int]:
        """Higher is better. Required fields count before optional ones."""
        return self.required_found, self.found


def require_bounded(
    place: str, layout: Layout, *, rows: int = 0, lines: int = 0, columns: int = 0, cells: int = 0
) -> None:
    """Refuse a sheet that is too large in any way."""
    for count, most, what in (
        (rows, layout.max_rows, layout.table),
        (lines, MAX_LINES, "lines"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_VALUES, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{place}: the sheet is above the limit of {most:,} {what}; remove what is unused, "
                "or split the market."
            )


def field_names(layout: Layout, row: Sequence[Cell]) -> list[str | None]:
    """The field that each cell names, in any usual spelling."""
    headings = (heading_of(str(cell), layout.fields) for cell in row)
    return [heading.field if heading else None for heading in headings]


def find_header(layout: Layout, top: Iterable[Sequence[Cell]]) -> Header:
    """The first of the rows that name most fields; titles and notes may stand above it."""
    best = Header(0, 0, 0)
    for position, row in enumerate(top):
        found = {name for name in field_names(layout, list(set(row[:MAX_COLUMNS]))) if name}
        given = found | {"latitude", "longitude"} if "position" in found else found
        header = Header(len(given.intersection(layout.required)), len(found), position)
        if header.score > best.score:
            best = header
    return best


def delimited_grid(file: str, text: str, layout: Layout) -> Grid:
    """Split at whichever of comma, semicolon, tab and bar gives the best header."""

    def header_found(delimiter: str) -> tuple[int, int]:
        top: list[list[str]] = []
        with suppress(csv.Error):
            top.extend(islice(_split(text[:_HEADER_CHARACTERS], delimiter), HEADER_ROWS))
        return find_header(layout, top).score

    delimiter = max(_DELIMITERS, key=header_found)
    require_bounded(file, layout, lines=text.count("\n"), cells=text.count(delimiter))
    return Grid(file, _checked_rows(file, text, delimiter), delimiter)


def _split(text: str, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _checked_rows(file: str, text: str, delimiter: str) -> Iterator[tuple[str, ...]]:
    number = 1
    try:
        for row in _split(text, delimiter, strict=True):
            yield tuple(map(str.strip, row))
            number += 1
    except csv.Error:
        raise InputError(
            f"{file}, row {number}: a quote is not closed just before the end of its cell, or the "
            f"cell is above {csv.field_size_limit():,} characters; close or remove the quote, and "
            'double any quote inside a cell ("").'
        ) from None
