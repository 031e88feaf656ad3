"""The fields of each table, and the handling of unknown or misspelt field names."""

import difflib
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from edgemarket.files.source import Origin, warn
from edgemarket.model.limits import MAX_ROWS
from edgemarket.model.parties import POWERS, UNIT_NAMES
from edgemarket.model.validation import quoted

Kind = Literal["text", "number", "list"]


@dataclass(frozen=True)
class Layout:
    """The fields of one table. Those not in `required` may be left out or empty.

    A partial table is a site list: its gaps are filled later, and it may have any other columns.
    """

    table: str
    required: tuple[str, ...]
    optional: tuple[str, ...]
    is_partial: bool = False

    @property
    def fields(self) -> tuple[str, ...]:
        return self.required + self.optional

    @property
    def max_rows(self) -> int:
        """A site list may cover a whole country, because an area is chosen from it later."""
        return max(MAX_ROWS.values()) if self.is_partial else MAX_ROWS[self.table]


class ParsedTable(NamedTuple):
    """The columns read from a file, their origin for messages, and the units that they stated."""

    origin: Origin
    columns: dict[str, Any]
    units: dict[str, str]


MARKET = Layout(
    "market",
    ("mu", "noise"),
    (
        "rendering_price_band",
        "bandwidth_price_band",
        "rendering_cost_per_km",
        "bandwidth_cost_per_km",
        *UNIT_NAMES,
    ),
)
STATIONS = Layout(
    "stations",
    ("id", "rendering_capacity", "bandwidth_capacity", "rendering_cost", "bandwidth_cost"),
    ("latitude", "longitude", "radius_km"),
)
USERS = Layout(
    "users",
    ("id", "budget", "alpha", "beta", "signal", "interference"),
    ("gamma", "address", "latitude", "longitude", "rendering_costs", "bandwidth_costs"),
)

_SYNONYMS = {
    "wallet": "address",
    "walletaddress": "address",
    "\N{GREEK SMALL LETTER GAMMA}": "gamma",
}
_NOT_MISSPELLINGS = (
    "altitude",
    "attitude",
    "ipaddress",
    "macaddress",
    "band",
    "bandwidth",
    "rendering",
    "radio",
)
_MAX_NAMES_SHOWN = 12


def kind_of(field: str) -> Kind:
    """Whether a field holds text, a number or a list."""
    if field in ("id", "address", "user", "station", "solver", *UNIT_NAMES):
        return "text"
    return "list" if field.endswith(("_costs", "_band")) else "number"


def is_comment(name: str) -> bool:
    """Whether a name starts with an underscore, which skips the field without a warning."""
    return name.startswith("_")


def letters_of(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name[:200]).casefold()))


def intended_field(name: str, fields: Collection[str]) -> str | None:
    """The field that a name seems to misspell, shorten or extend, if there is one."""
    letters = letters_of(name)
    known = {letters_of(field): field for field in fields if field not in UNIT_NAMES}
    if "radius_km" in fields and letters.startswith("radius"):
        return "radius_km"
    if _SYNONYMS.get(letters) in fields:
        return _SYNONYMS[letters]
    if len(letters) < 2 or letters in _NOT_MISSPELLINGS:
        return None
    close = difflib.get_close_matches(letters, known, n=1, cutoff=0.8)
    shortened = [word for word in known if len(letters) > 2 and word.startswith(letters)]
    lengthened = [
        word for word in known if word not in ("id", "address") and letters.startswith(word)
    ]
    return next((known[word] for word in close + shortened + lengthened), None)


def misspelling(field: str) -> str:
    """The error text for a name that resembles this absent field."""
    if field == "radius_km":
        return (
            "its unit is not clear; rename it to 'radius_m' if it is in metres or to 'radius_km' "
            "if it is in km, or start its name with _ to have it skipped."
        )
    remark = " (all costs in one list, in the stations' order)" * field.endswith("_costs")
    if field in POWERS:
        remark = f" (or '{field}_dbm' if it is in dBm)"
    return (
        f"there is no such field; rename it to '{field}'{remark}, or start its name with _ to "
        "have it skipped."
    )


def warn_of_ignored(origin: Origin, noun: str, names: Sequence[str]) -> None:
    """Warn about the columns or fields that were not read."""
    if names:
        shown = ", ".join(quoted(name, 42) for name in names[:_MAX_NAMES_SHOWN])
        more = len(names) - _MAX_NAMES_SHOWN
        rest = f" and {more:,} more" if more > 0 else ""
        plural = "s" * (len(names) > 1)
        warn(origin.place(None, ""), f"ignored the {noun}{plural} {shown}{rest}.")
