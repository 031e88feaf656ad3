"""The ten figures, and their files."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

from edgemarket.experiments import drawing
from edgemarket.experiments.table import Measurements
from edgemarket.files.atomic import write_whole
from edgemarket.reports.text import write_csv

STYLE = {
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.wspace": 0.05,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.08,
    "svg.hashsalt": "edgemarket",  # the same data gives the same file
}


class PaperChart(NamedTuple):
    """One figure: its files' name, its title, the study that it shows, and how it is drawn."""

    name: str
    title: str
    study: str
    draw: Callable[[Figure, Measurements], None]
    inches: tuple[float, float] = (9, 4)

    @property
    def number(self) -> int:
        return int(self.name[:2])


def _sensitivity(number: int, parameter: str, measure: str) -> PaperChart:
    slug, title = ("prices", "Prices") if measure == "price" else ("sales", "Amounts sold")
    draw = partial(drawing.sensitivity, parameter, measure)
    return PaperChart(
        f"{number:02}-{parameter}-{slug}", f"{title} against {parameter}", parameter, draw
    )


CHARTS = (
    PaperChart("01-utility", "One user's utility", "utility", drawing.utility, (6.5, 5)),
    PaperChart("02-profit", "Profit over both prices", "surface", drawing.surface, (10, 4.8)),
    _sensitivity(3, "alpha", "price"),
    _sensitivity(4, "alpha", "sold"),
    _sensitivity(5, "beta", "price"),
    _sensitivity(6, "beta", "sold"),
    PaperChart("07-convergence", "Convergence", "convergence", drawing.convergence, (11, 6)),
    PaperChart("08-users", "Profit against the number of users", "users", drawing.users, (9, 7)),
    PaperChart(
        "09-scarcity", "Profit and service under scarcity", "scarcity", drawing.scarcity, (10, 4)
    ),
    PaperChart(
        "10-irrational", "What irrational users lose", "irrational", drawing.irrationality, (10, 4)
    ),
)


def write_figure(chart: PaperChart, table: Measurements, folder: Path) -> None:
    """Write the figure as PNG and SVG, and its measurements as CSV."""
    rows = (row.values() for row in table.rows)
    write_csv(folder / f"{chart.name}.csv", list(table.rows[0]), rows)
    with matplotlib.style.context(["default", STYLE]):
        figure = Figure(chart.inches, layout="constrained")
        figure.suptitle(f"Figure {chart.number}. {chart.title}", fontweight="bold")
        chart.draw(figure, table)
        for kind in ("png", "svg"):
            picture = io.BytesIO()
            figure.savefig(picture, format=kind, dpi=130, metadata={"Date": None})
            write_whole(folder / f"{chart.name}.{kind}", picture.getvalue())
            figure.set_layout_engine("none")  # the layout is slow, and need not be redone
