"""Decides which column of a sheet holds which field."""

from collections.abc import Sequence
from typing import NamedTuple

from edgemarket.files import fields
from edgemarket.files.fields import Layout
from edgemarket.files.headings import Heading, heading_of
from edgemarket.files.measures import EXPORT_IN_DEGREES
from edgemarket.files.source import Origin, warn
from edgemarket.model.errors import FieldError

_PROJECTED = ("easting", "northing", "sitengr", "ngr", "xlambert93", "utmx", "rechtswert")


class Column(NamedTuple):
    """Where a field stands in each row, its name there, and what that name means."""

    place: int
    name: str
    heading: Heading


def choose_columns(layout: Layout, names: Sequence[str]) -> dict[str, Column]:
    """For each field, the column with its best spelling."""
    chosen: dict[str, Column] = {}
    for place, name in enumerate(names):
        if (heading := heading_of(name, layout.fields)) is None:
            continue
        rival = chosen.get(heading.field)
        if rival and rival.heading[1:] == heading[1:] and heading.rank == 0:
            problem = f"columns {rival.place + 1} and {place + 1} both have this name; keep one."
            raise FieldError(layout.table, 0, heading.field, problem)
        if rival is None or _preference(heading) < _preference(rival.heading):
            chosen[heading.field] = Column(place, name, heading)
    return chosen


def _preference(heading: Heading) -> tuple[bool, int, bool]:
    # A radius that states its unit is better than one that does not.
    return heading.field == "radius_km" and not heading.unit, heading.rank, bool(heading.unit)


def require_columns(
    origin: Origin, layout: Layout, names: Sequence[str], found: Sequence[str]
) -> None:
    """Refuse a header that lacks a required field, or seems to misspell an absent one."""
    for name in names:
        if name and not fields.is_comment(name) and not heading_of(name, layout.fields):
            intended = fields.intended_field(name, layout.fields)
            if not intended or intended in found:
                continue
            if layout.is_partial and intended not in layout.required:
                warn(origin.place(0, name), f"ignored, because {fields.misspelling(intended)}")
            else:
                raise FieldError(layout.table, 0, name, fields.misspelling(intended))
    for field in layout.required:
        if field not in found and field != "id":
            raise FieldError(layout.table, 0, field, _absence(layout, names, found))


def _absence(layout: Layout, names: Sequence[str], found: Sequence[str]) -> str:
    if layout.is_partial and is_projected(names):
        return f"the positions are on a national grid; {EXPORT_IN_DEGREES}"
    problem = f"this column is missing; {layout.table} need {', '.join(layout.required)}."
    if "latitude" in found and not layout.is_partial:
        problem += (
            " The command edgemarket generate draws missing values, if you give it this file as "
            f"its {layout.table[:-1]} positions."
        )
    return problem


def is_projected(names: Sequence[object]) -> bool:
    """Whether a row names the coordinates of a national grid."""
    return any(fields.letters_of(str(name)).startswith(_PROJECTED) for name in names)
