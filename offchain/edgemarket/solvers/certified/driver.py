"""The certified solver's steps: run GSRAP, prove a bound, then search near the bound's prices."""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace

import numba
import numpy as np

from edgemarket.model.arrays import UNSERVED
from edgemarket.model.errors import OperationError
from edgemarket.model.scenario import Prices, Scenario
from edgemarket.solvers import gsrap
from edgemarket.solvers.certified.bound import BranchAndBound
from edgemarket.solvers.certified.local_search import repair
from edgemarket.solvers.certified.multistart import MultiStart
from edgemarket.solvers.certified.problem import Problem
from edgemarket.solvers.run import Answer, Progress, SolverRun
from edgemarket.solvers.warm_start import moves_note

GSRAP_MAX_USERS, GSRAP_MAX_PAIRS = 2000, 200_000
# The relative distance allowed between the bound and the LP relaxation: before the search, and at
# the least once the search has shown that the gap is small.
_FIRST_TOLERANCE, _FINEST_TOLERANCE = 1e-3, 2e-5
_FIRST_EVALUATIONS, _LATER_EVALUATIONS = 1200, 100
_FIX = "Add capacity or reach, raise the price bands, or drop `serve_all=True`."


def search(scenario: Scenario, run: SolverRun) -> Answer:
    """The best prices and assignment found, with a proven bound on every other choice."""
    run.report(Progress("Preparing"))
    problem = Problem.of(scenario, run.serve_all)
    if problem.max_revenue == 0:
        highest = Prices(*(high for _, high in scenario.bands))
        return Answer(highest, np.full(len(scenario.users), UNSERVED), upper_bound=0.0)
    workers = numba.config.NUMBA_NUM_THREADS
    with ThreadPoolExecutor(workers) as threads:
        try:
            return _Search(scenario, problem, run, threads, workers).answer()
        except KeyboardInterrupt:
            run.stop.set()  # Otherwise, leaving the pool would wait for every run to finish.
            raise


class _Search:
    def __init__(
        self, scenario: Scenario, problem: Problem, run: SolverRun, threads: Executor, workers: int
    ) -> None:
        self._scenario, self._problem, self._run = scenario, problem, run
        self._multistart = MultiStart(problem, run, threads, workers)
        self._tree = BranchAndBound(problem, threads)
        self._notes: list[str] = []

    def answer(self) -> Answer:
        if start := self._run.start:
            prices = self._problem.within_bands(*start.prices)
            link = self._problem.links_of(start.stations)
            self._multistart.add(repair(self._problem, prices, link))
        self._start_from_gsrap()
        self._bound()
        if not self._tree.impossible:
            self._search()
        best = self._multistart.best
        if self._tree.impossible:
            raise OperationError(
                f"No prices in the bands let the stations serve every user; this is proven. {_FIX}",
                code="cannot_serve_all",
            )
        if best is None:
            raise OperationError(
                f"Found no way to serve every user, but it is not proven that none exists. {_FIX}",
                code="cannot_serve_all",
            )
        if self._run.stopped():
            self._notes.append("Stopped early: this is the best answer and bound so far.")
        assignment = self._problem.assignment_of(best.link)
        if start:
            self._notes.append(moves_note(start, assignment))
        return Answer(best.prices, assignment, self._tree.bound, self._notes)

    def _start_from_gsrap(self) -> None:
        problem, pairs = self._problem, len(self._scenario.reach.station)
        if problem.users > GSRAP_MAX_USERS or pairs > GSRAP_MAX_PAIRS:
            self._notes.append(
                f"GSRAP was not run as a starting point: its pairwise exchange is too slow above "
                f"{GSRAP_MAX_USERS:,} users or {GSRAP_MAX_PAIRS:,} user-station pairs in reach."
            )
            return
        paper = gsrap.search(self._scenario, self._until(0.3))
        self._multistart.add(repair(problem, paper.prices, problem.links_of(paper.assignment)))

    def _bound(self) -> None:
        tree = self._tree
        splits = tree.refine(_FIRST_TOLERANCE, _FIRST_EVALUATIONS, self._until(0.6).stopped)
        for split, _ in enumerate(splits):
            if split == 0:
                self._multistart.add_rounded_relaxation(tree.peak.box.centre, tree.peak.multipliers)
            self._report("Proving the bound")

    def _search(self) -> None:
        multistart, tree = self._multistart, self._tree
        peak, multipliers = tree.peak.box.centre, tree.stable_multipliers()
        multistart.add_rounded_relaxation(peak, multipliers)
        for stage in range(len(multistart.stages)):
            self._report("Searching")
            for _ in multistart.run_stage(stage, peak, multipliers, tree.bound):
                self._report("Searching")
            tolerance = max(_FINEST_TOLERANCE, multistart.gap(tree.peak.bound) / 15)
            if stage == 0 and tolerance < _FIRST_TOLERANCE:
                for _ in tree.refine(tolerance, _LATER_EVALUATIONS, self._until(0.5).stopped):
                    self._report("Tightening the bound")

    def _until(self, share: float) -> SolverRun:
        """A copy of the run that stops at this share of its time limit."""
        run = self._run
        return run if run.time_limit is None else replace(run, time_limit=share * run.time_limit)

    def _report(self, stage: str) -> None:
        best = self._multistart.best
        self._run.report(Progress(stage, best.profit if best else None, self._tree.bound))
