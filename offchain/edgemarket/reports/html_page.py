"""What the audit page and the result page share. It imports nothing that knows a chain."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from edgemarket import __version__
from edgemarket.model.result import relative_gap
from edgemarket.reports import drawings
from edgemarket.reports.summary import figure
from edgemarket.reports.text import printable
from edgemarket.reports.unit_names import Units

_LAST_DATE = 253_402_300_799
_STYLE, _SCRIPT = (
    (resources.files("edgemarket.reports") / "page" / name).read_text("utf-8")
    for name in ("page.css", "table.js")
)


def _hash_source(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


# The same for every page. Each carries it in a meta element; a server can send it as a header.
CONTENT_SECURITY_POLICY = (
    f"default-src 'none'; style-src {_hash_source(_STYLE)}; script-src {_hash_source(_SCRIPT)}; "
    "base-uri 'none'; form-action 'none'"
)


def render(template: str, units: Units, **values: object) -> str:
    """Fill a template of the folder page/."""
    return _environment().get_template(template).render(units=units, **values)


def table_data(columns: Mapping[str, Sequence[object]]) -> dict[str, Any]:
    """Columns as table.js reads them. One that mostly repeats itself stores each value once."""
    data: dict[str, Any] = {}
    for field, column in columns.items():
        cells = [f"{cell:f}" if isinstance(cell, Decimal) else cell for cell in column]
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        if places.keys() <= {None, ""}:
            continue
        if 2 * len(places) < len(cells):
            data[field] = {"values": list(places), "places": [places[cell] for cell in cells]}
        else:
            data[field] = {"values": cells}
    return data


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("edgemarket.reports", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals.update(
        style=_STYLE,
        script=_SCRIPT,
        policy=CONTENT_SECURITY_POLICY,
        version=__version__,
        drawings=drawings,
        relative_gap=relative_gap,
    )
    environment.filters.update(
        figure=lambda value: figure(float(value)),
        exact=lambda value: f"{value:f}" if isinstance(value, Decimal) else str(value),
        whole=lambda count: f"{count:,}",
        counted=lambda count, noun: f"{count:,} {noun}{'s' * (count != 1)}",
        moment=_moment,
        share=drawings.share,
        printable=printable,
    )
    return environment


def _moment(timestamp: int) -> str:
    if timestamp > _LAST_DATE:
        return f"{timestamp} s after 1970"
    return f"{datetime.fromtimestamp(timestamp, UTC):%Y-%m-%d %H:%M:%S} UTC"
