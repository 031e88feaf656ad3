"""`edgemarket settle`: the oracle."""

from __future__ import annotations

import signal
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import click

from edgemarket.cli import ledger_options, output
from edgemarket.cli.ledger_options import Wallet

if TYPE_CHECKING:
    from edgemarket.contract.binding import Ledger
    from edgemarket.model.scenario import Scenario
    from edgemarket.oracle.runner import Oracle, Settled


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
@output.time_limit_option
@click.option(
    "--chunk-size",
    type=click.IntRange(min=1),
    metavar="N",
    help="The most bids in one transaction.  [default: 400, which is also the limit]",
)
@click.option(
    "--poll",
    type=click.FloatRange(0.01, 3600),
    default=1.0,
    metavar="S",
    help="Seconds between looks at the ledger while waiting.  [default: 1]",
)
@ledger_options.market_options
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
    solver: str,
    seed: int,
    time_limit: float | None,
    chunk_size: int | None,
    poll: float,
    rpc: str,
    contract: str,
    wallet: Wallet,
    as_json: bool,
) -> None:
    """Solve a round from its bids, settle it and finalise it.

    It keeps no files: stopped at any point, it goes on from the ledger when run again. Once every
    bid is settled, it finalises the round with anybody's key.

    \b
    Examples:
      edgemarket settle --scenario market.json --account 1
      edgemarket settle --scenario market.json --watch --keystore oracle.json
    """
    if (users or stations) and not scenario:
        raise click.UsageError("--users and --stations go with --scenario.")
    if watch and (chosen or expire or "-" in (scenario, users, stations)):
        raise click.UsageError("--watch does not go with --round, --expire or standard input.")
    from edgemarket.oracle.inputs import Settings
    from edgemarket.oracle.planner import Planner
    from edgemarket.oracle.runner import Oracle

    provider: Callable[[], Scenario | None] = partial(_load, scenario, users, stations)
    provider = provider if watch else cache(provider)  # A watcher sees edits to the files.
    provider()
    ledger = ledger_options.open_ledger(rpc, contract)
    if expire:
        _expire(ledger, wallet, ledger.round_number(chosen), as_json)
        return

    planner = Planner(ledger.decimals, Settings(solver, seed), time_limit)
    oracle = Oracle(ledger, wallet.sender(ledger.node), planner, provider, chunk_size, poll)
    with ledger_options.log_lines(verbose=True):
        if watch:
            _watch(oracle, as_json)
            return
        with output.progress_display() as planner.report:
            settled = oracle.settle(ledger.round_number(chosen), wait=wait)
    _report(ledger, settled, provider(), as_json)


def _load(scenario: str | None, users: str | None, stations: str | None) -> Scenario | None:
    from edgemarket.files.scenario import load_scenario

    return load_scenario(scenario, users=users, stations=stations) if scenario else None


def _expire(ledger: Ledger, wallet: Wallet, number: int, as_json: bool) -> None:
    ledger.round_now(number)
    receipt = ledger.transact(wallet.sender(ledger.node), "expire", number)
    sentence = f"Round {number} is on record as expired. Every budget in it is free."
    ledger_options.report(as_json, sentence, {"round": number}, [receipt])


def _watch(oracle: Oracle, as_json: bool) -> None:
    rounds = []
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        for settled in oracle.watch():
            rounds.append(_place(oracle.ledger, settled))
    signal.signal(signal.SIGTERM, before)
    if as_json:
        output.print_json({"rounds": rounds})


def _place(ledger: Ledger, settled: Settled) -> dict[str, Any]:
    return {
        "chain_id": ledger.node.chain_id,
        "contract": ledger.address,
        "round": settled.history.number,
        "transactions": {"settle": [receipt.hash for receipt in settled.receipts]},
        "gas": {"settle": [receipt.gas for receipt in settled.receipts]},
    }


def _report(ledger: Ledger, settled: Settled, provider: Scenario | None, as_json: bool) -> None:
    from edgemarket.oracle.results import bidders_result
    from edgemarket.reports.summary import summary

    scenario, result = bidders_result(settled, provider, ledger.decimals)
    if as_json:
        output.print_json(result.to_dict() | {"ledger": _place(ledger, settled)})
    else:
        output.show(f"Round {settled.history.number} is final.", "", summary(scenario, result))
