"""Turns the cells of a sheet's columns into text, numbers and lists, in the model's units."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from edgemarket.files import coordinates, fields, measures
from edgemarket.files.fields import Layout
from edgemarket.files.header import Column
from edgemarket.files.headings import POSITION_PARTS
from edgemarket.files.numerals import Cell, NumeralError, Numerals
from edgemarket.files.source import Origin, warn
from edgemarket.model.arrays import Floats
from edgemarket.model.errors import FieldError
from edgemarket.model.named_units import is_named_by_scenario
from edgemarket.model.parties import POWERS

Value = TypeVar("Value")

_MISSING = "it is missing; fill it in, or remove the row."
_LIMITS = {"latitude": 90, "longitude": 180}
_WITH_UNIT = re.compile(r"(.*[0-9])\s*([^\W\d_]+)")


class Cells:
    """The chosen columns of one sheet. However it gives positions, they become two columns here."""

    def __init__(
        self,
        layout: Layout,
        origin: Origin,
        chosen: dict[str, Column],
        rows: Sequence[Sequence[Cell]],
    ) -> None:
        self._layout, self._origin, self._chosen = layout, origin, dict(chosen)
        self._cells = {field: [row[each.place] for row in rows] for field, each in chosen.items()}
        self.units: dict[str, str] = {}
        self._join_positions()
        self._drop_other_meanings()

    @property
    def fields(self) -> list[str]:
        return list(self._cells)

    @property
    def places(self) -> set[int]:
        """The indices of the columns that are read."""
        return {column.place for column in self._chosen.values()}

    def _drop(self, *names: str) -> None:
        for name in names:
            self._chosen.pop(name, None)
            self._cells.pop(name, None)

    def _join_positions(self) -> None:
        axes = [self._chosen[axis].heading for axis in _LIMITS if axis in self._chosen]
        guessed = [axis.field for axis in axes if axis.is_guess]
        if len(guessed) == 1:
            self._drop(*guessed)
        if "position" in self._chosen and (len(axes) < 2 or guessed):
            self._split_positions(needed=self._layout.is_partial and len(guessed) < 2)
        for axis in _LIMITS:
            self._add_parts(axis)
        self._drop(*(part for part in POSITION_PARTS if part in self._cells))
        if len(guessed) == 2 and "latitude" in self._chosen:
            self._check_guessed_axes()

    def _split_positions(self, *, needed: bool) -> None:
        spelling = self._chosen["position"].heading.spelling
        try:
            pairs = self._each(
                self._chosen["position"].name,
                lambda cell: coordinates.split_position(cell, spelling),
                self._cells["position"],
            )
        except FieldError:
            if needed:
                raise
            return  # A column named Location may just as well hold the name of a place.
        self._drop(*_LIMITS)
        del self._cells["position"]
        for index, axis in enumerate(_LIMITS):
            self._cells[axis] = [pair[index] for pair in pairs]

    def _add_parts(self, axis: str) -> None:
        """Add the columns of minutes, seconds and side, if there are any, to the degrees."""
        if axis not in self._chosen:
            return
        heading, blank = self._chosen[axis].heading, [""] * len(self._cells[axis])
        names = [f"{axis}_{part}" for part in ("minutes", "seconds", "side")]
        if not (heading.is_whole_degrees or re.match("(?i)deg", heading.unit)):
            self._drop(*names[:2])
        if any(name in self._cells for name in names):
            self._cells[axis] = self._each(
                axis,
                partial(_joined, axis),
                self._cells[axis],
                *(self._cells.pop(name, blank) for name in names),
            )

    def _check_guessed_axes(self) -> None:
        """Columns X and Y are degrees in some exports, and metres on a grid in others."""
        names = " and ".join(repr(self._chosen[axis].name) for axis in reversed(_LIMITS))
        numerals = Numerals([*chain(*map(self._cells.__getitem__, _LIMITS))], point_by_default=True)
        try:
            fits = not any(
                (abs(self._numbers(axis, self._cells[axis], numerals)) > limit).any()
                for axis, limit in _LIMITS.items()
            )
        except FieldError:
            fits = self._layout.is_partial  # Then the cell is reported when it is read.
        if self._layout.is_partial and not fits:
            problem = f"{names} are not in degrees; {measures.EXPORT_IN_DEGREES}"
            raise FieldError(self._layout.table, None, "", problem)
        if not fits:
            self._drop(*_LIMITS)
        elif not self._layout.is_partial:
            warn(self._origin.file, f"read {names} as longitude and latitude, in degrees.")

    def _drop_other_meanings(self) -> None:
        """Leave out the columns whose names fit a field but whose content does not."""
        radius = self._chosen.get("radius_km")
        if radius and radius.heading.rank > 0:
            is_vague = not radius.heading.unit and radius.heading.spelling in ("coverage", "reach")
            if is_vague or "latitude" not in self._cells:
                self._drop("radius_km")
            elif radius.heading.is_guess:
                warn(self._origin.file, f"read {radius.name!r} as the radius.")
        addresses = self._cells.get("address", ())
        if self._layout.is_partial and not any(str(each).startswith("0x") for each in addresses):
            self._drop("address")  # These are street addresses.

    def settle_units(self, names: Sequence[str]) -> None:
        """Check the units in the header. A FieldError is about the header's row."""
        for field, (_, name, heading) in self._chosen.items():
            unit = heading.unit or self._implied_unit(field, names)
            if unit and field not in POSITION_PARTS:
                self.units[field] = unit
                try:
                    if not is_named_by_scenario(field):
                        measures.conversion(field, unit)
                except measures.UnitError as error:
                    raise FieldError(self._layout.table, 0, name, str(error)) from None

    def _implied_unit(self, field: str, names: Sequence[str]) -> str:
        _, name, heading = self._chosen[field]
        if heading.spelling == "rsrp":
            return "dBm"
        if field != "radius_km":
            return ""
        if all(cell == "" or _WITH_UNIT.fullmatch(str(cell)) for cell in self._cells[field]):
            return ""
        if heading.spelling != "range":
            raise FieldError(self._layout.table, 0, name, fields.misspelling(field))
        if not {"mcc", "radio"} & set(map(fields.letters_of, names)):
            warn(
                self._origin.place(None, name),
                "read in metres, as OpenCelliD gives it; if it is in km, rename it to 'radius_km'.",
            )
        return "m"

    def read(self, *, point_by_default: bool) -> dict[str, Any]:
        """The value of every cell, by field."""
        kinds = {field: fields.kind_of(field) for field in self._cells}
        single = [self._cells[field] for field, kind in kinds.items() if kind == "number"]
        numerals = Numerals(list(chain(*single)), point_by_default=point_by_default)
        lists = {
            field: [_entries(cell, numerals.mark) for cell in self._cells[field]]
            for field, kind in kinds.items()
            if kind == "list"
        }
        # Lists are typed or pasted as text, so their decimal mark need not be the sheet's.
        entries = list(chain.from_iterable(chain.from_iterable(lists.values())))
        listed = Numerals(entries, point_by_default=numerals.mark == ".")

        columns: dict[str, Any] = {}
        for field, kind in kinds.items():
            if kind == "text":
                columns[field] = self._texts(field)
            elif kind == "number":
                columns[field] = self._column(field, numerals)
            else:
                columns[field] = [
                    self._numbers(field, row, listed, index) if row else None
                    for index, row in enumerate(lists[field])
                ]
        return columns

    def _texts(self, field: str) -> list[str | None]:
        cells = self._cells[field]
        if field in self._layout.required and "" in cells and self._chosen[field].heading.rank == 0:
            raise FieldError(self._layout.table, cells.index(""), field, _MISSING)
        return [(cell or None) if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]

    def _column(self, field: str, numerals: Numerals) -> Floats:
        numbers = self._numbers(field, self._cells[field], numerals)
        missing = np.isnan(numbers)
        if field in self._layout.required and missing.any() and not self._layout.is_partial:
            raise FieldError(self._layout.table, int(missing.argmax()), field, _MISSING)
        if field in _LIMITS and (far := abs(numbers) > 360).any():
            problem = f"{numbers[far][0]:.15g} is not in degrees; {measures.EXPORT_IN_DEGREES}"
            raise FieldError(self._layout.table, int(far.argmax()), field, problem)
        if field == "radius_km" and self._chosen[field].heading.spelling == "range":
            # OpenCelliD and Mozilla give a range of 0 for a cell that was seen from one place only.
            numbers[(numbers == 0) & self._layout.is_partial] = math.nan
        return numbers

    def _numbers(
        self, field: str, cells: Sequence[Cell], numerals: Numerals, row: int | None = None
    ) -> Floats:
        """Parse a column of numbers or, if `row` is given, the list in that row's cell."""
        unit = "" if is_named_by_scenario(field) else self.units.get(field, "")
        convert = measures.conversion(field, unit) if unit else float
        numbers = numerals.read_plain(cells) or []
        if unit:
            numbers = list(map(convert, numbers))
        try:
            numbers.extend(
                self._number(field, cell, numerals, convert) for cell in cells[len(numbers) :]
            )
        except (NumeralError, measures.UnitError) as error:
            problem = str(error) if row is None else f"in entry {len(numbers) + 1}, {error}"
            index = len(numbers) if row is None else row
            raise FieldError(self._layout.table, index, field, problem) from None
        return np.array(numbers, dtype=np.float64)

    def _number(
        self, field: str, cell: Cell, numerals: Numerals, convert: measures.Conversion
    ) -> float:
        """One cell's number. A unit in the cell goes before the header's."""
        try:
            number = numerals.read(cell)
        except NumeralError as error:
            if field in _LIMITS and (angle := coordinates.degrees(field, str(cell))) is not None:
                # No coordinate is in the thousands, so 48.123 has only one reading here.
                return angle if re.search("[NSEW]", str(cell)) else convert(angle)
            if not (field in (*POWERS, "radius_km") and (match := _WITH_UNIT.fullmatch(str(cell)))):
                raise error from None
            self.units.setdefault(field, match[2])
            return measures.conversion(field, match[2])(numerals.read(match[1]))
        return number if str(cell).endswith("%") else convert(number)

    def _each(
        self, field: str, read: Callable[..., Value], *columns: Sequence[Cell]
    ) -> list[Value]:
        values: list[Value] = []
        try:
            values.extend(map(read, *columns))
        except NumeralError as error:
            raise FieldError(self._layout.table, len(values), field, str(error)) from None
        return values


def _joined(axis: str, degrees: Cell, minutes: Cell, seconds: Cell, side: Cell) -> Cell:
    return (
        "" if degrees == "" else coordinates.from_parts(axis, degrees, minutes, seconds, side=side)
    )


def _entries(cell: Cell, decimal_mark: str | None) -> list[Cell]:
    """The entries of a list in one cell: [1.5, null, 2], or 1,5; ; 2, or 1.5 null 2."""
    if not isinstance(cell, str):
        return [cell]
    text = cell.removeprefix("[").removesuffix("]").strip()
    if ";" in text or "|" in text:
        entries = text.replace("|", ";").split(";")
    elif ", " in text and "." not in text:
        entries = text.split(", ")
    elif "," in text and ("." in text or cell.startswith("[") or decimal_mark == "."):
        entries = text.split(",")
    else:
        entries = text.split()
    return list(map(str.strip, entries))
