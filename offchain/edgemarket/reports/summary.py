"""Formats a result for the terminal."""

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from edgemarket.model.arrays import UNSERVED, Floats
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.model.unserved import REASONS, unserved_reasons
from edgemarket.reports.text import terminal_text

_MOST_STATIONS_SHOWN = 12
# For each reason, its words after a count of users, and the advice if it is the commonest.
_EXPLANATIONS = {
    "out of reach": (
        "out of reach",
        "No station covers them. Check the positions, and the unit of the radii.",
    ),
    "priced out": (
        "priced out",
        "They buy nothing at these prices. Compare the bands with alpha and beta.",
    ),
    "too large": (
        "too large for any station",
        "Even an empty station cannot hold one's purchase. Check the capacities.",
    ),
    "unprofitable": (
        "unprofitable",
        "Serving them costs more than they pay. Check the costs and the bands.",
    ),
    "no room": ("with no room left", "The stations are full. More capacity would serve more."),
    "passed over": (
        "passed over",
        "There was room. The solver left them out, or they did not bid.",
    ),
}


def summary(scenario: Scenario, result: Result) -> RenderableType:
    """Prices, profit, bound, who is served and why not, station loads and the solver's notes."""
    notes = [terminal_text(f"Note: {note}") for note in result.notes]
    return Group(_facts(scenario, result), "", _loads(scenario, result), *notes)


def figure(value: float) -> str:
    """Format a number with two decimals, or four significant digits if it is tiny or huge."""
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.4g}"


def why_unserved(scenario: Scenario, result: Result) -> tuple[str, str]:
    """How many users are left out for each reason, commonest first.

    The second text is advice on that reason if most users are left out, and is otherwise empty.
    """
    reasons = unserved_reasons(scenario, result.prices, result.assignment, result.loads())
    counts = {reason: int(np.count_nonzero(reasons == reason)) for reason in REASONS}
    ranked = sorted(REASONS, key=lambda reason: -counts[reason])
    parts = [f"{counts[each]:,} {_EXPLANATIONS[each][0]}" for each in ranked if counts[each]]
    are_few_served = 2 * result.served < len(result.user_ids)
    return ", ".join(parts), _EXPLANATIONS[ranked[0]][1] if are_few_served else ""


def _units(scenario: Scenario) -> tuple[str | None, str | None]:
    return scenario.market.rendering_unit, scenario.market.bandwidth_unit


def _facts(scenario: Scenario, result: Result) -> Table:
    facts = {"Solver": f"{result.solver}, seed {result.seed}, {result.seconds:.2f} s"}
    market = scenario.market
    money = f" {market.currency}" if market.currency else ""
    for resource, unit, price, (low, high) in zip(
        ("Rendering", "Bandwidth"), _units(scenario), result.prices, scenario.bands, strict=True
    ):
        rate = f"{money} per {unit}" if unit else money
        facts[f"{resource} price"] = f"{figure(price)}{rate} (band {figure(low)} to {figure(high)})"
    payments = figure(float(result.payment.sum()))
    facts["Profit"] = f"{figure(result.profit)}{money} (payments {payments})"
    if result.upper_bound is not None:
        facts["Upper bound"] = f"{figure(result.upper_bound)}{money} (proven gap {result.gap:.3%})"
    facts["Users served"] = f"{result.served:,} of {len(result.user_ids):,}"
    if result.served < len(result.user_ids):
        facts["Not served"], advice = why_unserved(scenario, result)
        if advice:
            facts[""] = advice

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
    rendering, bandwidth = (f" ({unit})" if unit else "" for unit in _units(scenario))
    for heading in ("Users", f"Rendering{rendering}", "Full", f"Bandwidth{bandwidth}", "Full"):
        table.add_column(terminal_text(heading), justify="right", overflow="fold")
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
