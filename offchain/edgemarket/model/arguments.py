"""Checks on the arguments of public functions. No message shows a value that could be a key."""

import math
from numbers import Integral, Real
from typing import Any

from edgemarket.model.errors import InputError


def wrong_type(name: str, value: object, wanted: str) -> InputError:
    """The error for an argument of the wrong type. `wanted` completes "give ..."."""
    found = "None" if value is None else f"of type {type(value).__name__}"
    return InputError(f"`{name}` is {found}; give {wanted}.", code="wrong_type")


def require_type(name: str, value: object, kind: Any, wanted: str) -> None:
    """Refuse a value that is not an instance of `kind`, which may be a union."""
    if not isinstance(value, kind):
        raise wrong_type(name, value, wanted)


def whole_number(name: str, value: object, lowest: int, highest: float = math.inf) -> int:
    """The value as an int, if it is a whole number within the range."""
    span = f"from {lowest:,} to {highest:,}" if highest < math.inf else f"of {lowest:,} or more"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise wrong_type(name, value, f"a whole number {span}")
    if not lowest <= int(value) <= highest:
        raise InputError(f"`{name}` is out of range; give a whole number {span}.")
    return int(value)


def seconds(name: str, value: object) -> float:
    """The value as a float, if it is a number of seconds above 0."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong_type(name, value, "a number of seconds")
    if not float(value) > 0:
        raise InputError(f"`{name}` is {float(value):g}; give a number of seconds above 0.")
    return float(value)


def require_function(name: str, value: object) -> None:
    """Refuse an optional callback that cannot be called."""
    if not (value is None or callable(value)):
        raise wrong_type(name, value, "a function")
