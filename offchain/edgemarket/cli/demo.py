"""`edgemarket demo`: from signed bids to an audited settlement, in one command."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgemarket.cli import ledger_options, output, parameters

if TYPE_CHECKING:
    from edgemarket.chain.node import Node
    from edgemarket.client.demo import DemoResult

_SCENARIO, _RESULT, _PAGE, _TABLE = "scenario.json", "result.json", "report.html", "allocations.csv"
_CHAIN, _EARLIER = "chain", "scenarios"


@click.command("demo")
@click.argument("path", metavar="[SCENARIO]", required=False, type=click.Path())
@click.option("--rpc", metavar="URL", help="A development node.  [default: eth-tester, in-process]")
@click.option("--rounds", type=click.IntRange(min=1), default=1, metavar="N", help="[default: 1]")
@click.option("--relay", is_flag=True, help="Users only sign; one account sends their bids.")
@click.option(
    "--period",
    type=parameters.WHOLE_DURATION,
    help="Play a standing market with rounds of this length, in which each user bids once.",
)
@click.option(
    "--churn",
    type=click.FloatRange(0, 1),
    default=0.0,
    metavar="SHARE",
    help="With --period: the share of users who join, move or leave each round.  [default: 0]",
)
@output.solver_option
@output.seed_option
@parameters.effort_option
@parameters.time_limit_option
@output.sheet_options
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write the report page, the result, and all that it takes to audit again.",
)
@output.json_option
def demo_command(
    path: str | None,
    rpc: str | None,
    rounds: int,
    relay: bool,
    period: int | None,
    churn: float,
    solver: str,
    seed: int,
    effort: str,
    time_limit: float | None,
    users: str | None,
    stations: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Bid, settle and audit whole rounds on a development chain.

    Each user gets a fresh wallet. Without SCENARIO it runs the paper's setting: 100 users and 10
    stations. It exits with 1 if the audit fails.

    \b
    Examples:
      edgemarket demo
      edgemarket demo market.json --rounds 3 --relay --out report
      edgemarket demo --period 60 --rounds 5 --churn 0.1
    """
    if (users or stations) and not path:
        raise click.UsageError("--users and --stations replace lists of SCENARIO; give one.")
    if out:
        written = [out / name for name in (_SCENARIO, _RESULT, _PAGE, _TABLE)]
        parameters.require_separate_files(written, [path, users, stations])
    from edgemarket.client.demo import Demo
    from edgemarket.files.scenario import open_scenario
    from edgemarket.model.generate import generate
    from edgemarket.oracle.input_hash import Settings

    with ExitStack() as stack:
        stack.enter_context(output.plain_warnings())
        stack.enter_context(ledger_options.log_lines())
        source = open_scenario(path, users=users, stations=stations) if path else None
        scenario = stack.enter_context(source) if source else generate()
        progress = stack.enter_context(output.progress_display())
        settings = Settings(solver, seed, effort=effort)
        demo = Demo(scenario, rounds, relay, period, churn, settings, time_limit, progress)
        result = demo.run(_node(stack, rpc, out, clock_runs=period is None))

    if as_json:
        output.print_json(result.to_dict())
    else:
        _summarise(result)
    if out:
        _write(out, result, has_chain=rpc is None)
    if result.audit.verdict == "failed":
        raise click.exceptions.Exit(1)


def _node(stack: ExitStack, rpc: str | None, out: Path | None, *, clock_runs: bool) -> Node:
    from edgemarket.client.demo import development_node
    from edgemarket.devchain.storage import Folder

    folder = stack.enter_context(closing(Folder(out / _CHAIN))) if out and rpc is None else None
    return development_node(rpc, folder, clock_runs=clock_runs)


def _summarise(result: DemoResult) -> None:
    from edgemarket.reports.audit_summary import audit_summary
    from edgemarket.reports.summary import summary

    bids = max(1, len(result.assignment))
    gas = ", ".join(f"{sum(used) // bids:,} to {step}" for step, used in result.gas.items())
    largest = max((used for step in result.gas.values() for used in step), default=0)
    market = result.scenario.market
    priced_in = replace(market, currency=market.currency or result.audit.symbol)
    passed = result.audit.verdict == "passed"
    output.show(
        f"Round {result.round} of contract {result.contract}, chain {result.chain_id}",
        "",
        summary(replace(result.scenario, market=priced_in), result),
        "",
        f"Gas a user: {gas}. Largest transaction: {largest:,}.",
        "Every balance is exact to the smallest unit.",
        "Audit passed." if passed else audit_summary(result.audit),
    )


def _write(out: Path, result: DemoResult, *, has_chain: bool) -> None:
    from shlex import quote

    from edgemarket.files.atomic import write_whole
    from edgemarket.files.scenario import save_scenario
    from edgemarket.reports.audit_csv import write_allocations
    from edgemarket.reports.audit_page import write_page

    save_scenario(result.scenario, out / _SCENARIO)
    write_whole(out / _RESULT, output.json_text(result.to_dict()))
    earlier = [out / _EARLIER / f"round-{number}.json" for number in result.earlier_scenarios]
    for file, scenario in zip(earlier, result.earlier_scenarios.values(), strict=True):
        save_scenario(scenario, file)
    write_page(out / _PAGE, result.audit)
    write_allocations(out / _TABLE, result.audit)

    page, chain = (click.format_filename(out / name) for name in (_PAGE, _CHAIN))
    files = (quote(click.format_filename(each)) for each in (*earlier, out / _SCENARIO))
    scenarios = " ".join(f"--scenario {each}" for each in files)
    rpc = "http://127.0.0.1:8545" if has_chain else "URL"
    lines = [
        f"Wrote {page} and the result. To audit again:",
        *([f"  edgemarket chain --data {quote(chain)} &"] if has_chain else []),
        f"  edgemarket audit --rpc {rpc} --contract {result.contract} {scenarios}",
    ]
    click.echo("\n".join(lines), err=True)
