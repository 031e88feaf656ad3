"""`edgemarket settle`: the oracle."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from edgemarket.cli import ledger_options, output, parameters
from edgemarket.cli.ledger_options import Wallet

if TYPE_CHECKING:
    from edgemarket.model.scenario import Scenario
    from edgemarket.oracle.results import RoundResult


@click.command("settle")
@click.option(
    "--scenario",
    type=click.Path(),
    metavar="FILE",
    help="The provider's costs, positions and reach.  [default: none; maximise revenue]",
)
@output.sheet_options
@ledger_options.round_option
@click.option("--wait", is_flag=True, help="If the round still takes bids, wait for its deadline.")
@click.option("--watch", is_flag=True, help="Settle every round, until Ctrl-C.")
@click.option("--expire", is_flag=True, help="Record that a round missed its deadline. Any key.")
@output.solver_option
@output.seed_option
@parameters.effort_option
@parameters.time_limit_option
@click.option(
    "--chunk-size",
    type=click.IntRange(min=1),
    metavar="N",
    help="The most bids in one transaction.  [default: as many as fit]",
)
@click.option(
    "--poll",
    type=parameters.DURATION,
    default=1.0,
    help="Seconds between looks at the ledger while waiting.  [default: 1]",
)
@ledger_options.market_options
@ledger_options.unsigned_option
@ledger_options.sender_options
@output.json_option
def settle_command(
    scenario: str | None,
    users: str | None,
    stations: str | None,
    chosen: int | None,
    wait: bool,
    watch: bool,
    expire: bool,
    rpc: str,
    contract: str,
    wallet: Wallet,
    as_json: bool,
    **settings: Any,
) -> None:
    """Solve a round from its bids, settle it and finalise it.

    It keeps no files: stopped at any point, it goes on from the ledger when run again. Once every
    bid of a single round is settled, anybody's key can finalise it. In a standing market it takes
    the round that has just closed, and --watch keeps the market running.

    \b
    Examples:
      edgemarket settle --scenario market.json --account 1
      edgemarket settle --scenario market.json --watch --keystore oracle.json
    """
    if (users or stations) and not scenario:
        raise click.UsageError("--users and --stations go with --scenario.")
    if watch and (chosen or expire or "-" in (scenario, users, stations)):
        raise click.UsageError("--watch does not go with --round, --expire or standard input.")
    if wallet.unsigned and (watch or wait):
        raise click.UsageError("--unsigned does not go with --watch or --wait.")
    from edgemarket.files.scenario import load_scenario
    from edgemarket.reports.summary import summary

    def load() -> Scenario | None:
        return load_scenario(scenario, users=users, stations=stations) if scenario else None

    known = load()
    client = wallet.client(rpc, contract)
    if expire:
        expired = client.expire(round=chosen, unsigned=wallet.unsigned)
        sentence = f"Round {expired.round} is on record as expired. Every budget in it is free."
        ledger_options.report(as_json, sentence, expired)
        return

    if wallet.unsigned:
        chunks = client.settle(known, round=chosen, unsigned=True, **settings)
        ledger_options.report(as_json, "", chunks)
        return

    with ledger_options.log_lines(verbose=True):
        if watch:  # A watcher reads the files again for each round, so it sees edits.
            _watch(client.watch(load, **settings), as_json)
            return
        with output.progress_display() as progress:
            result = client.settle(known, round=chosen, wait=wait, progress=progress, **settings)
    if as_json:
        output.print_json(result.to_dict())
    else:
        output.show(
            f"Round {result.round} {'is final' if result.is_final else 'serves nobody'}.",
            "",
            summary(result.scenario, result),
        )


def _watch(results: Iterator[RoundResult], as_json: bool) -> None:
    rounds = []
    # A watcher outlives the terminal that started it.
    with ledger_options.handling("SIGHUP", signal.SIG_IGN):
        try:
            for result in results:
                if as_json:
                    rounds.append(result.to_dict()["ledger"])
        except KeyboardInterrupt as interrupt:
            for note in getattr(interrupt, "__notes__", ()):
                output.print_note(note)
    if as_json:
        output.print_json({"rounds": rounds})
