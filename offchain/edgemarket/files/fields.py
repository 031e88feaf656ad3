"""The fields of each table, and the handling of unknown or misspelt field names."""

import difflib
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from edgemarket.files.source import Origin, warn
from edgemarket.model.validation import quoted

Kind = Literal["text", "number", "list"]


@dataclass(frozen=True)
class Layout:
    """The fields of one table. Those not in `required` may be left out or empty."""

    table: str
    required: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def fields(self) -> tuple[str, ...]:
        return self.required + self.optional


class ParsedTable(NamedTuple):
    """The columns read from a file, and their origin for error messages."""

    origin: Origin
    columns: dict[str, Any]


MARKET = Layout(
    "market",
    ("mu", "noise"),
    (
        "rendering_price_band",
        "bandwidth_price_band",
        "rendering_cost_per_km",
        "bandwidth_cost_per_km",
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
    "lng": "longitude",
    "wallet": "address",
    "walletaddress": "address",
    "rangekm": "radius_km",
    "reachkm": "radius_km",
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
)
_MAX_NAMES_SHOWN = 12


def kind_of(field: str) -> Kind:
    """Whether a field holds text, a number or a list."""
    if field in ("id", "site_id", "address", "user", "station", "solver"):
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
    letters, known = letters_of(name), {letters_of(field): field for field in fields}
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
    one_cell = " (all costs in one list, in the stations' order)" * field.endswith("_costs")
    return (
        f"there is no such field; rename it to '{field}'{one_cell}, or start its name with _ to "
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
