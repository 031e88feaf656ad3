"""An audit as one HTML page that loads nothing."""

import base64
import hashlib
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from edgemarket import __version__
from edgemarket.audit.outcome import CHECKS, Audit, RoundAudit, StationLoad
from edgemarket.contract.records import Finding
from edgemarket.files.atomic import write_whole
from edgemarket.model.result import relative_gap
from edgemarket.reports import audit_drawings
from edgemarket.reports.summary import figure
from edgemarket.reports.text import printable

_LAST_DATE = 253_402_300_799


def write_page(path: str | Path, audit: Audit) -> None:
    """Write the report whole, or not at all."""
    assets = resources.files("edgemarket.reports") / "page"
    style, script = ((assets / name).read_text("utf-8") for name in ("audit.css", "table.js"))
    template = _environment().get_template("audit.html")
    page = template.render(
        audit=audit,
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_whole(path, page)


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
        claims=CHECKS,
        version=__version__,
        drawings=audit_drawings,
        relative_gap=relative_gap,
        table_of=_table,
    )
    environment.filters.update(
        figure=lambda value: figure(float(value)),
        exact=lambda coins: f"{coins:f}",
        whole=lambda count: f"{count:,}",
        moment=_moment,
        share=_share,
        label=_label,
        fullness=_fullness,
    )
    return environment


def _moment(timestamp: int) -> str:
    if timestamp > _LAST_DATE:
        return f"{timestamp} s after 1970"
    return f"{datetime.fromtimestamp(timestamp, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _share(part: float | Decimal, whole: float | Decimal | None) -> float:
    """A percentage for drawing, so never beyond the ends."""
    return round(min(100, max(0, 100 * float(part) / float(whole))), 2) if whole else 0


def _fullness(station: StationLoad) -> float:
    return max(
        _share(station.rendering, station.rendering_capacity),
        _share(station.bandwidth, station.bandwidth_capacity),
    )


def _label(station: StationLoad) -> str:
    return printable(station.name or str(station.station))


def _table(one: RoundAudit) -> dict[str, Any]:
    """The bids for table.js, by column, under BidRecord's names. A shared hash is stored once."""
    labels = {station.station: _label(station) for station in one.stations}
    faults, notices = _by_user(one.findings), _by_user(one.notices)
    hashes: dict[str | None, int] = {}
    columns = defaultdict(list)
    for record in one.allocations:
        row = record._asdict() | {
            "name": printable(record.name or ""),
            "station": labels.get(record.station or 0, str(record.station or "")),
            "bid_transaction": hashes.setdefault(record.bid_transaction, len(hashes)),
            "settle_transaction": hashes.setdefault(record.settle_transaction, len(hashes)),
            "fault": " ".join(faults[record.user]),
            "notice": " ".join(notices[record.user]),
        }
        del row["position"], row["noise_ratio"]  # The table does not show these.
        for name, value in row.items():
            columns[name].append(f"{value:f}" if isinstance(value, Decimal) else value)
    return {"count": len(one.allocations), "columns": columns, "hashes": list(hashes)}


def _by_user(remarks: Sequence[Finding]) -> dict[str | None, list[str]]:
    messages = defaultdict(list)
    for remark in remarks:
        messages[remark.user].append(remark.message)
    return messages
