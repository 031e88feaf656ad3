"""`edgemarket compare`: several solvers over several seeds."""

from pathlib import Path
from typing import Any

import click

from edgemarket.cli import output, parameters
from edgemarket.cli.solve import stop_on_interrupt
from edgemarket.solvers.names import SOLVERS

FORMAT_VERSION = 1
_PLOTS = (".png", ".svg", ".pdf")


@click.command("compare")
@click.argument("path", metavar="SCENARIO", type=click.Path())
@click.option(
    "--solver",
    "solvers",
    type=click.Choice(SOLVERS),
    multiple=True,
    help="A solver to run; repeat it for more.  [default: all]",
)
@click.option(
    "--seeds",
    type=click.IntRange(1, 10_000),
    default=5,
    metavar="N",
    help="Run each solver with the seeds 0 to N - 1.  [default: 5]",
)
@parameters.effort_option
@parameters.time_limit_option
@output.serve_all_option
@output.sheet_options
@click.option(
    "--out", type=click.Path(dir_okay=False), metavar="CSV", help="Save a row for each run."
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw each run's profit and time, as .png, .svg or .pdf.",
)
@output.json_option
def compare_command(
    path: str,
    solvers: tuple[str, ...],
    seeds: int,
    users: str | None,
    stations: str | None,
    out: str | None,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Compare solvers on one scenario, over several seeds.

    The time limit applies to each run. Ctrl-C reports the runs that have finished.

    \b
    Example:
      edgemarket compare market.json --seeds 10 --out runs.csv --plot runs.png
    """
    if plot is not None and plot.suffix.lower() not in _PLOTS:
        raise click.UsageError(f"--plot needs a name that ends in one of {', '.join(_PLOTS)}.")
    parameters.require_separate_files([out, plot], [path, users, stations])
    from edgemarket.experiments.comparison import run_trials, write_plot
    from edgemarket.files.scenario import open_scenario
    from edgemarket.reports.comparison import SolverTrial, best_bound, comparison_table, scores
    from edgemarket.reports.text import write_csv

    with (
        output.plain_warnings(),
        open_scenario(path, users=users, stations=stations) as scenario,
        stop_on_interrupt() as stop,
        output.progress_display() as progress,
    ):
        chosen = list(dict.fromkeys(solvers or SOLVERS))
        trials = list(run_trials(scenario, chosen, range(seeds), progress, stop, **settings))
    if not trials:
        raise click.Abort

    try:
        if out is not None:
            write_csv(out, SolverTrial._fields, trials)
        if plot is not None:
            write_plot(plot, scenario, trials)
    finally:  # The runs may have taken minutes, so they are shown even if they cannot be saved.
        if as_json:
            document = {
                "format_version": FORMAT_VERSION,
                "upper_bound": best_bound(trials),
                "solvers": [score._asdict() for score in scores(trials)],
                "runs": [trial._asdict() for trial in trials],
            }
            output.print_json(document)
        else:
            output.show(comparison_table(scenario, trials))
