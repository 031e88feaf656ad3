"""Reads and decodes files, and describes places in them for error messages."""

import codecs
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from edgemarket.model.arguments import wrong_type
from edgemarket.model.errors import FieldError, InputError
from edgemarket.model.validation import RepeatError, quoted

MAX_BYTES = 256 << 20

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}


def require_path(name: str, path: object) -> None:
    """Refuse an argument that is neither text nor a path object."""
    if not isinstance(path.__fspath__() if isinstance(path, PathLike) else path, str):
        raise wrong_type(name, path, "the path of a file, as a str or a Path")


def name_of(path: str | Path) -> str:
    """The file's name as messages show it."""
    name = "standard input" if path == "-" else str(path)
    return name if name.isprintable() and name else repr(name)


def warn(file: str, message: str) -> None:
    """Warn that something in a file was ignored or assumed."""
    warnings.warn(f"{file}: {message}", stacklevel=2)


def read_bytes(path: str | Path) -> bytes:
    """The content of a file, or of standard input for "-"."""
    too_large = InputError(
        f"{name_of(path)} is above the limit of {MAX_BYTES >> 20} MiB; split the market, or give "
        "positions and a radius instead of cost lists."
    )
    try:
        if path == "-":
            data = sys.stdin.buffer.read(MAX_BYTES + 1)
        elif Path(path).stat().st_size > MAX_BYTES:
            raise too_large
        else:
            with Path(path).open("rb") as file:
                data = file.read(MAX_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:  # A NUL in the name is a ValueError.
        reason = getattr(error, "strerror", None) or "this is not a usable path"
        raise InputError(
            f"Cannot read {name_of(path)}: {reason}. Give the path of a readable file.",
            code="unreadable_file",
        ) from None
    if len(data) > MAX_BYTES:
        raise too_large
    return data


def decode(file: str, data: bytes, form: str) -> str:
    """Decode by the byte-order mark, or else as UTF-8, or else, with a warning, as Windows-1252."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(f"{file}, line {line}: a NUL byte is not text; save it as {form}.")
        if encoding == "Windows-1252":
            _warn_of_code_page(file, data, text)
        # DOS programs end a file with Ctrl-Z.
        text = text.lstrip("\ufeff").rstrip("\x1a")
        if not text or text.isspace():
            raise InputError(f"{file} is empty; save it again as {form}.")
        return text
    raise InputError(f"{file} is not text in UTF-8, UTF-16 or Windows-1252; save it as {form}.")


def _warn_of_code_page(file: str, data: bytes, text: str) -> None:
    """Warn that the code page is a guess, with a sample to check. Refuse mixed encodings."""
    as_utf8 = data.decode(errors="replace")
    invalid = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) > 2 * invalid:
        line = as_utf8.count("\n", 0, as_utf8.index("\ufffd")) + 1
        raise InputError(
            f"{file}, line {line}: the encoding is ambiguous, as this line is not UTF-8 and other "
            "text is; retype its accented letters, and save the file as UTF-8."
        )
    at = as_utf8.index("\ufffd")
    sample = quoted(text[max(0, at - 8) : at + 8])
    warn(file, f"read as Windows-1252; if {sample} looks wrong, save the file as UTF-8.")


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return (encoding,)
    # Unmarked UTF-16 shows in the zero byte beside each Latin letter.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > len(data[:4096]) // 8:
        return ("UTF-16-BE" if even > odd else "UTF-16-LE",)
    return "UTF-8", "Windows-1252"


@dataclass(frozen=True)
class Origin:
    """Where a table came from. A spreadsheet has its own row numbers; JSON counts from 1."""

    file: str
    table: str
    ids: Sequence[object] = ()
    row_numbers: Sequence[int] | None = None
    row_word: str = "row"

    def row(self, index: int) -> str:
        if self.row_numbers is None:
            return f"{self.table} row {index + 1}"
        return f"{self.row_word} {self.row_numbers[index]}"

    def place(self, index: int | None, field: str) -> str:
        parts = [self.file]
        if index is not None and (self.row_numbers is None or self.row_numbers[index] > 0):
            name = self.ids[index] if index < len(self.ids) else None
            named = isinstance(name, str) and name and field != "id"
            parts.append(self.row(index) + (f" (id {quoted(str(name), 42)})" if named else ""))
        elif self.table and self.row_numbers is None:
            parts.append(self.table)
        return ", ".join([*parts, f"field {quoted(field, 42)}"] if field else parts)


@contextmanager
def located(*origins: Origin) -> Iterator[None]:
    """Add the file and the row to any FieldError about these tables."""
    try:
        yield
    except FieldError as error:
        origin = next((origin for origin in origins if origin.table == error.table), None)
        if origin is None:
            raise
        message = f"{origin.place(error.index, error.field)}: {error.problem}"
        if isinstance(error, RepeatError):
            message += f" It first appears in {origin.row(error.first)}."
        raise InputError(message, code=error.code) from None
