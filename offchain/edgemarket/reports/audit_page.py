"""An audit as one HTML page that loads nothing."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from edgemarket.audit.outcome import Audit, RoundAudit
from edgemarket.contract.records import Finding
from edgemarket.files.atomic import write_whole
from edgemarket.reports.audit_wording import check_lines, status_of, still_settling, units_of
from edgemarket.reports.drawings import Map, StationRow, map_of, price_charts
from edgemarket.reports.html_page import CONTENT_SECURITY_POLICY, render, table_data
from edgemarket.reports.text import printable

__all__ = ["CONTENT_SECURITY_POLICY", "audit_html", "write_page"]

# These keep a page to a few megabytes. Rounds beyond them get one line each, in the list of rounds.
_MOST_ROUNDS_IN_FULL = 30
_MOST_ROWS = 25_000

_COPIED_FIELDS = (
    "user",
    "outcome",
    "payment",
    "rendering",
    "bandwidth",
    "budget",
    "alpha",
    "beta",
    "signal_ratio",
    "gamma",
    "bid_transaction",
    "settle_transaction",
)


class _RoundInFull(NamedTuple):
    audit: RoundAudit
    is_open: bool
    stations: list[StationRow]
    drawn: Map | None
    table: dict[str, Any]


def write_page(path: str | Path, audit: Audit) -> None:
    """Write the report whole, or not at all."""
    write_whole(path, audit_html(audit))


def audit_html(audit: Audit) -> str:
    """The report, which works under CONTENT_SECURITY_POLICY."""
    faults: dict[str, list[tuple[int | None, Finding]]] = defaultdict(list)
    for one in reversed(audit.rounds):
        for finding in one.findings:
            faults[finding.check].append((one.round, finding))
    for finding in audit.findings:
        faults[finding.check].append((None, finding))
    finalised = [one for one in audit.rounds if one.status == "finalised"]
    return render(
        "audit.html",
        units_of(audit),
        audit=audit,
        checks=check_lines(audit),
        faults=faults,
        charts=price_charts({one.round: one.prices for one in finalised if one.prices}),
        in_full=_rounds_in_full(audit.rounds),
        status_of=status_of,
        still_settling=still_settling,
    )


def _rounds_in_full(rounds: Sequence[RoundAudit]) -> dict[int, _RoundInFull]:
    """The rounds to show in full, newest first. Those with faults have first call on the room."""
    newest = list(reversed(rounds))
    faulty = [one for one in newest if one.findings]
    finalised = [one for one in newest if one.status == "finalised"]
    opened = {one.round: one for one in (*faulty[:1], *finalised[:1], *newest[:1])}
    chosen = dict(opened)
    for one in (*faulty, *newest):
        wider = chosen | {one.round: one}
        rows = sum(len(each.allocations) + len(each.stations) for each in wider.values())
        if one.round not in chosen and (len(wider) > _MOST_ROUNDS_IN_FULL or rows > _MOST_ROWS):
            break
        chosen = wider
    return {one.round: _in_full(one, one.round in opened) for one in newest if one.round in chosen}


def _in_full(one: RoundAudit, is_open: bool) -> _RoundInFull:
    stations = [
        StationRow(
            each.station,
            printable(each.name or str(each.station)),
            each.users,
            each.rendering,
            each.bandwidth,
            each.rendering_capacity,
            each.bandwidth_capacity,
            each.payments,
            each.position,
        )
        for each in one.stations
    ]
    rows, labels = one.allocations, {each.number: each.label for each in stations}
    faults, notices = _by_user(one.findings), _by_user(one.notices)
    columns = {field: [getattr(row, field) for row in rows] for field in _COPIED_FIELDS} | {
        "name": [printable(row.name or "") for row in rows],
        "station": [labels.get(row.station or 0, str(row.station or "")) for row in rows],
        "fault": [" ".join(faults[row.user]) for row in rows],
        "notice": [" ".join(notices[row.user]) for row in rows],
    }
    drawn = map_of(stations, [(row.position, row.station) for row in rows])
    return _RoundInFull(one, is_open, stations, drawn, table_data(columns))


def _by_user(remarks: Sequence[Finding]) -> dict[str | None, list[str]]:
    messages = defaultdict(list)
    for remark in remarks:
        messages[remark.user].append(printable(remark.message))
    return messages
