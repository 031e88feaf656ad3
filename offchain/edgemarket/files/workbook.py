"""The sheet of an .xlsx workbook that holds a table."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import openpyxl

from edgemarket.files.fields import Layout, letters_of
from edgemarket.files.grid import HEADER_ROWS, Grid, find_header
from edgemarket.files.numerals import Cell
from edgemarket.files.source import MAX_BYTES
from edgemarket.model.errors import InputError
from edgemarket.model.validation import quoted

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def workbook_grid(file: str, data: bytes, layout: Layout) -> Grid:
    """The visible sheet with the table's header; of several, the one named after the table."""
    with _readable(file):
        has_formulas = _inspect(file, data)
        sheets = [sheet for sheet in _open(data).worksheets if sheet.sheet_state == "visible"]
        sheet = _choose(file, sheets, layout)
        formulas = _open(data, values=False)[sheet.title] if has_formulas else None
    if len(sheets) > 1:
        file = f"{file}, sheet {quoted(sheet.title, 42)}"
    return Grid(file, _guarded(file, _rows(sheet, formulas)), None)


@contextmanager
def _readable(file: str) -> Iterator[None]:
    """Turn the many errors that a damaged workbook raises in its libraries into one InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(
            f"{file} is not a readable .xlsx workbook; open it and save it as .xlsx or CSV."
        ) from None


def _guarded(file: str, rows: Iterator[list[Cell]]) -> Iterator[list[Cell]]:
    while True:
        with _readable(file):
            batch = list(islice(rows, HEADER_ROWS))
        if not batch:
            return
        yield from batch


def _inspect(file: str, data: bytes) -> bool:
    """Refuse a workbook that unpacks too far, and say whether it has formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(
                f"{file} unpacks to more than the limit of {MAX_BYTES >> 20} MiB; save the sheet "
                "as CSV."
            )
        parts = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        return any(_FORMULA.search(part) for part in parts)


def _open(data: bytes, *, values: bool = True) -> openpyxl.Workbook:
    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=values, keep_links=False
    )


def _choose(file: str, sheets: list[Any], layout: Layout) -> Any:
    found = [
        find_header(layout, islice(_rows(sheet, None), HEADER_ROWS)).required_found
        for sheet in sheets
    ]
    named = [sheet for sheet in sheets if letters_of(sheet.title) == layout.table]
    best = named or [
        sheet for sheet, count in zip(sheets, found, strict=True) if count == max(found)
    ]
    if len(best) > 1 and max(found) == len(layout.required):
        titles = " and ".join(quoted(sheet.title, 42) for sheet in best[:2])
        raise InputError(
            f"{file} is ambiguous: the sheets {titles} both hold {layout.table}; name the one to "
            f"read '{layout.table}'."
        )
    return best[0]


def _rows(sheet: Any, formulas: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    if formulas is None:
        yield from (list(map(_cell, row)) for row in sheet.iter_rows(values_only=True))
        return
    formulas.reset_dimensions()
    for row, sources in zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        # A formula that was never calculated must not pass for an empty cell.
        yield [
            _cell(source if cell.value is None and cell.data_type == "n" else cell.value)
            for cell, source in zip(row, sources, strict=True)
        ]


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    return value if type(value) is float else str(value).strip()
