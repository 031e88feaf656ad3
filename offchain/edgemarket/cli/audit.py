"""`edgemarket audit`: check a contract's rounds from the ledger alone."""

import re
from pathlib import Path

import click

from edgemarket.cli import output, parameters
from edgemarket.cli.ledger_options import log_lines, market_options

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("audit")
@market_options
@click.option(
    "--round",
    "round_number",
    type=click.IntRange(min=1),
    metavar="N",
    help="Audit this round alone.  [default: all]",
)
@click.option(
    "--scenario",
    "scenarios",
    type=click.Path(),
    multiple=True,
    metavar="[N=]FILE",
    help="The provider's scenario: adds names and a map, and checks the input hash and profit. "
    "Repeat it if it changed between rounds; N= ties a file to round N.",
)
@output.sheet_options
@click.option("--html", type=_FILE, help="Write the report as one self-contained page.")
@click.option("--csv", type=_FILE, help="Write the allocations as a table.")
@output.json_option
def audit_command(
    rpc: str,
    contract: str,
    round_number: int | None,
    scenarios: tuple[str, ...],
    users: str | None,
    stations: str | None,
    html: Path | None,
    csv: Path | None,
    as_json: bool,
) -> None:
    """Check a contract's rounds. Needs no key and no file.

    It proves the logs complete, recomputes every purchase, payment and station load, and checks
    that the money adds up. It exits with 1 if the audit fails.

    \b
    Example:
      edgemarket audit --rpc http://127.0.0.1:8545 --contract 0x... --html report.html
    """
    from edgemarket.client.entry import connect
    from edgemarket.files.scenario import load_scenario
    from edgemarket.reports.audit_csv import write_allocations
    from edgemarket.reports.audit_page import write_page
    from edgemarket.reports.audit_summary import audit_summary

    if (users or stations) and not scenarios:
        raise click.UsageError(
            "--users and --stations replace lists of a scenario; add --scenario."
        )
    paths = _by_round_or_name(scenarios)
    parameters.require_separate_files([html, csv], [*paths.values(), users, stations])
    with output.plain_warnings(), log_lines(), output.progress_display() as report:
        known = {
            key: load_scenario(path, users=users, stations=stations) for key, path in paths.items()
        }
        audit = connect(rpc, contract).audit(round=round_number, scenario=known, progress=report)

    try:
        for path, write in ((html, write_page), (csv, write_allocations)):
            if path:
                write(path, audit)
                click.echo(f"Wrote {click.format_filename(path)}", err=True)
    finally:  # A file that cannot be written must not hide the verdict.
        if as_json:
            output.print_json(audit.to_dict())
        else:
            output.show(audit_summary(audit))
    if audit.verdict == "failed":
        raise click.exceptions.Exit(1)


def _by_round_or_name(scenarios: tuple[str, ...]) -> dict[int | str, str]:
    """Each file, under the round that it is tied to, or else under its name."""
    paths: dict[int | str, str] = {}
    for text in scenarios:
        tied = re.fullmatch(r"([1-9][0-9]{0,17})=(.+)", text)
        if not tied or Path(text).exists():
            paths[click.format_filename(text)] = text
        elif paths.setdefault(int(tied[1]), tied[2]) != tied[2]:
            raise click.UsageError(f"Round {tied[1]} has two scenarios; give it one.")
    return paths
