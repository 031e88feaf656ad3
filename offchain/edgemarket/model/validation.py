"""Conversions of arguments, and checks on a scenario's columns that name the first wrong row."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from edgemarket.model.arguments import whole_number, wrong_type
from edgemarket.model.arrays import Flags, Floats
from edgemarket.model.errors import FieldError

# Products and squares of any few values in this range stay far inside a double's.
SMALLEST = 1e-30
LARGEST = 1e30

_ADDRESS = re.compile(r"0x[0-9a-fA-F]{40}")
_LONE_SURROGATE = re.compile(r"[\ud800-\udfff]")


class RepeatError(FieldError):
    """A value that must be unique is also at the index `first`."""

    def __init__(self, table: str, index: int, field: str, value: str, first: int) -> None:
        problem = f"{quoted(value, 42)} is repeated; give each row its own {field}."
        super().__init__(table, index, field, problem)
        self.first = first


def quoted(text: str, most: int = 24) -> str:
    """Quote text for a message, escaping control characters and cutting what could be a key."""
    return repr(text if len(text) <= most else text[:24] + "...")


def as_floats(name: str, value: Any, wanted: str) -> Floats:
    """A copy of an argument in doubles. `wanted` completes "give ..." if it is not numeric."""
    try:
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise wrong_type(name, value, wanted) from None


def as_tuple(name: str, value: Any, wanted: str) -> tuple[Any, ...]:
    """An argument's entries. `wanted` completes "give ..." if it is not iterable."""
    try:
        return tuple(value)
    except TypeError:
        raise wrong_type(name, value, wanted) from None


def as_number(name: str, value: Any, wanted: str) -> float:
    """An argument as a float. Any numeric type is accepted, but text is not."""
    if not isinstance(value, str | bytes):
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)
    raise wrong_type(name, value, wanted)


def as_whole_number(name: str, value: object, lowest: int, highest: float = math.inf) -> int:
    """Like `whole_number`, but a bool counts as 0 or 1, as it did in the first release."""
    return whole_number(name, int(value) if isinstance(value, bool) else value, lowest, highest)


def refuse(table: str, field: str, values: Floats, wrong: Flags, fix: str) -> None:
    """Raise a FieldError for the first value that `wrong` marks, with `fix` as the advice."""
    if wrong.any():
        row = int(np.argmax(wrong))
        index = None if table == "market" else row
        raise FieldError(table, index, field, f"{values[row]:.15g} is not allowed; {fix}.")


def require_amounts(table: str, field: str, values: Floats, *, positive: bool = False) -> None:
    """Refuse a negative, NaN, infinite or absurdly scaled number."""
    refuse(table, field, values, ~np.isfinite(values), "give a finite number")
    if field in ("signal", "interference", "noise"):
        fix = 'give a power that is not negative, or add its unit, as in "-95 dBm"'
        refuse(table, field, values, values < 0, fix)
    if positive:
        refuse(table, field, values, values <= 0, "give a number above 0")
    refuse(table, field, values, values < 0, "give 0 or more")
    extreme = (values != 0) & ((values < SMALLEST) | (values > LARGEST))
    refuse(table, field, values, extreme, f"choose units that put it in [{SMALLEST}, {LARGEST}]")


def require_within(table: str, field: str, values: Floats, low: float, high: float) -> None:
    """Refuse a value outside a range. NaN stands for an absent optional value, and passes."""
    outside = (values < low) | (values > high)
    refuse(table, field, values, outside, f"give a number from {low:g} to {high:g}")


def require_unique(table: str, field: str, values: Sequence[str | None]) -> None:
    """Refuse a repeated value. None stands for an absent one."""
    seen: dict[str, int] = {}
    for index, value in enumerate(values):
        if value is not None and seen.setdefault(value, index) != index:
            raise RepeatError(table, index, field, value, seen[value])


def require_ids(table: str, ids: Sequence[str]) -> None:
    """Refuse an empty or repeated id."""
    for index, name in enumerate(ids):
        if not isinstance(name, str) or not name.strip() or _LONE_SURROGATE.search(name):
            raise FieldError(table, index, "id", f"{name!r} is not a name; give some text.")
    require_unique(table, "id", ids)


def require_addresses(addresses: Sequence[str | None]) -> None:
    """Refuse a malformed wallet address, or one repeated in any letter case."""
    for index, address in enumerate(addresses):
        if address is not None and not _ADDRESS.fullmatch(str(address)):
            # The value is not shown: it may be a private key pasted by mistake.
            problem = "this is not a wallet address; give 0x and 40 hexadecimal digits, or none."
            raise FieldError("users", index, "address", problem)
    require_unique("users", "address", [address and address.lower() for address in addresses])


def require_positions(table: str, latitude: Floats, longitude: Floats) -> None:
    """Refuse a position off the globe, or half of one."""
    require_within(table, "latitude", latitude, -90, 90)
    require_within(table, "longitude", longitude, -180, 180)
    half = np.isnan(latitude) != np.isnan(longitude)
    if half.any():
        index = int(np.argmax(half))
        field = "latitude" if np.isnan(latitude[index]) else "longitude"
        raise FieldError(table, index, field, "it is missing; give both coordinates or neither.")
