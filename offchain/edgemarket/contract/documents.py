"""Records as JSON. A double cannot hold every sum of money, so each also comes as exact text."""

import dataclasses
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

Document = dict[str, Any]


def as_document(fields: Mapping[str, Any]) -> Document:
    """The fields as plain JSON values. Beside each Decimal stands its text, as NAME_exact."""
    document = {}
    for name, value in fields.items():
        document[name] = _plain(value)
        if isinstance(value, Decimal):
            document[f"{name}_exact"] = f"{value:f}"
    return document


def _plain(value: Any) -> Any:
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Decimal):
        return float(value)
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return as_document(vars(value))
    if hasattr(value, "_asdict"):
        return as_document(value._asdict())
    return as_document(value) if isinstance(value, Mapping) else [_plain(each) for each in value]
