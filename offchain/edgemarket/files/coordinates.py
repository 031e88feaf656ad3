"""Positions as site lists write them: degrees, minutes and seconds, or a point in one cell."""

import re
from collections.abc import Sequence

from edgemarket.files.numerals import Cell, NumeralError
from edgemarket.model.validation import quoted

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_SIGNED = rf"[+-]?{_NUMBER}(?:[eE][+-]?[0-9]+)?"
_MARKS = r"\u00b0\u00ba\u02da'\"\u2032\u2033\u2019\u201d"
_GAP = rf"[\s:{_MARKS}dm-]+"
_ANGLE = re.compile(
    rf"([NSEWO+-]?)\s*({_NUMBER})(?:{_GAP}({_NUMBER})(?:{_GAP}({_NUMBER}))?)?[\s{_MARKS}]*([NSEWO]?)"
)
_SIDE_INSIDE = re.compile(r"([0-9]{1,3})([NSEW])([0-9]{2})\s?([0-9]{2}(?:[.,][0-9]+)?)")
_POINT = re.compile(
    rf"(?:SRID=\d+;)?(?:MULTI)?POINT\s*Z?M?\s*\(+\s*({_SIGNED})\s+({_SIGNED})[^,()]*\)+", re.I
)
# O is west in French and Spanish but east in German, so it is never accepted.
_SIDES = {"latitude": ("N", "S"), "longitude": ("E", "W")}
_LONGEST_CELL = 200


def degrees(field: str, text: str) -> float | None:
    """The latitude or longitude in text such as 48 51 30 N or 48.86N; None for any other form."""
    text = text.replace("\u2212", "-").strip()
    if inside := _SIDE_INSIDE.fullmatch(text):
        text = inside.expand(r"\1 \3 \4 \2")
    match = _ANGLE.fullmatch(text) if len(text) <= _LONGEST_CELL else None
    if match is None or re.fullmatch(r"[0-9]+-[0-9]+-[0-9]+", text):  # That could be a date.
        return None
    before, *parts, after = match.groups("")
    return from_parts(field, *parts, side=before + after)


def from_parts(field: str, *parts: Cell, side: Cell) -> float:
    """Degrees, minutes and seconds as one number. A side is N, S, E, W, a sign, or empty."""
    texts = [str(part).replace(",", ".") or "0" for part in parts]
    shown = quoted(" ".join(filter(None, map(str, (*parts, side)))))
    try:
        whole, *fractions = map(float, texts)
    except ValueError:
        raise NumeralError(f"{shown} is not an angle; write it like 48.8583.") from None
    if not all(0 <= fraction <= 60 for fraction in fractions) or (any(fractions) and whole % 1):
        raise NumeralError(
            f"{shown} is not an angle; give whole degrees, then 0 to 60 minutes and seconds."
        )
    positive, negative = _SIDES[field]
    letter = re.sub(r"(?<=[NSEW])(ORTH|OUTH|AST|EST)$", "", str(side).upper())
    if letter not in ("", "+", "-", positive, negative):
        raise NumeralError(
            f"{shown} is not a {field}; mark its side with {positive} or {negative}."
        )
    size = abs(whole) + sum(part / 60**power for power, part in enumerate(fractions, 1))
    return -size if letter in ("-", negative) or texts[0].startswith("-") else size


def split_position(cell: Cell, spelling: str) -> tuple[Cell, Cell]:
    """The latitude and longitude in one cell, under a header of this spelling.

    POINT (x y) has the longitude first. A bare pair has the latitude first, unless the header says
    otherwise, or it is in square brackets, as GeoJSON's are.
    """
    text = str(cell)
    if text == "" or text.upper().endswith(" EMPTY"):
        return "", ""
    if len(text) <= _LONGEST_CELL:
        if point := _POINT.fullmatch(text):
            return _number(point[2]), _number(point[1])
        if (pair := _pair(text.strip("()[] "))) is not None:
            bracketed = text.startswith("[") and not spelling.startswith("lat")
            if spelling.startswith(("lon", "lng")) or bracketed or re.search("[EW]", pair[0]):
                pair = pair[::-1]
            if all(re.fullmatch(_SIGNED, part) for part in pair):
                return _number(pair[0]), _number(pair[1])
            latitude, longitude = map(degrees, _SIDES, pair)
            if latitude is not None and longitude is not None:
                return latitude, longitude
    raise NumeralError(
        f"{quoted(text)} is not a point; write it like 48.858, 2.294 or POINT (2.294 48.858)."
    )


def _pair(text: str) -> Sequence[str] | None:
    for separator in (";", r"\s*,\s+|\s+,", r"(?<=[NSEW])[\s,]+", r"\s+", ","):
        if len(pair := re.split(separator, text)) == 2:
            return pair
    return None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
