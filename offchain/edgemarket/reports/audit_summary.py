"""An audit, as a person reads it in a terminal."""

from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from edgemarket.audit.outcome import CHECKS, Audit, RoundAudit
from edgemarket.contract.records import Finding
from edgemarket.model.result import relative_gap
from edgemarket.reports.summary import figure
from edgemarket.reports.text import terminal_text

_STYLES = {"passed": "green", "failed": "bold red", "skipped": "dim"}
_MOST_FAULTS = 10


def audit_summary(audit: Audit) -> RenderableType:
    """The verdict, each check, each round's outcome, and the first faults and notices."""
    verdict = Text(f"Audit {audit.verdict}", f"bold {_STYLES[audit.verdict]}")
    place = f"Contract {audit.contract}, chain {audit.chain_id}, block {audit.block}"
    checks = Table.grid(padding=(0, 2))
    for name, outcome in audit.checks.items():
        checks.add_row(Text(outcome, _STYLES[outcome]), Text(CHECKS[name]))
    if audit.checks["inputs"] == "skipped":
        checks.add_row("", Text("These three need a settled round, and --scenario.", "dim"))
    funds = ", ".join(f"{name} {figure(float(v))}" for name, v in audit.funds._asdict().items())
    rounds = [line for one in audit.rounds for line in _round(one)]
    return Group(
        verdict,
        Text(place),
        "",
        checks,
        "",
        Text(f"Funds: {funds}."),
        *_remarks(audit.findings, audit.notices),
        *(rounds or [Text("No round has been opened yet.")]),
    )


def _round(one: RoundAudit) -> Iterator[Text]:
    yield Text(f"Round {one.round}, {one.status}", "bold")
    served = f"{one.served:,} of {len(one.allocations):,} bids served"
    if one.prices is None or one.status == "expired":
        yield Text(f"  Live bids: {len(one.allocations):,}.")
    else:
        rendering, bandwidth = map(figure, one.prices)
        yield Text(f"  Prices: rendering {rendering}, bandwidth {bandwidth}; {served}.")
    money = (f"{name} {figure(float(v))}" for name, v in one.money._asdict().items() if v)
    if one.money.budgets:
        yield Text(f"  Money: {', '.join(money)}.")
    if one.profit is not None:
        yield Text(f"  Profit: {figure(one.profit)}.")
    if one.profit is not None and one.upper_bound is not None:
        gap = relative_gap(one.profit, one.upper_bound)
        yield Text(f"  Upper bound: {figure(one.upper_bound)} (proven gap {gap:.3%}).")
    yield from _remarks(one.findings, one.notices)


def _remarks(findings: Sequence[Finding], notices: Sequence[Finding]) -> Iterator[Text]:
    for finding in findings[:_MOST_FAULTS]:
        subject = f" at {finding.user}" if finding.user else ""
        yield terminal_text(f"  Fault{subject}: {finding.message}", "red")
    if len(findings) > _MOST_FAULTS:
        yield Text(f"  ... and {len(findings) - _MOST_FAULTS:,} more, listed by --json.", "red")
    if fitting := sum(notice.user is not None for notice in notices):
        count = f"{fitting:,} unserved user{'s' * (fitting > 1)}"
        yield Text(f"  Notice: {count} would have fitted; --html and --json say where.", "yellow")
    for notice in notices:
        if notice.user is None:
            yield terminal_text(f"  Notice: {notice.message}", "yellow")
