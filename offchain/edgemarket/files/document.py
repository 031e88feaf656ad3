"""Parses a JSON file, after checking that it is not too large or too deeply nested."""

import json
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edgemarket.files.source import decode, name_of, read_bytes
from edgemarket.model.errors import InputError
from edgemarket.model.limits import MAX_ROWS

MAX_DEPTH = 32
MAX_VALUES = 40_000_000
_MAX_CONTAINERS = 4_000_000
_ALL_BUT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_LONGEST_FINITE_INTEGER = 300


@dataclass(frozen=True)
class InvalidValue:
    """Stands in for a value that JSON forbids, so that its field and row can be named later."""

    problem: str


def read_document(path: str | Path, what: str, newest_version: int) -> dict[str, Any]:
    """The top-level object of a scenario or a result."""
    file = name_of(path)
    text = decode(file, read_bytes(path), f"a {what} in JSON")
    if not text.lstrip().startswith(("{", "//", "/*")):
        raise InputError(
            f"{file} is not a {what}: give a JSON file that holds one object, {{...}}."
            + " A spreadsheet goes with `users` or `stations`." * (what == "scenario")
        )
    document: dict[str, Any] = parse_json(file, text)
    _require_version(file, document.get("format_version", 1), newest_version)
    return document


def parse_json(file: str, text: str) -> Any:
    """The value in a JSON text. What JSON forbids becomes an `InvalidValue`."""
    _require_bounded(file, text.encode())
    try:
        return json.loads(
            text, object_pairs_hook=_object, parse_constant=_constant, parse_int=_integer
        )
    except json.JSONDecodeError as error:
        place = f"{file}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: this is not valid JSON; {_syntax_fix(error)}.") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        for name, count in Counter(name for name, _ in pairs).items():
            if count > 1:
                members[name] = InvalidValue("it is given more than once; keep one.")
    return members


def _constant(word: str) -> InvalidValue:
    return InvalidValue(
        f"{word} is not allowed; give a finite number, or null where none is needed."
    )


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= _LONGEST_FINITE_INTEGER else math.inf


def _require_version(file: str, version: object, newest: int) -> None:
    place = f"{file}, field 'format_version'"
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1:
        raise InputError(f"{place}: this is not a version; write {newest}, without quotes.")
    if version not in range(1, newest + 1):
        raise InputError(
            f"{place}: the file has format {version}, and this edgemarket reads up to {newest}; "
            "upgrade edgemarket.",
            code="newer_format",
        )


def _require_bounded(file: str, data: bytes) -> None:
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _ALL_BUT_STRUCTURE)
    marks = re.sub(rb'"[^"]*"', b"", marks.replace(b'""', b""))
    if marks.count(b",") > MAX_VALUES:
        raise InputError(f"{file} is above the limit of {MAX_VALUES:,} values; split the market.")

    brackets = np.frombuffer(marks.translate(None, b',"')[: 2 * _MAX_CONTAINERS], dtype=np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    depth = np.cumsum(np.where(opens, np.int8(1), np.int8(-1)), dtype=np.int32)
    if depth.max(initial=0) > MAX_DEPTH:
        raise InputError(
            f"{file} nests lists and objects above the limit of {MAX_DEPTH} deep; remove the "
            "extra levels."
        )
    table_of_row = np.cumsum(opens & (depth == 2), dtype=np.int32)[opens & (depth == 3)]
    longest = np.bincount(table_of_row, minlength=1).max()
    if longest > MAX_ROWS["users"] or len(brackets) == 2 * _MAX_CONTAINERS:
        raise InputError(
            f"{file} has more rows than the limit of {MAX_ROWS['users']:,} users and "
            f"{MAX_ROWS['stations']:,} stations; split the market."
        )


def _syntax_fix(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if not rest or error.msg.startswith("Unterminated"):
        return "the file ends too early, so close what is open or copy it again"
    if rest.startswith(("//", "/*", "#")):
        return 'remove the comment, or make it a field such as "_comment"'
    if (before.endswith(",") and rest[0] in "]}") or "trailing comma" in error.msg:
        return "remove the comma before the closing bracket"
    if rest[0] in "'\u2018\u2019\u201c\u201d\u201e":
        return 'use straight double quotes (")'
    if before.endswith(",") and rest[0].isdigit():
        return "write numbers with a decimal point, not a comma"
    if error.msg == "Extra data":
        return "remove what follows the closing brace"
    return f"fix it there ({error.msg.removesuffix(' at')})"
