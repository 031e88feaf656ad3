"""Recognises the format of a table by its content, and opens it as rows of cells."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from edgemarket.files.features import as_cell, json_grid, xml_grid
from edgemarket.files.fields import Layout
from edgemarket.files.grid import Grid, delimited_grid
from edgemarket.files.numerals import Cell
from edgemarket.files.source import MAX_BYTES, decode, name_of, read_bytes, require_path
from edgemarket.model.errors import InputError
from edgemarket.model.frames import is_frame, plain_columns

if TYPE_CHECKING:
    from pandas import DataFrame

Source: TypeAlias = "str | Path | DataFrame"

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_EXPORT = "export its points from a GIS program as GeoJSON or CSV"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as .xlsx",
    b"\x00\x00\x27\x0a": f"a shapefile; {_EXPORT}",
    b"SQLite format 3": f"a GeoPackage or another database; {_EXPORT}",
    b"PAR1": "a Parquet file; save it as CSV",
}
_TABLES = (".csv", ".tsv", ".txt", ".json", ".geojson", ".kml")
# Some of OpenCelliD's downloads have no header. Their rows always have these 14 cells.
_CELL_COLUMNS = (
    "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"
)
_CELL_ROW = re.compile(r"(GSM|UMTS|LTE|NR|CDMA|NBIOT)(,[-0-9.]*){13}(\r|\n|$)")


def require_source(name: str, source: object) -> None:
    """Refuse an argument that is neither a path nor a DataFrame."""
    if not is_frame(source):
        require_path(name, source)


def open_grid(source: Source, layout: Layout) -> Grid:
    """The rows of a DataFrame, or of a file in any format that holds a table."""
    if not isinstance(source, str | PathLike):
        return Grid(f"The DataFrame of {layout.table}", _frame_rows(source), None, "row")
    file, data = name_of(source), read_bytes(source)
    data = _unpacked(file, data)
    if data.startswith(_ZIP):
        from edgemarket.files.workbook import workbook_grid

        return workbook_grid(file, data, layout)
    for start, what in _UNREAD.items():
        if data.startswith(start):
            raise InputError(f"{file} is {what}.")
    text = decode(file, data, "CSV in UTF-8, or .xlsx")
    if re.match(r"(\s*(//|/\*|```).*\n)?[\s\x1e]*(\{|\[\s*[{\]])", text):
        return json_grid(file, text, layout)
    if re.match(r"\s*<[?!a-z]", text):
        return xml_grid(file, text, layout)
    if _CELL_ROW.match(text):
        return delimited_grid(file, f"{_CELL_COLUMNS}\n{text}", layout)._replace(added_header="row")
    return delimited_grid(file, text, layout)


def _frame_rows(frame: "DataFrame") -> Iterator[list[Cell]]:
    columns = plain_columns(frame)
    rows = zip(*(values for _, values in columns), strict=True)
    return chain([[name for name, _ in columns]], (list(map(as_cell, row)) for row in rows))


def _unpacked(file: str, data: bytes) -> bytes:
    """The content of a .gz file, or the one table in a .zip or .kmz. A workbook stays as it is."""
    try:
        if data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        elif data.startswith(_ZIP) and zipfile.is_zipfile(io.BytesIO(data)):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if "[Content_Types].xml" not in archive.namelist():
                    data = archive.open(_only_table(file, archive)).read(MAX_BYTES + 1)
    except InputError:
        raise
    except Exception:  # Each method of compression has errors of its own.
        raise InputError(
            f"{file} is a damaged or locked archive; unpack it, or fetch it again."
        ) from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{file} unpacks to more than the limit of {MAX_BYTES >> 20} MiB; keep only the rows "
            "of your region."
        )
    return data


def _only_table(file: str, archive: zipfile.ZipFile) -> str:
    names = [name.lower() for name in archive.namelist()]
    if any(name.endswith(".shp") for name in names):
        raise InputError(f"{file} holds a shapefile; {_EXPORT}.")
    if "mimetype" in names:
        raise InputError(f"{file} is an OpenDocument file; save it as .xlsx or CSV.")
    tables = [
        name
        for name in archive.namelist()
        if name.lower().endswith(_TABLES) and not name.startswith("__MACOSX")
    ]
    if len(tables) != 1:
        raise InputError(f"{file} holds {len(tables)} tables; unpack it, and give the one to read.")
    return tables[0]
