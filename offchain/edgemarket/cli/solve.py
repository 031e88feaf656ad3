"""`edgemarket solve`: the equilibrium, with no chain."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgemarket.cli import output, parameters

if TYPE_CHECKING:
    from edgemarket.model.result import Result
    from edgemarket.model.scenario import Scenario


@click.command("solve")
@click.argument("path", metavar="SCENARIO", type=click.Path())
@output.solver_option
@output.seed_option
@parameters.effort_option
@click.option(
    "--start",
    type=click.Path(),
    metavar="RESULT.json",
    help="Start the certified solver from an earlier result. Users may have come or gone.",
)
@parameters.time_limit_option
@output.serve_all_option
@output.sheet_options
@click.option(
    "--out",
    type=click.Path(dir_okay=False),
    help="Also save the result: as CSV if the name ends in .csv, or else as JSON.",
)
@click.option("--html", type=click.Path(dir_okay=False), help="Also draw the result as a page.")
@output.json_option
def solve_command(
    path: str,
    solver: str,
    seed: int,
    effort: str,
    start: str | None,
    time_limit: float | None,
    serve_all: bool,
    users: str | None,
    stations: str | None,
    out: str | None,
    html: str | None,
    as_json: bool,
) -> None:
    """Find the prices and who is served where, with no chain.

    SCENARIO is a JSON file, or - for standard input. Ctrl-C gives the best answer so far, and a
    second Ctrl-C aborts.

    \b
    Example:
      edgemarket generate --capacity-ratio 0.5 --out market.json
      edgemarket solve market.json
    """
    from edgemarket.files.result import read_result
    from edgemarket.files.scenario import open_scenario

    parameters.require_separate_files([out, html], [path, users, stations, start])
    with (
        output.plain_warnings(),
        open_scenario(path, users=users, stations=stations) as scenario,
        stop_on_interrupt() as stop,
        output.progress_display() as progress,
    ):
        from edgemarket.solvers.solve import solve

        result = solve(
            scenario,
            solver,
            seed=seed,
            effort=effort,
            start=None if start is None else read_result(start, None),
            time_limit=time_limit,
            serve_all=serve_all,
            progress=progress,
            stop=stop,
        )

    try:
        if out is not None:
            _save(out, scenario, result)
        if html is not None:
            from edgemarket.reports.result_page import write_result_page

            write_result_page(html, scenario, result)
    finally:  # The answer may have taken minutes, so it is shown even if it cannot be saved.
        if as_json:
            output.print_json(result.to_dict())
        else:
            from edgemarket.reports.summary import summary

            output.show(summary(scenario, result))


def _save(out: str, scenario: "Scenario", result: "Result") -> None:
    from edgemarket.files.atomic import write_whole
    from edgemarket.reports.result_csv import write_result_csv

    if Path(out).suffix.lower() == ".csv":
        write_result_csv(out, scenario, result)
    else:
        write_whole(out, output.json_text(result.to_dict()))


@contextmanager
def stop_on_interrupt() -> Iterator[threading.Event]:
    """An event that the first Ctrl-C sets. A second one aborts."""
    stop = threading.Event()

    def interrupt(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop.set()
        # A buffered write is not safe here: the signal may have come in the middle of another.
        os.write(2, b"\nStopping with the best answer so far. Press Ctrl-C again to abort.\n")

    before = signal.signal(signal.SIGINT, interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, before)
