"""Multi-start annealing in stages: many short runs at scattered prices, then a few long ones."""

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.model.scenario import Prices
from edgemarket.solvers.certified.annealing import AnnealingPlan, anneal
from edgemarket.solvers.certified.effort import Plan
from edgemarket.solvers.certified.local_search import polish, repair
from edgemarket.solvers.certified.problem import Problem, Solution, UnsignedIndices
from edgemarket.solvers.certified.shortlist import best_links
from edgemarket.solvers.run import SolverRun

# Times the square root of the gap, these give the first temperature (in typical margins) and the
# standard deviation of the starting log-prices.
# Both were measured on generated markets of many sizes and scarcities.
_TEMPERATURE, _SCATTER = 0.26, 0.3
_WARM = 0.5  # the share of that temperature for a run that starts from an earlier round
# Later runs scatter less, around the prices of this many of the best solutions.
_NEARER, _LEADERS = 0.4, 8


class MultiStart:
    """Searches for the most profitable prices and assignment.

    Runs are planned from the seed and ranked in the order planned, so the result does not depend on
    the number of threads.
    """

    def __init__(self, problem: Problem, run: SolverRun, threads: Executor, workers: int) -> None:
        self._problem, self._run, self._threads, self._workers = problem, run, threads, workers
        self._rng = np.random.default_rng(run.seed)
        self._ranking: list[Solution] = []
        self.best: Solution | None = None

    def add(self, solution: Solution | None) -> None:
        if solution is not None:
            self._ranking = sorted([*self._ranking, solution], key=lambda entry: -entry.profit)
            if self.best is None or solution.profit > self.best.profit:
                self.best = solution

    def add_rounded_relaxation(self, prices: Prices, multipliers: Floats) -> None:
        """Add the solution in which each user takes its best link in the relaxation, repaired."""
        link, _ = best_links(self._problem, prices, multipliers)
        self.add(repair(self._problem, prices, link))

    def run_stage(
        self,
        plan: Plan,
        stage: int,
        peak: Prices,
        multipliers: Floats,
        gap: float,
        start: UnsignedIndices | None = None,
    ) -> Iterator[None]:
        """Run one stage from the relaxation's prices and multipliers, yielding after each run.

        `gap` is the expected gap, which sets the temperature. `start` has each user's first link.
        """
        (kind, runs, share), scatter = plan.stages[stage], _SCATTER * math.sqrt(gap)
        starts: list[tuple[Prices, UnsignedIndices | None]]
        if kind == "peak":
            starts = [(peak, start)] * runs
        elif kind == "around" or not self._ranking:
            starts = [(self._near(peak, scatter), None) for _ in range(runs)]
        elif kind == "near":
            leaders = itertools.islice(itertools.cycle(self._ranking[:_LEADERS]), runs)
            starts = [(self._near(leader.prices, scatter * _NEARER), None) for leader in leaders]
            if stage == 0:  # A new search: its short runs could not compete with the long ones.
                self._ranking = []
        else:  # Large users rarely move again, so a run that continues a leader refines it.
            leaders = itertools.islice(itertools.cycle(self._ranking), runs)
            starts = [(leader.prices, leader.link) for leader in leaders]
        margin = _typical_margin(self._problem, peak, multipliers)
        heat = min(1.0, plan.tries / self._problem.users / plan.hot_from) ** 0.25
        is_warm = start is not None
        temperature = _TEMPERATURE * margin * math.sqrt(gap) * heat * (_WARM if is_warm else 1)
        tries = int(plan.tries * share / runs)
        plans = [
            AnnealingPlan(prices, temperature, tries, int(self._rng.integers(2**63)), link, is_warm)
            for prices, link in starts
        ]

        seconds = self._time_left() * share / sum(later.share for later in plan.stages[stage:])
        seconds /= math.ceil(runs / self._workers)
        for solution in self._threads.map(
            partial(self._anneal_and_polish, multipliers, seconds), plans
        ):
            self.add(solution)
            yield

    def _near(self, prices: Prices, scatter: float) -> Prices:
        """Random prices nearby. Most are higher, because users cannot be split to fill stations."""
        factors = np.exp(scatter * (0.3 + self._rng.standard_normal(2)))
        return self._problem.within_bands(*(factors * prices))

    def _time_left(self) -> float:
        limit = self._run.time_limit
        return math.inf if limit is None else max(1e-9, 0.8 * limit - self._run.clock.seconds())

    def _anneal_and_polish(
        self, multipliers: Floats, seconds: float, plan: AnnealingPlan
    ) -> Solution | None:
        run, began = self._run, self._run.clock.seconds()
        if run.stopped():
            return None

        def time_used() -> float:
            return math.inf if run.stopped() else (run.clock.seconds() - began) / seconds

        prices, link = anneal(self._problem, multipliers, plan, time_used)
        return polish(self._problem, prices, link, run.stopped)


def _typical_margin(problem: Problem, prices: Prices, multipliers: Floats) -> float:
    """The mean best margin of the users who earn anything. It sets the temperature's scale."""
    _, best = best_links(problem, prices, np.zeros_like(multipliers))
    return float(best[best > 0].mean() if (best > 0).any() else problem.max_revenue / problem.users)
