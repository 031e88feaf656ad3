"""Tables as pandas DataFrames, and as HTML for a notebook. Only making a frame imports pandas."""

import html
import math
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from edgemarket.model.arguments import wrong_type
from edgemarket.model.errors import InputError, OperationError
from edgemarket.model.validation import quoted

if TYPE_CHECKING:
    from pandas import DataFrame

_ROWS_SHOWN = 10
_LONGEST_TEXT = 60


def is_frame(value: object) -> bool:
    """Whether this is a DataFrame. If pandas is not imported, it cannot be one."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def new_frame(columns: Mapping[str, Any]) -> "DataFrame":
    """A DataFrame with a copy of these columns."""
    try:
        import pandas
    except ImportError:
        raise OperationError(
            "This needs pandas; install it with: pip install pandas. It is also edgemarket's "
            "optional extra, edgemarket[pandas].",
            code="missing_package",
        ) from None
    return pandas.DataFrame(
        {name: list(each) if isinstance(each, tuple) else each for name, each in columns.items()}
    )


def plain_columns(frame: "DataFrame") -> list[tuple[str, list[Any]]]:
    """Each column's name and Python values, with None for a missing one. A named index counts."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    return [
        (
            str(name),
            [
                None if gap else _plain(each)
                for each, gap in zip(column, column.isna(), strict=True)
            ],
        )
        for name, column in frame.items()
    ]


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def named_columns(frame: Any, required: Sequence[str], optional: Sequence[str]) -> dict[str, Any]:
    """The columns of a DataFrame that have these exact names. Others give a warning."""
    if not is_frame(frame):
        raise wrong_type("frame", frame, "a pandas DataFrame")
    listed = plain_columns(frame)
    columns, known = dict(listed), (*required, *optional)
    if len(columns) < len(listed):
        raise InputError("`frame` has two columns of one name; keep one.")
    fix = "rename its columns, or let load_scenario read it, which knows other names and units"
    if absent := [name for name in required if name not in columns]:
        raise InputError(f"`frame` lacks {', '.join(absent)}; {fix}.")
    others = [name for name in columns if name not in known and not name.startswith("_")]
    for name in others:
        for field in optional:
            if field not in columns and name.lower().startswith(
                field[: 3 if field[0] == "l" else 6]
            ):
                raise InputError(f"`frame` has {quoted(name)} instead of '{field}'; {fix}.")
    if others:
        warnings.warn(f"Ignored the columns {', '.join(map(quoted, others))}.", stacklevel=3)
    return {name: columns[name] for name in known if name in columns}


def as_name(value: object) -> Any:
    """An id as text. pandas makes whole numbers of ids such as 7, and floats if one is missing."""
    is_whole = isinstance(value, int) or (isinstance(value, float) and value.is_integer())
    return (
        f"{value:.0f}"
        if is_whole and isinstance(value, float)
        else str(value)
        if is_whole
        else value
    )


def html_table(caption: str, columns: Mapping[str, Any]) -> str:
    """The first rows of a table, leaving out columns that are empty in them."""
    count = len(next(iter(columns.values())))
    cells = {name: list(map(_text, each[:_ROWS_SHOWN])) for name, each in columns.items()}
    cells = {name: texts for name, texts in cells.items() if any(texts) or count == 0}
    rows = [("th", list(cells)), *(("td", row) for row in zip(*cells.values(), strict=True))]
    body = "".join(
        f"<tr>{''.join(f'<{tag}>{html.escape(text)}</{tag}>' for text in row)}</tr>"
        for tag, row in rows
    )
    if count > _ROWS_SHOWN:
        caption += f" The first {_ROWS_SHOWN} rows are shown."
    # The classes stop a notebook from typesetting text between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(caption)}</p>'
        f"<table>{body}</table></div>"
    )


def _text(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"{len(value):,} costs"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.7g}"
    text = "" if value is None else str(value)
    text = text if text.isprintable() else repr(text)[1:-1]
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "..."
