"""Turns the points of a JSON or XML map file into rows, which are then read like a sheet's.

JSON may be GeoJSON, an answer of OpenStreetMap's Overpass or of ArcGIS, or a list of objects.
XML may be KML, GPX or OpenStreetMap's.
"""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any
from xml.etree import ElementTree

from edgemarket.files.document import InvalidValue, parse_json
from edgemarket.files.fields import Layout
from edgemarket.files.grid import Grid, require_bounded
from edgemarket.files.headings import heading_of
from edgemarket.files.measures import EXPORT_IN_DEGREES
from edgemarket.files.numerals import Cell
from edgemarket.model.errors import InputError
from edgemarket.model.validation import quoted

Record = dict[str, Any]

# WGS 84, and the datums within a few metres of it: ETRS89, NAD83, GDA94, GDA2020 and RGF93.
_IN_DEGREES = re.compile(r"CRS:?84|\b(4326|4979|4258|4269|4283|7844|4171)\b")
_LISTS = ("features", "elements", "cells", "sites", "results", "records", "data")


def json_grid(file: str, text: str, layout: Layout) -> Grid:
    """A row for each feature or object."""
    lines = [line for line in text.replace("\x1e", "").splitlines() if line.strip()]
    if len(lines) > 1 and all(
        line.startswith("{") and line.rstrip().endswith("}") for line in lines
    ):
        text = "[" + ",\n".join(lines) + "]"  # One object a line.
    document = parse_json(file, text)
    if isinstance(document, dict):
        system = document.get("crs") or document.get("spatialReference")
        if system and not _IN_DEGREES.search(str(system)):
            raise InputError(
                f"{file} has another coordinate system than degrees; {EXPORT_IN_DEGREES}"
            )
        lists = (document.get(name) for name in (layout.table, *_LISTS))
        document = next((each for each in lists if isinstance(each, list)), [document])
    records = []
    for number, entry in enumerate(document, 1):
        try:
            records.append(_record(entry))
        except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError):
            raise InputError(
                f"{file}, entry {number}: this is not an object with a usable position; give a "
                'GeoJSON point, or fields such as {"lat": 48.86, "lon": 2.29}.'
            ) from None
    return _grid(file, records, layout)


def _record(entry: Record) -> Record:
    nested = ("properties", "attributes", "tags")
    geometry = entry.get("geometry") or entry.get("center")
    is_feature = "properties" in entry or entry.get("type") in (
        "Feature",
        "node",
        "way",
        "relation",
    )
    if not (is_feature or isinstance(geometry, dict)):
        return entry
    record = {name: value for part in nested for name, value in (entry.get(part) or {}).items()}
    if "id" in entry:
        record["ref" if "id" in record else "osm_id" if "tags" in entry else "cid"] = entry["id"]
    if position := _position(geometry if isinstance(geometry, dict) else entry):
        return _placed(record, *position)
    return record


def _placed(record: Record, longitude: float, latitude: float) -> Record:
    """The geometry replaces any coordinates among the properties."""
    kept = {name: value for name, value in record.items() if not _is_coordinate(name)}
    return {**kept, "latitude": latitude, "longitude": longitude}


def _is_coordinate(name: str) -> bool:
    return heading_of(name, ("latitude", "longitude")) is not None


def _position(geometry: Record) -> tuple[float, float] | None:
    """A longitude and a latitude. A shape, such as a tower's outline, gives its middle."""
    for east, north in (("lon", "lat"), ("x", "y")):
        if geometry.get(east) is not None:
            return float(geometry[east]), float(geometry[north])
    points = list(_points(geometry.get("coordinates") or []))
    if not points:
        return None
    easts, norths = zip(*points, strict=True)
    return (min(easts) + max(easts)) / 2, (min(norths) + max(norths)) / 2


def _points(coordinates: list[Any]) -> Iterator[tuple[float, float]]:
    if not isinstance(coordinates, list):
        raise TypeError
    if coordinates and not isinstance(coordinates[0], list):
        yield float(coordinates[0]), float(coordinates[1])
    else:
        yield from chain.from_iterable(map(_points, coordinates))


def xml_grid(file: str, text: str, layout: Layout) -> Grid:
    """A row for each KML placemark, GPX waypoint or OpenStreetMap node."""
    fix = "export the points as CSV, GeoJSON or KML"
    if "<!DOCTYPE" in text.upper():  # Its entities could expand without bound.
        raise InputError(f"{file} is a web page, or XML with a document type; {fix}.")
    try:
        root = ElementTree.fromstring(text.lstrip())
        elements = [each for each in root.iter() if _tag(each) in ("Placemark", "wpt", "node")]
        records = list(map(_xml_record, elements))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{file} is not valid KML, GPX or OSM XML ({error}); {fix}.") from None
    if not records:
        raise InputError(f"{file} is XML without any point; {fix}.")
    return _grid(file, records, layout)


def _xml_record(element: ElementTree.Element) -> Record:
    record: Record = {"osm_id": element.get("id")} if _tag(element) == "node" else {}
    geometry: Record = dict(element.attrib)
    for part in element.iter():
        text = "".join(part.itertext()).strip()
        match _tag(part):
            case "name":
                record.setdefault("name", text)
            case "Data" | "SimpleData":
                record[part.attrib["name"]] = part.findtext("{*}value", text)
            case "tag":
                record[part.attrib["k"]] = part.get("v")
            case "coordinates":
                points = re.sub(r"\s*,\s*", ",", text).split()
                geometry = {"coordinates": [point.split(",") for point in points]}
    position = _position(geometry)
    return _placed(record, *position) if position else record


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _grid(file: str, records: list[Record], layout: Layout) -> Grid:
    names = list(dict.fromkeys(chain.from_iterable(records))) or list(layout.required)
    require_bounded(file, layout, columns=len(names), cells=len(names) * len(records))
    for number, record in enumerate(records, 1):
        for name, value in record.items():
            if isinstance(value, InvalidValue) and heading_of(name, layout.fields):
                raise InputError(f"{file}, entry {number}, field {quoted(name)}: {value.problem}")
    rows = ([as_cell(record.get(name)) for name in names] for record in records)
    return Grid(file, chain([names], rows), None, "entry")


def as_cell(value: object) -> Cell:
    """A value of JSON or of a DataFrame, as a workbook would hold it."""
    if isinstance(value, float):
        return value
    if isinstance(value, list):
        return json.dumps(value, default=str)
    return "" if value is None else str(value).strip()
