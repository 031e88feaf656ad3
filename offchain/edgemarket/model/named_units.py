"""The units that a market names for rendering, bandwidth and money, and conversion into them."""

import re
from collections.abc import Mapping
from typing import Any

from edgemarket.model.errors import InputError
from edgemarket.model.validation import quoted

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "p": 1e15}
PREFIXED = re.compile(r"([kmgtp]?)(hz|flops|flop/s|bps|b/s|bit/s)")
_FAMILIES = {"flop/s": "flops", "b/s": "bps", "bit/s": "bps"}
_CURRENCIES = {"$": "usd", "\u20ac": "eur", "\u00a3": "gbp"}


def is_named_by_scenario(field: str) -> bool:
    """Whether the field is in the scenario's own units of rendering, bandwidth or money."""
    return field == "budget" or field.endswith(("_capacity", "_cost", "_costs"))


def in_named_units(
    names: dict[str, Any], source: str, columns: Mapping[str, Any], units: Mapping[str, str]
) -> dict[str, Any]:
    """The columns, with capacities, costs and budgets converted from `units` to the market's.

    `names` holds the market's fields. A unit that it does not name yet is added to it.
    """
    converted = dict(columns)
    for field, unit in units.items():
        if is_named_by_scenario(field):
            factor = _factor(names, f"{source}, field '{field}'", field, unit)
            converted[field] = [None if each is None else each * factor for each in columns[field]]
    return converted


def _factor(names: dict[str, Any], place: str, field: str, unit: str) -> float:
    def into(name: str, stated: str) -> float:
        names[name] = names.get(name) or stated
        if (factor := ratio(stated, names[name])) is None:
            raise InputError(
                f"{place}: it is in {quoted(stated)}, which cannot be converted to the market's "
                f"{name}, {quoted(names[name])}; use the same unit in both."
            )
        return factor

    resource = f"{field.partition('_')[0]}_unit"
    if re.fullmatch(r"(?i)db[mwi]?|%|pct|percent|[0-9,.' ]+s?|k|k?m|thousands|millions", unit):
        raise InputError(f"{place}: it cannot be in {quoted(unit)}; convert it to plain amounts.")
    if field.endswith("_capacity"):
        return into(resource, unit)
    money, *per = re.split(r"\s*/\s*|(?:^|\s+)per\s+", unit, maxsplit=1)
    if per and field == "budget":
        raise InputError(
            f"{place}: a budget is a sum for one round, not a rate in {quoted(unit)}; convert the "
            "values, and name only the currency."
        )
    factor = into("currency", money) if money else 1.0
    return factor / into(resource, per[0]) if per and per[0].casefold() != "unit" else factor


def ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`, such as 1000 for GHz and MHz; None if unrelated."""
    (size, family), (other_size, other_family) = _size(unit), _size(other)
    return size / other_size if family == other_family else None


def _size(unit: str) -> tuple[float, str]:
    key = unit.strip().casefold()
    if (match := PREFIXED.fullmatch(key)) and not unit.endswith(("Bps", "B/s")):  # not bytes
        return _PREFIXES[match[1]], _FAMILIES.get(match[2], match[2])
    return 1.0, _CURRENCIES.get(key, key)
