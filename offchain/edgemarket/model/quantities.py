"""Durations and powers, given as numbers or as text with a unit. This module imports no numpy.

Only the ratios of powers matter, so plain numbers may be in any one unit. A power that names its
unit is converted to milliwatts, which makes the plain numbers beside it milliwatts too.
"""

import math
import re
from contextlib import suppress
from numbers import Real

from edgemarket.model.arguments import wrong_type
from edgemarket.model.errors import InputError

_SECONDS = {
    "ms|milliseconds?": 0.001,
    "s|secs?|seconds?": 1,
    "m|mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86_400,
    "w|weeks?": 604_800,
}
_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_DURATION_PART = rf"({_DECIMAL}) *({'|'.join(_SECONDS)})(?![a-z]) *"
_POWER = re.compile(rf"([+-]?{_DECIMAL}(?:[eE][+-]?[0-9]+)?)\s*([^\W\d]*)")
_LONGEST_TEXT = 100

_DECIBELS_OVER_A_MILLIWATT = {"dbm": 0, "dbmw": 0, "dbw": 30}
_MILLIWATTS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "\u03bcw": 1e-3, "nw": 1e-6, "pw": 1e-9}
POWER_UNITS = (*_DECIBELS_OVER_A_MILLIWATT, *_MILLIWATTS)
NOT_A_POWER = "dB is a ratio, not a power; give the power in dBm"


def parse_duration(name: str, value: object) -> float:
    """The seconds, 0 or more, in a number or in text such as "90", "30m", "2h" or "1h30m"."""
    wanted = "seconds, or a duration such as 30m, 2h, 1d or 1h30m"
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise wrong_type(name, value, wanted)
    seconds = math.nan
    with suppress(ValueError, OverflowError):
        seconds = float(value)
    if isinstance(value, str) and len(value) <= _LONGEST_TEXT:
        text = value.strip().lower()
        if re.fullmatch(f"(?:{_DURATION_PART})+", text):
            parts = re.findall(_DURATION_PART, text)
            seconds = round(sum(float(count) * _seconds_in(unit) for count, unit in parts), 9)
    if not seconds >= 0:  # The text is not shown: it may be a key pasted by mistake.
        raise InputError(f"`{name}` is not a duration; give {wanted}.")
    return seconds


def _seconds_in(unit: str) -> float:
    return next(seconds for names, seconds in _SECONDS.items() if re.fullmatch(names, unit))


def parse_power(name: str, value: object) -> float:
    """A plain number as it is, or text such as "-95 dBm" in milliwatts."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise wrong_type(name, value, 'a number, or text such as "-95 dBm"')
    try:
        return read_power(value if isinstance(value, str) else repr(float(value)))
    except (ValueError, OverflowError) as error:
        raise InputError(f"`{name}` is not usable: {error}.") from None


def power_unit(text: str) -> str:
    """The unit that ends text such as "-95 dBm", or "" if it does not look like a power."""
    match = re.search(r"(?i)(db[mw]*(/\w+)?|[munp\u00b5\u03bc]?w)\s*$", text[-_LONGEST_TEXT:])
    return match[1] if match else ""


def read_power(text: str) -> float:
    """Like `parse_power`, but a ValueError gives the problem and the fix, without a name."""
    typed = text.strip().replace("\u2212", "-").replace("\u2013", "-")
    match = _POWER.fullmatch(typed) if len(typed) <= _LONGEST_TEXT else None
    if match is None and "/" in power_unit(typed):
        raise ValueError(
            "this is a density; give the power in one unit of bandwidth, as -174 dBm/Hz is "
            "-114 dBm in a MHz"
        )
    if match is None:
        raise ValueError("this is not a power; write it like 5, 2e-10 or -95dBm")
    power = milliwatts(float(match[1]), match[2] or "mW")
    if power < 0:
        raise ValueError(
            f"a power cannot be negative; if it is in dBm, write {float(match[1]):g}dBm"
        )
    if power == math.inf:
        raise ValueError("this power is too large; write it like 5, 2e-10 or -95dBm")
    return power


def milliwatts(number: float, unit: str) -> float:
    """Convert a power. A ValueError says what is wrong with the unit."""
    key = unit.casefold()
    if key in _MILLIWATTS:
        return number * _MILLIWATTS[key]
    if key not in _DECIBELS_OVER_A_MILLIWATT:
        raise ValueError(
            NOT_A_POWER if key == "db" else "its unit is unknown; use dBm, dBW, mW or W"
        )
    exponent = (number + _DECIBELS_OVER_A_MILLIWATT[key]) / 10
    return math.inf if exponent > 300 else math.pow(10, exponent)


def mixes_scales(*powers: float) -> bool:
    """Whether one power looks like a plain number, such as 5, and another like one from dBm.

    No receiver sees more than -20 dBm (0.01 mW) together with a power that is 60 dB weaker.
    """
    positive = [power for power in powers if power > 0]
    return bool(positive) and max(positive) > max(0.01, 1e6 * min(positive))
