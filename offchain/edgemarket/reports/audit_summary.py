"""An audit, as a person reads it in a terminal."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from edgemarket.audit.outcome import Audit, RoundAudit
from edgemarket.contract.records import Finding
from edgemarket.model.result import relative_gap
from edgemarket.reports.audit_wording import NO_SCENARIO, check_lines, status_of, units_of
from edgemarket.reports.summary import figure
from edgemarket.reports.text import terminal_text
from edgemarket.reports.unit_names import Units

_STYLES = {"passed": "green", "failed": "bold red", "skipped": "dim"}
_MOST_FAULTS = 10
_MOST_ROUNDS = 20


def audit_summary(audit: Audit) -> RenderableType:
    """The verdict, each check, the rounds' outcomes, and the first faults and notices."""
    verdict = Text(f"Audit {audit.verdict}", f"bold {_STYLES[audit.verdict]}")
    place = f"Contract {audit.contract}, chain {audit.chain_id}, block {audit.block}"
    checks, units = Table.grid(padding=(0, 2)), units_of(audit)
    for line in check_lines(audit):
        checks.add_row(Text(line.outcome, _STYLES[line.outcome]), Text(line.headline))
        if line.caveat:
            caveat = "It needs the provider's file: add --scenario."
            checks.add_row("", Text(caveat if line.caveat == NO_SCENARIO else line.caveat, "dim"))
    funds = (f"{name} {_money(amount, units)}" for name, amount in audit.funds._asdict().items())
    return Group(
        verdict,
        Text(place),
        "",
        checks,
        "",
        Text(f"Funds: {', '.join(funds)}."),
        *_remarks(audit.findings, audit.notices),
        *_rounds(audit.rounds, units),
    )


def _rounds(rounds: Sequence[RoundAudit], units: Units) -> Iterator[Text]:
    if not rounds:
        yield Text("No round has been opened yet.")
    shown = sorted(rounds, key=lambda one: (bool(one.findings), one.round))[-_MOST_ROUNDS:]
    if len(shown) < len(rounds):
        yield Text(
            f"All {len(rounds):,} rounds were checked. Only {len(shown)} are shown: those with "
            "faults, then the latest. Use --round or --json for the others.",
            "dim",
        )
    for one in sorted(shown, key=lambda one: one.round):
        yield from _round(one, units)


def _round(one: RoundAudit, units: Units) -> Iterator[Text]:
    yield Text(f"Round {one.round}, {status_of(one)}", "bold")
    if status_of(one) == "void":
        yield Text(f"  It expired, so nobody was charged. Bids: {len(one.allocations):,}.")
    elif one.prices is None:
        yield Text(f"  Live bids: {len(one.allocations):,}.")
    else:
        prices = ", ".join(
            f"{resource} {figure(price)} {units.price_of(resource)}"
            for resource, price in one.prices._asdict().items()
        )
        served = f"{one.served:,} of {len(one.allocations):,} bids served"
        yield Text(f"  Prices: {prices}; {served}{' so far' * (one.status == 'settling')}.")
    money = (f"{name} {_money(part, units)}" for name, part in one.money._asdict().items() if part)
    if one.money.budgets:
        yield Text(f"  Money: {', '.join(money)}.")
    if one.profit is not None:
        yield Text(f"  Profit: {_money(one.profit, units)}.")
    if one.profit is not None and one.upper_bound is not None:
        gap = relative_gap(one.profit, one.upper_bound)
        yield Text(f"  Upper bound: {_money(one.upper_bound, units)} (proven gap {gap:.3%}).")
    yield from _remarks(one.findings, one.notices)


def _money(amount: float | Decimal, units: Units) -> str:
    return f"{figure(float(amount))} {units.of('money')}".rstrip()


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
