"""A list of positions with whatever else is known of them, for `generate` to complete."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgemarket.model import validation
from edgemarket.model.arrays import Flags, Floats, Indices
from edgemarket.model.errors import InputError

_PREFIXES = {"stations": "bs", "users": "msu"}


@dataclass(frozen=True, eq=False)
class SiteList:
    """Stations or users, by column. NaN or None marks a value that is not given.

    `source` names the file, and is empty for bare positions. `units` has those that it stated.
    """

    table: str
    source: str
    columns: Mapping[str, Any]
    units: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.columns["latitude"])

    def __repr__(self) -> str:
        return f"<{len(self):,} {self.table} from {self.source}, with {', '.join(self.columns)}>"

    @property
    def positions(self) -> Floats:
        """Rows of latitude and longitude."""
        return np.column_stack([self.columns["latitude"], self.columns["longitude"]])

    def given(self, name: str) -> Floats:
        """A column of numbers, which is all NaN if the list lacks it."""
        return np.array(self.columns.get(name, np.full(len(self), np.nan)), dtype=np.float64)

    def take(self, rows: Flags | Indices) -> "SiteList":
        """The list of these rows only."""
        return replace(self, columns={name: each[rows] for name, each in self.columns.items()})

    def without_repeats(self) -> "SiteList":
        """Keep one of the named rows that agree in every field, as a site's antennas may."""
        names = self.columns.get("id", ())
        counts = Counter(filter(None, names))
        repeated = [row for row, name in enumerate(names) if counts[name] > 1]
        # As text, one NaN equals another.
        cells = (map(repr, column[repeated].tolist()) for column in self.columns.values())
        keep, first = np.ones(len(self), dtype=np.bool_), dict[tuple[str, ...], int]()
        for row, *values in zip(repeated, *cells, strict=True):
            keep[row] = first.setdefault(tuple(values), row) == row
        return self.take(keep)


def as_site_list(table: str, positions: "ArrayLike | SiteList | None") -> SiteList | None:
    """Check the `station_positions` or `user_positions` that a caller gave."""
    name = f"`{table[:-1]}_positions`"
    if isinstance(positions, SiteList) and positions.table != table:
        raise InputError(f'{name} is a list of {positions.table}; load it as "{table}".')
    if positions is None or isinstance(positions, SiteList):
        return positions
    fix = f"Give {name} as one or more rows of a latitude and a longitude, or from load_sites."
    try:
        rows = np.array(positions, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(fix, code="wrong_type") from None
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) == 0 or np.isnan(rows).any():
        raise InputError(fix)
    validation.require_positions(table, rows[:, 0], rows[:, 1])
    return SiteList(table, "", {"latitude": rows[:, 0], "longitude": rows[:, 1]})


def unique_names(table: str, names: Sequence[str | None]) -> list[str]:
    """Name each unnamed row by its number, and add -2, -3 and so on to a repeated name."""
    given, taken, result = set(names), set(), []
    copies: Counter[str] = Counter()
    for number, name in enumerate(names, 1):
        unique = stem = name or f"{_PREFIXES[table]}-{number}"
        while unique in taken or (unique != name and unique in given):
            copies[stem] += 1
            unique = f"{stem}-{copies[stem] + 1}"
        taken.add(unique)
        result.append(unique)
    return result
