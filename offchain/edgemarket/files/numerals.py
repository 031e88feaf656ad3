"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence

from edgemarket.model.validation import quoted

Cell = str | float

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_NO_VALUE = ("", "null", "na", "n/a")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("%"), ord("9") + 1)}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
# 1.234 is one and a bit, or else over a thousand. Any other number reads only one way.
_AMBIGUOUS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _numeral(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}([{_OTHER_MARK[mark]} '])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    digits = rf"(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[+-]?(?:{digits}){_EXPONENT}")


_NUMERALS = {mark: _numeral(mark) for mark in _OTHER_MARK}


class NumeralError(ValueError):
    """A cell is not a number, or is ambiguous. The message gives the problem and the fix."""


class Numerals:
    """Parses the numbers of one sheet, inferring the decimal mark from all of its cells."""

    def __init__(self, cells: Sequence[Cell], *, point_by_default: bool) -> None:
        text = "\n".join([cell for cell in cells if isinstance(cell, str)])
        text = text if text.isascii() else text.translate(_TYPOGRAPHY)
        marks = [mark for mark in _OTHER_MARK if mark in text and _shows_decimal(text, mark)]
        if not marks and point_by_default:
            marks = ["."]
        self.mark = marks[0] if len(marks) == 1 else None
        self._groups = self.mark is not None and _shows_grouping(text, self.mark)

    def read_plain(self, cells: Sequence[Cell]) -> list[float] | None:
        """Parse a whole column quickly; None unless it has only digits and the decimal mark."""
        try:
            text = "\n".join(cells)  # type: ignore[arg-type]
            if not re.fullmatch(rf"[0-9eE+\-\n{self.mark or ''}]*", text):
                return None
            lines = text.replace(",", ".").split("\n")
            numbers = [float(line or "nan") for line in lines]
        except (TypeError, ValueError):
            return None
        return numbers if len(numbers) == len(cells) else None

    def read(self, cell: Cell) -> float:
        """One cell's number; NaN if it is empty."""
        if not isinstance(cell, str):
            return cell
        if cell.lower() in _NO_VALUE:
            return math.nan
        typed = cell.translate(_TYPOGRAPHY)
        text = typed.removesuffix("%").rstrip()
        marks = [mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(text)]
        if not marks:
            raise NumeralError(_not_a_number(cell))
        mark = self._decimal_mark(text) if re.fullmatch(_AMBIGUOUS, text) else marks[0]
        plain = re.sub(f"[{_OTHER_MARK[mark]} ']", "", text).replace(mark, ".")
        if not typed.endswith("%"):
            return float(plain)
        return float(plain) / 100 if "e" in plain.lower() else float(plain + "e-2")

    def _decimal_mark(self, text: str) -> str:
        written = text[-4]
        if self.mark is not None and (written == self.mark or self._groups):
            return self.mark
        why = (
            f"other cells have a decimal {_MARK_NAMES[self.mark]}"
            if self.mark
            else "the other cells do not settle it"
        )
        whole = text.replace(written, "")
        decimal = text.replace(written, self.mark or written) + "0"
        raise NumeralError(
            f"{text!r} is ambiguous: its {_MARK_NAMES[written]} may mark decimals or thousands, "
            f"and {why}; write {decimal} or {whole}."
        )


def _shows_decimal(text: str, mark: str) -> bool:
    whole = rf"[+-]?[0-9{_OTHER_MARK[mark]} ']*"
    pattern = rf"^(?!{_AMBIGUOUS} ?%?$){whole}[{mark}][0-9]+{_EXPONENT} ?%?$"
    return re.search(pattern, text, re.MULTILINE) is not None


def _shows_grouping(text: str, mark: str) -> bool:
    other = _OTHER_MARK[mark]
    return other in text and re.search(rf"[{other}][0-9]{{3}}[.,][0-9]", text) is not None


def _not_a_number(cell: str) -> str:
    if re.fullmatch(r"(?i)[+-]?(nan|inf|infinity|\u221e)", cell):
        return f"{cell} is not allowed; give a finite number, or nothing where none is needed."
    if re.match(r"[0-9]{1,4}([-./])[0-9]{1,2}\1[0-9]{2}|[0-9]{1,2}[-.] ?[A-Za-z]{3}$", cell):
        return (
            f"{quoted(cell)} is a date, which a spreadsheet may have made of a number; format the "
            "column as numbers and type it again."
        )
    if cell.startswith(("#", "=")):
        return f"{quoted(cell)} is a formula without a value; fix it, or type the number."
    return f"{quoted(cell)} is not a number; write it like 12.5 or -3, without any unit."
