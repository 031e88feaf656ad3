"""The outcome of comparing solvers, for the terminal and for programs."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from rich.console import Group, RenderableType
from rich.table import Table

from edgemarket.model.result import relative_gap
from edgemarket.model.scenario import Scenario
from edgemarket.reports.summary import figure
from edgemarket.reports.text import terminal_text


class SolverTrial(NamedTuple):
    """One solver's answer with one seed. It has no figures if it failed to serve all as asked."""

    solver: str
    seed: int
    profit: float | None = None
    upper_bound: float | None = None
    served: int | None = None
    rendering_price: float | None = None
    bandwidth_price: float | None = None
    seconds: float | None = None


class SolverScore(NamedTuple):
    """One solver over all seeds. `gap` is from its mean profit to the lowest bound of any trial."""

    solver: str
    answers: int
    mean_profit: float | None = None
    worst_profit: float | None = None
    best_profit: float | None = None
    gap: float | None = None
    mean_served: float | None = None
    median_seconds: float | None = None


def best_bound(trials: Sequence[SolverTrial]) -> float | None:
    """The lowest bound that any trial proved. It holds for all of them."""
    return min((each.upper_bound for each in trials if each.upper_bound is not None), default=None)


def scores(trials: Sequence[SolverTrial]) -> list[SolverScore]:
    """A score for each solver, in the order of the trials."""
    solvers, bound = dict.fromkeys(each.solver for each in trials), best_bound(trials)
    return [_score(solver, [t for t in trials if t.solver == solver], bound) for solver in solvers]


def _score(solver: str, trials: Sequence[SolverTrial], bound: float | None) -> SolverScore:
    profits = [each.profit for each in trials if each.profit is not None]
    if not profits:
        return SolverScore(solver, 0)
    return SolverScore(
        solver,
        answers=len(profits),
        mean_profit=fmean(profits),
        worst_profit=min(profits),
        best_profit=max(profits),
        gap=None if bound is None else relative_gap(fmean(profits), bound),
        mean_served=fmean(each.served for each in trials if each.served is not None),
        median_seconds=median(each.seconds for each in trials if each.seconds is not None),
    )


def comparison_table(scenario: Scenario, trials: Sequence[SolverTrial]) -> RenderableType:
    """A row for each solver, and what the columns mean."""
    table = Table("Solver", box=None, pad_edge=False)
    for heading in ("Runs", "Mean profit", "Worst", "Best", "Gap", "Served", "Seconds"):
        table.add_column(heading, justify="right", overflow="fold")
    for score in scores(trials):
        profits = score.mean_profit, score.worst_profit, score.best_profit
        others = (score.gap, ".3%"), (score.mean_served, ",.1f"), (score.median_seconds, ".3f")
        table.add_row(
            score.solver,
            str(score.answers),
            *("-" if profit is None else figure(profit) for profit in profits),
            *("-" if value is None else format(value, form) for value, form in others),
        )
    notes = [f"Served is the mean, of {len(scenario.users):,} users. Seconds is the median."]
    if scenario.market.currency:
        notes.append(f"Profits are in {scenario.market.currency}.")
    if (bound := best_bound(trials)) is not None:
        notes.append(f"Gap is how far the mean profit is below the proven bound, {figure(bound)}.")
    if failed := sum(each.profit is None for each in trials):
        notes.append(f"Runs that could not serve every user are not counted: {failed:,} in all.")
    return Group(table, "", *map(terminal_text, notes))
