"""Formats a result for the terminal."""

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from edgemarket.model.arrays import UNSERVED, Floats
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.reports.text import terminal_text

_MOST_STATIONS_SHOWN = 12


def summary(scenario: Scenario, result: Result) -> RenderableType:
    """Prices, profit, bound, users served, station loads and the solver's notes."""
    notes = [terminal_text(f"Note: {note}") for note in result.notes]
    return Group(_facts(scenario, result), "", _loads(scenario, result), *notes)


def figure(value: float) -> str:
    """Format a number with two decimals, or four significant digits if it is tiny or huge."""
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.4g}"


def _facts(scenario: Scenario, result: Result) -> Table:
    facts = {"Solver": f"{result.solver}, seed {result.seed}, {result.seconds:.2f} s"}
    for resource, price, (low, high) in zip(
        ("Rendering", "Bandwidth"), result.prices, scenario.bands, strict=True
    ):
        facts[f"{resource} price"] = f"{figure(price)} (band {figure(low)} to {figure(high)})"
    facts["Profit"] = f"{figure(result.profit)} (payments {figure(float(result.payment.sum()))})"
    if result.upper_bound is not None:
        facts["Upper bound"] = f"{figure(result.upper_bound)} (proven gap {result.gap:.3%})"
    facts["Users served"] = f"{result.served:,} of {len(result.user_ids):,}"
    if unreachable := int(np.count_nonzero(np.diff(scenario.reach.start) == 0)):
        facts["Users served"] += f" ({unreachable:,} out of every station's reach)"

    grid = Table.grid(padding=(0, 2))
    for name, value in facts.items():
        grid.add_row(Text(name, "bold"), terminal_text(value))
    return grid


def _loads(scenario: Scenario, result: Result) -> RenderableType:
    stations = scenario.stations
    loads = np.column_stack(result.loads())
    capacities = np.column_stack([stations.rendering_capacity, stations.bandwidth_capacity])
    users = np.bincount(result.assignment[result.assignment != UNSERVED], minlength=len(stations))
    fullness = _shares(loads, capacities).max(axis=1)

    table = Table(box=None, pad_edge=False)
    table.add_column("Station", max_width=24, overflow="fold")
    for heading in ("Users", "Rendering", "Full", "Bandwidth", "Full"):
        table.add_column(heading, justify="right", overflow="fold")
    shown = np.arange(len(stations))
    if abridged := len(stations) > _MOST_STATIONS_SHOWN:
        ranks = np.linspace(0, len(stations) - 1, _MOST_STATIONS_SHOWN).round().astype(int)
        shown = np.argsort(-fullness, kind="stable")[ranks]
    for station in shown.tolist():
        cells = _cells(users[station], loads[station], capacities[station])
        table.add_row(terminal_text(stations.ids[station]), *cells)
    totals = _cells(result.served, loads.sum(axis=0), capacities.sum(axis=0))
    table.add_row(f"All {len(stations):,}", *totals, style="bold")
    if not abridged:
        return table
    caption = f"{len(shown)} stations, evenly picked from the fullest to the emptiest."
    return Group(table, Text(caption, "dim"))


def _shares(loads: Floats, capacities: Floats) -> Floats:
    return np.divide(loads, capacities, out=np.zeros_like(loads), where=capacities > 0)


def _cells(users: int, loads: Floats, capacities: Floats) -> list[str]:
    cells = [f"{users:,}"]
    for load, capacity, share in zip(loads, capacities, _shares(loads, capacities), strict=True):
        cells += [f"{figure(load)} / {figure(capacity)}", f"{share:.0%}"]
    return cells
