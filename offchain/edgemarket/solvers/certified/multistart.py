"""Multi-start annealing in stages: many short runs at scattered prices, then a few long ones."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.model.result import relative_gap
from edgemarket.model.scenario import Prices
from edgemarket.solvers.certified.annealing import AnnealingPlan, anneal
from edgemarket.solvers.certified.local_search import polish, repair
from edgemarket.solvers.certified.problem import Problem, Solution
from edgemarket.solvers.certified.shortlist import net_values
from edgemarket.solvers.run import SolverRun


class RunBatch(NamedTuple):
    """One stage: its number of annealing runs, and their combined share of the total effort."""

    runs: int
    share: float


# The total number of moves tried, by number of users. It is interpolated between these sizes, and
# grows in proportion to the users beyond the last.
_EFFORT = {1: 1e5, 10: 1.5e6, 100: 1.4e7, 1000: 3e7, 10_000: 3e7, 100_000: 8e7}
# The wide schedule is used when there are many moves per user and enough time; else the narrow one.
_WIDE_STAGES = (RunBatch(2, 0.03), RunBatch(16, 0.27), RunBatch(6, 0.3), RunBatch(2, 0.4))
_NARROW_STAGES = (RunBatch(2, 0.1), RunBatch(2, 0.9))
_WIDE_FROM_TRIES_PER_USER, _WIDE_FROM_SECONDS = 80_000, 0.5
# Times the square root of the gap, these give the first temperature (in typical margins) and the
# standard deviation of the starting log-prices.
# Both were measured on generated markets of many sizes and scarcities.
_TEMPERATURE, _SCATTER = 0.22, 0.3
# With fewer moves per user, runs start colder, because they have less time to converge.
_HOT_FROM_TRIES_PER_USER = 40_000
_FIRST_GUESS_AT_GAP, _GAP_WITHOUT_AN_ANSWER = 0.003, 0.02
# Later stages are skipped at _CLOSED_GAP. The first is short and refines the prices, so it is
# skipped only at _NO_GAP.
_CLOSED_GAP, _NO_GAP = 5e-5, 1e-7


class MultiStart:
    """Searches for the most profitable prices and assignment.

    Runs are planned from the seed and ranked in the order planned, so the result does not depend on
    the number of threads.
    """

    def __init__(self, problem: Problem, run: SolverRun, threads: Executor, workers: int) -> None:
        self._problem, self._run, self._threads, self._workers = problem, run, threads, workers
        self._rng = np.random.default_rng(run.seed)
        self._ranking: list[Solution] = []
        self._effort = _effort(problem.users)
        is_wide = self._effort > _WIDE_FROM_TRIES_PER_USER * problem.users
        is_hurried = (run.time_limit or math.inf) < _WIDE_FROM_SECONDS
        self.stages = _WIDE_STAGES if is_wide and not is_hurried else _NARROW_STAGES

    @property
    def best(self) -> Solution | None:
        return self._ranking[0] if self._ranking else None

    def gap(self, bound: float) -> float:
        return relative_gap(self.best.profit, bound) if self.best else _GAP_WITHOUT_AN_ANSWER

    def add(self, solution: Solution | None) -> None:
        if solution is not None:
            self._ranking = sorted([*self._ranking, solution], key=lambda entry: -entry.profit)

    def add_rounded_relaxation(self, prices: Prices, multipliers: Floats) -> None:
        """Add the solution in which each user takes its best link in the relaxation, repaired."""
        link = self._problem.links.best(net_values(self._problem, prices, multipliers))
        self.add(repair(self._problem, prices, link))

    def run_stage(
        self, stage: int, peak: Prices, multipliers: Floats, bound: float
    ) -> Iterator[None]:
        """Run one stage from the relaxation's prices and multipliers, yielding after each run."""
        (runs, share), gap = self.stages[stage], self.gap(bound)
        if gap <= (_CLOSED_GAP if stage else _NO_GAP) or self._run.stopped():
            return
        if stage == 0:
            gap, starts = min(gap, _FIRST_GUESS_AT_GAP), [peak] * runs
        elif not self._ranking or (stage == 1 and runs > 2):
            starts = [self._near(peak, _SCATTER * math.sqrt(gap)) for _ in range(runs)]
        else:
            leaders = self._ranking[: runs // 2]
            starts = [leaders[index % len(leaders)].prices for index in range(runs)]
        temperature = (
            _TEMPERATURE * _typical_margin(self._problem, peak, multipliers) * math.sqrt(gap)
        )
        temperature *= (
            min(1.0, self._effort / self._problem.users / _HOT_FROM_TRIES_PER_USER) ** 0.35
        )
        tries = int(self._effort * share / runs)
        plans = [
            AnnealingPlan(start, temperature, tries, int(self._rng.integers(2**63)))
            for start in starts
        ]

        seconds = self._time_left() * share / sum(later.share for later in self.stages[stage:])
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
        return math.inf if limit is None else max(1e-9, 0.9 * limit - self._run.clock.seconds())

    def _anneal_and_polish(
        self, multipliers: Floats, seconds: float, plan: AnnealingPlan
    ) -> Solution | None:
        run, began = self._run, self._run.clock.seconds()
        if run.stopped():
            return None

        def time_used() -> float:
            return 1.0 if run.stopped() else (run.clock.seconds() - began) / seconds

        prices, link = anneal(self._problem, multipliers, plan, time_used)
        return polish(self._problem, prices, link, run.stopped)


def _effort(users: int) -> float:
    sizes, efforts = np.log(list(_EFFORT)), np.log(list(_EFFORT.values()))
    beyond = max(1.0, users / max(_EFFORT))
    return math.exp(np.interp(math.log(users), sizes, efforts)) * beyond


def _typical_margin(problem: Problem, prices: Prices, multipliers: Floats) -> float:
    """The mean best margin of the users who earn anything. It sets the temperature's scale."""
    margins = net_values(problem, prices, np.zeros_like(multipliers))
    best = margins[problem.links.best(margins)]
    return float(best[best > 0].mean() if best.any() else problem.max_revenue / problem.users)
