"""How each figure is drawn. Series differ by marker or dash as well as by colour."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from edgemarket.experiments.plan import CAPACITY_RATIOS
from edgemarket.experiments.studies import COMPARED
from edgemarket.experiments.table import Measurements, interval
from edgemarket.model.scenario import Prices

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
_BLUE, _ORANGE, _GREEN, _RED, _PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
SERIES: dict[str, dict[str, Any]] = {
    "ample": {"label": "Ample capacity", "color": _BLUE, "marker": "o"},
    "binding": {"label": "Binding capacity", "color": _RED, "marker": "s", "linestyle": "--"},
    "certified": {"label": "Certified", "color": _GREEN, "marker": "D"},
    "gsrap": {"label": "GSRAP", "color": _BLUE, "marker": "o"},
    "fnse": {"label": "FNSE", "color": _RED, "linestyle": "--"},
    "igs": {"label": "IGS", "color": _ORANGE, "marker": "s", "linestyle": "--"},
    "mmm": {"label": "MMM", "color": _PINK, "marker": "^", "linestyle": "-."},
    "bound": {"label": "Proven bound", "color": "black", "linestyle": ":", "zorder": 3},
}
_LABELS = {
    "rendering": "Rendering bought (units)",
    "bandwidth": "Bandwidth bought (units)",
    "utility": "Utility",
    "rendering_price": "Rendering price",
    "bandwidth_price": "Bandwidth price",
    "rendering_sold": "Rendering sold (units)",
    "bandwidth_sold": "Bandwidth sold (units)",
    "alpha": "Mean of alpha",
    "beta": "Mean of beta",
    "iteration": "Iteration",
    "allocations": "Allocations evaluated",
    "users": "Number of users",
    "profit": "Provider's profit",
    "percent_of_bound": "Profit (% of the proven bound)",
    "served": "Users served, of 100",
    "capacity_ratio": "Capacity / demand (log scale)",
    "irrational_percent": "Irrational users (% of the market)",
    "utility_lost": "Utility that an irrational user loses",
}
_MARK: dict[str, Any] = {"linestyle": "none", "markeredgecolor": "black", "clip_on": False}


def utility(figure: Figure, table: Measurements) -> None:
    """Figure 1."""
    axes = figure.subplots()
    grid, best = table.where(point="grid"), table.where(point="best")
    _heat_map(axes, grid, "rendering", "bandwidth", "utility")
    most_rendering, most_bandwidth = grid["rendering"].max(), grid["bandwidth"].max()
    axes.fill(
        [0, most_rendering, most_rendering],
        [most_bandwidth, 0, most_bandwidth],
        facecolor=(1, 1, 1, 0.55),
        edgecolor="0.25",
        hatch="//",
        label=f"Above the budget of {best['budget'][0]:.1f}",
    )
    rendering, bandwidth = best["rendering"][0], best["bandwidth"][0]
    label = f"Best response ({rendering:.2f}, {bandwidth:.2f})"
    axes.plot(rendering, bandwidth, "*", color="white", markersize=16, label=label, **_MARK)
    _legend(figure, axes)


def surface(figure: Figure, table: Measurements) -> None:
    """Figure 2."""
    for axes, rows in _capacity_panels(figure.subplots(1, 2), table):
        _heat_map(axes, rows.where(point="grid"), "rendering_price", "bandwidth_price", "profit")
        for solver, marker, colour, size in (
            ("gsrap", "o", "white", 12),
            ("certified", "X", _RED, 8),
        ):
            mark = rows.where(point=solver)
            prices = mark["rendering_price"][0], mark["bandwidth_price"][0]
            label = "{}: prices ({:.1f}, {:.1f}), profit {:,.0f}".format(
                SERIES[solver]["label"], *prices, mark["profit"][0]
            )
            axes.plot(*prices, marker, color=colour, markersize=size, label=label, **_MARK)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), frameon=False)


def sensitivity(parameter: str, measure: str, figure: Figure, table: Measurements) -> None:
    """Figures 3 to 6: one panel a resource, so that a slow trend is not flattened."""
    for axes, resource in zip(figure.subplots(1, 2), Prices._fields, strict=True):
        for capacity in CAPACITY_RATIOS:
            _curve(
                axes, table.where(capacity=capacity), parameter, f"{resource}_{measure}", capacity
            )
    _legend(figure, axes)


def convergence(figure: Figure, table: Measurements) -> None:
    """Figure 7. It ends where the mean curves have settled, and only profit has both axes."""
    views = [("iteration", y) for y in ("rendering_price", "bandwidth_price", "profit")]
    views.append(("allocations", "profit"))
    for panels, capacity in zip(figure.subplots(2, 4), CAPACITY_RATIOS, strict=True):
        searches = {each: table.where(capacity=capacity, solver=each) for each in ("gsrap", "fnse")}
        for axes, (x, y) in zip(panels, views, strict=True):
            end = max(_settles_at(rows, x, y) for rows in searches.values())
            for solver, rows in searches.items():
                shown = Measurements(row for row in rows.rows if float(row[x]) <= end)
                _curve(axes, shown, x, y, solver, **({} if x == "iteration" else {"marker": ""}))
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        panels[0].set_title(SERIES[capacity]["label"], loc="left", fontweight="bold")
    _legend(figure, axes)


def _settles_at(table: Measurements, x: str, y: str) -> float:
    """The x from which the mean of y stays within 0.5% of its last value, and one point more."""
    points, curves = table.curves(x, y)
    mean = curves.mean(axis=0)
    moving = np.flatnonzero(np.abs(mean - mean[-1]) > 0.005 * abs(mean[-1]))
    return float(points[min(moving.max(initial=0) + 2, len(points) - 1)])


def users(figure: Figure, table: Measurements) -> None:
    """Figure 8."""
    top, bottom = figure.subplots(2, 2, sharex=True)
    for axes, rows in _capacity_panels(top, table):
        _solver_curves(axes, rows, "users", "profit")
        axes.set_xlabel("")
    for axes, capacity in zip(bottom, CAPACITY_RATIOS, strict=True):
        _solver_curves(axes, table.where(capacity=capacity), "users", "percent_of_bound")
    bottom[1].sharey(bottom[0])
    bottom[1].autoscale()
    bottom[0].set_xticks(np.unique(table["users"]))
    _legend(figure, top[0])


def scarcity(figure: Figure, table: Measurements) -> None:
    """Figure 9."""
    panels = figure.subplots(1, 3)
    for axes, y in zip(panels, ("profit", "percent_of_bound", "served"), strict=True):
        _solver_curves(axes, table, "capacity_ratio", y)
        ratios = np.unique(table["capacity_ratio"])
        axes.set_xscale("log")
        axes.set_xticks(ratios, [f"{ratio:g}" for ratio in ratios])
        axes.minorticks_off()
    _legend(figure, panels[0])


def irrationality(figure: Figure, table: Measurements) -> None:
    """Figure 10."""
    measures = ("utility_lost", "utility", "profit")
    for axes, y in zip(figure.subplots(1, 3), measures, strict=True):
        for capacity in CAPACITY_RATIOS:
            _curve(axes, table.where(capacity=capacity), "irrational_percent", y, capacity)
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
        if y == "utility":
            axes.set_ylabel("Utility that an irrational user keeps")
    _legend(figure, axes)


def _capacity_panels(panels: Any, table: Measurements) -> Iterator[tuple[Axes, Measurements]]:
    for axes, capacity in zip(panels, CAPACITY_RATIOS, strict=True):
        axes.set_title(SERIES[capacity]["label"])
        yield axes, table.where(capacity=capacity)


def _solver_curves(axes: Axes, table: Measurements, x: str, y: str) -> None:
    if y == "profit":
        points, bounds = table.curves(x, "upper_bound")
        axes.plot(points, bounds.mean(axis=0), **SERIES["bound"])
    elif y == "percent_of_bound":
        axes.axhline(100, **SERIES["bound"])
    for solver in COMPARED:
        _curve(axes, table.where(solver=solver), x, y, solver)


def _curve(axes: Axes, table: Measurements, x: str, y: str, series: str, **style: Any) -> None:
    """The mean over seeds, in its confidence band."""
    points, curves = table.curves(x, y)
    mean, margin = interval(curves)
    (line,) = axes.plot(points, mean, markersize=4.5, **(SERIES[series] | style))
    colour = line.get_color()
    axes.fill_between(points, mean - margin, mean + margin, color=colour, alpha=0.2, linewidth=0)
    axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
    axes.grid(visible=True, color="0.9")


def _heat_map(axes: Axes, grid: Measurements, x: str, y: str, z: str) -> None:
    across, up = np.unique(grid[x]), np.unique(grid[y])
    heights = grid[z].reshape(len(across), len(up)).T
    filled = axes.contourf(across, up, heights, levels=20, cmap="viridis")
    filled.set_rasterized(True)
    axes.figure.colorbar(filled, ax=axes, label=_LABELS[z])
    axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y])


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
