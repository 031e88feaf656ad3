"""The units that a file may state for each field, and their conversion to the model's."""

import math
import re
from collections.abc import Callable

from edgemarket.model import quantities
from edgemarket.model.named_units import PREFIXED
from edgemarket.model.parties import POWERS
from edgemarket.model.validation import quoted

Conversion = Callable[[float], float]

EXPORT_IN_DEGREES = "export the positions as latitude and longitude (WGS 84, EPSG:4326)."

_METRES = {
    "m|met(er|re)s?": 1.0,
    "kms?|kilomet(er|re)s?": 1000.0,
    "mi|miles?": 1609.344,
    "nmi": 1852.0,
    "ft|feet": 0.3048,
    "yd|yards?": 0.9144,
}
_DEGREES = (
    r"(dec(imal)?|deg(rees?)?|dd|dms|wgs ?84|epsg|4326|gda ?(94|2020)|nad ?83|etrs ?89|"
    r"[\u00b0\s,.:_-])*"
)
_SIGNS = {"latitude": {"n": 1, "s": -1}, "longitude": {"e": 1, "w": -1}}
_MONEY = r"[$\u20ac\u00a3\u00a5]|usd[ct]?|eur|gbp|aud|cad|chf|cny|jpy|inr|eth|dai|coins|cents"


class UnitError(ValueError):
    """A unit cannot be used. The message gives the problem and the fix."""


def is_known_unit(word: str) -> bool:
    """Whether the last word of a name, as in radius_m, is a unit."""
    key = word.casefold()
    patterns = (*_METRES, _DEGREES, PREFIXED.pattern, _MONEY, "db|dbi|rad|radians|%|pct|percent|cm")
    return key in quantities.POWER_UNITS or any(re.fullmatch(each, key) for each in patterns)


def is_length(unit: str) -> bool:
    return any(re.fullmatch(names, unit.casefold()) for names in _METRES)


def conversion(field: str, unit: str) -> Conversion:
    """The function that takes a number in this unit to the field's own."""
    key = unit.casefold()
    if field in POWERS:
        try:
            quantities.milliwatts(1, unit)
        except ValueError as error:
            raise UnitError(f"{error}.") from None
        return lambda number: quantities.milliwatts(number, unit)
    if field == "radius_km":
        metres = next((size for names, size in _METRES.items() if re.fullmatch(names, key)), 0)
        if not metres:
            raise UnitError(f"{quoted(unit)} is not a known length; use m, km, mi or ft.")
        return lambda length: length if metres == 1000 else length * metres / 1000
    if field in _SIGNS:
        return _angle(field, unit)
    if field == "gamma" and key in ("%", "pct", "percent"):
        return lambda percentage: percentage / 100
    raise UnitError(f"{field} cannot be in {quoted(unit)}; convert the values, and drop the unit.")


def _angle(field: str, unit: str) -> Conversion:
    key = unit.casefold()
    if key in ("rad", "radians"):
        return math.degrees
    for side, sign in {"": 1, **_SIGNS[field]}.items():
        if re.fullmatch(_DEGREES + side, key):
            return (lambda degrees: degrees) if sign > 0 else lambda degrees: -degrees
    raise UnitError(f"{quoted(unit)} is not degrees; {EXPORT_IN_DEGREES}")
