"""`edgemarket experiments`: the paper's figures."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgemarket.cli import output

if TYPE_CHECKING:
    from rich.table import Table

    from edgemarket.experiments.claims import Judgement
    from edgemarket.experiments.rerun import Report


@click.command()
@click.option(
    "--out",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    metavar="DIR",
    help="The folder for the figures, their data and index.html.",
)
@click.option("--quick", is_flag=True, help="Fewer points and markets: under a minute.")
@output.json_option
def experiments_command(folder: Path, quick: bool, as_json: bool) -> None:
    """Rerun the paper's evaluation, and judge its claims.

    Writes ten figures as PNG and SVG, their data as CSV, and one page that shows them all.
    A full run takes a few minutes.

    \b
    Example:
      edgemarket experiments --out figures --quick
    """
    from edgemarket.experiments.figures import CHARTS
    from edgemarket.experiments.plan import FULL, QUICK
    from edgemarket.experiments.rerun import PAGE, rerun

    with progress_bars() as report:
        judgements = rerun(QUICK if quick else FULL, folder, report)
    if not as_json:
        output.show(_verdicts(judgements))
        click.echo(f"The figures and the evidence are in {click.format_filename(folder / PAGE)}")
        return
    figures = [
        {"number": chart.number, "title": chart.title}
        | {kind: str(folder / f"{chart.name}.{kind}") for kind in ("png", "svg", "csv")}
        for chart in CHARTS
    ]
    claims = [
        row._asdict() | {"findings": {key: found._asdict() for key, found in row.findings.items()}}
        for row in judgements
    ]
    page = str(folder / PAGE)
    output.print_json({"quick": quick, "page": page, "figures": figures, "claims": claims})


@contextmanager
def progress_bars() -> Iterator[Report]:
    """A bar for each stage on a terminal; elsewhere a line as each stage starts."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    click.echo("The first run compiles the solvers, which takes about 30 s more.", err=True)
    with progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bars:

        def report(stage: str, done: int, total: int) -> None:
            if done == 0:
                bars.add_task(stage, total=total)
                if not console.is_terminal:
                    click.echo(f"{stage} ({total} to do)", err=True)
            bars.update(bars.task_ids[-1], completed=done)

        yield report


def _verdicts(judgements: list[Judgement]) -> Table:
    from rich import box
    from rich.table import Table

    table = Table("The paper's claim", "Verdict", "Figure", box=box.SIMPLE_HEAD)
    table.columns[1].no_wrap = True
    for row in judgements:
        table.add_row(row.claim, row.verdict, ", ".join(map(str, row.figures)))
    return table
