"""The certified solver's steps: prove a bound, search near its prices, then narrow the gap."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace

import numba
import numpy as np

from edgemarket.model.arrays import UNSERVED, Floats
from edgemarket.model.errors import OperationError
from edgemarket.model.result import relative_gap
from edgemarket.model.scenario import Prices, Scenario
from edgemarket.solvers import gsrap
from edgemarket.solvers.certified.bound import BranchAndBound
from edgemarket.solvers.certified.effort import (
    SECOND_SEARCH,
    TRIES_AT_EACH_OF_TWO_PRICES,
    TRIES_WITHOUT_KNAPSACKS,
    Plan,
    plan_for,
)
from edgemarket.solvers.certified.local_search import polish, repair
from edgemarket.solvers.certified.locality import neighbours_together
from edgemarket.solvers.certified.multistart import MultiStart
from edgemarket.solvers.certified.neighbourhoods import Neighbourhoods
from edgemarket.solvers.certified.problem import Problem, Solution, UnsignedIndices
from edgemarket.solvers.certified.whole_users import FEW_USERS, WholeUserSearch
from edgemarket.solvers.run import Answer, Progress, SolverRun
from edgemarket.solvers.warm_start import moves_note

GSRAP_MAX_USERS, GSRAP_MAX_PAIRS = 2000, 200_000
# The least relative distance between the bound and the LP relaxation that is worth working for.
_FINEST_TOLERANCE = 2e-5
# The search ends at _CLOSED_GAP. The first stage refines the prices, and ends at _NO_GAP.
_CLOSED_GAP, _NO_GAP = 5e-5, 1e-7
# The gap to expect, times the root of the number of users a station; measured on generated markets.
_USUAL_GAP = 0.015
# Knapsacks are too slow above these numbers of users a station, or of links.
_MAX_CROWD_TO_SEARCH, _MAX_CROWD_TO_PROVE, _MAX_LINKS = 15, 40, 1_000_000
# The neighbourhood search has this many turns, and ends after a few that together gain too little.
_TURNS, _PATIENCE, _WORTHWHILE_GAIN = 10, 2, 5e-5
# Above this gap, the users are large beside the stations, and knapsacks do better than annealing.
_COARSE_GAP = 0.012
# A dive cannot be interrupted, so it is kept to a few seconds, and to a part of any time left.
_MAX_DIVE_STEPS, _STEPS_A_SECOND = 1e9, 1e8
# In a frugal search, a dive with fewer steps than this for each link is not worth its setting up.
_DIVE_STEPS_A_LINK = 50
# After a warm start, a user moves only if that gains more than this share of its payment.
MOVE_THRESHOLD = 0.003
# The first change of a log-price in the ascent to the peak, and the same from earlier prices.
_FIRST_STEP, _WARM_STEP = 0.04, 0.015
_FIX = "Add capacity or reach, raise the price bands, or drop `serve_all=True`."


def search(scenario: Scenario, run: SolverRun) -> Answer:
    """The best prices and assignment found, with a proven bound on every other choice."""
    run.report(Progress("Preparing"))
    problem = Problem.of(scenario, run.serve_all)
    if problem.max_revenue == 0:
        highest = Prices(*(high for _, high in scenario.bands))
        return Answer(highest, np.full(len(scenario.users), UNSERVED), upper_bound=0.0)
    if problem.users <= GSRAP_MAX_USERS:  # GSRAP reads the scenario, in its own order.
        return _search_on_threads(scenario, problem, run)
    order = neighbours_together(scenario)
    problem = problem.reordered(order)
    if run.start is not None:
        run = replace(run, start=run.start._replace(stations=run.start.stations[order]))
    answer = _search_on_threads(scenario, problem, run)
    return answer._replace(assignment=answer.assignment[np.argsort(order)])


def _search_on_threads(scenario: Scenario, problem: Problem, run: SolverRun) -> Answer:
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
        self._scenario, self._problem, self._run, self._threads = scenario, problem, run, threads
        self._plan = plan_for(run.effort, problem.users, run.start is not None, run.time_limit)
        self._relaxation = BranchAndBound(problem, threads, self._plan.is_frugal)
        self._proof: BranchAndBound | WholeUserSearch = self._relaxation
        self._notes: list[str] = []
        # The search maximises `_goal`, which after a warm start rewards users for staying put.
        self._goal, self._earlier = problem, None
        self._earlier_value = -math.inf  # the relaxation's value at the earlier prices
        if run.start is not None:
            prices = problem.within_bands(*run.start.prices)
            self._earlier = prices, problem.links_of(run.start.stations)
            self._goal = problem.favouring(self._earlier[1], MOVE_THRESHOLD, prices)
        self._multistart = MultiStart(self._goal, run, threads, workers)

    def answer(self) -> Answer:
        if self._earlier is not None:
            self._multistart.add(repair(self._goal, *self._earlier))
        if self._plan.runs_gsrap:
            self._start_from_gsrap()
        self._bound()
        if not self._relaxation.impossible:
            self._search()
        if self._proof.bound < self._relaxation.least_profit:
            raise OperationError(
                f"No prices in the bands let the stations serve every user; this is proven. {_FIX}",
                code="cannot_serve_all",
            )
        best = self._without_losses()
        if best is None:
            raise OperationError(
                f"Found no way to serve every user, but it is not proven that none exists. {_FIX}",
                code="cannot_serve_all",
            )
        assignment = self._problem.assignment_of(best.link)
        if self._run.start is not None:
            self._notes.append(moves_note(self._run.start, assignment))
        if self._run.stopped():
            self._notes.append("Stopped early: this is the best answer and bound so far.")
        return Answer(best.prices, assignment, self._proof.bound, self._notes)

    def _start_from_gsrap(self) -> None:
        problem, pairs = self._problem, len(self._scenario.reach.station)
        if problem.users > GSRAP_MAX_USERS or pairs > GSRAP_MAX_PAIRS:
            self._notes.append(
                f"GSRAP was not run as a starting point: its pairwise exchange is too slow above "
                f"{GSRAP_MAX_USERS:,} users or {GSRAP_MAX_PAIRS:,} user-station pairs in reach."
            )
            return
        paper = gsrap.search(self._scenario, self._until(0.3))
        self._multistart.add(repair(self._goal, paper.prices, problem.links_of(paper.assignment)))

    def _bound(self) -> None:
        tree, plan = self._relaxation, self._plan
        splits = tree.refine(plan.tolerance, plan.evaluations, self._until(0.6).stopped)
        for split, _ in enumerate(splits):
            if split == 0:
                self._multistart.add_rounded_relaxation(tree.peak.box.centre, tree.peak.multipliers)
            self._report("Proving the bound")
        if self._earlier is not None:
            self._earlier_value = tree.consider(self._earlier[0])
        tree.ascend(_WARM_STEP if self._earlier_value == tree.peak.bound else _FIRST_STEP)

    def _search(self) -> None:
        problem, tree = self._problem, self._relaxation
        peak, multipliers = tree.peak.box.centre, tree.stable_multipliers()
        self._multistart.add_rounded_relaxation(peak, multipliers)
        best = self._multistart.best
        served = problem.users if best is None else problem.served(best.prices, best.link)
        crowd = max(1.0, served / problem.outside)
        self._anneal(peak, multipliers, served, _USUAL_GAP / math.sqrt(crowd))
        if len(problem.links.user) > _MAX_LINKS:
            return
        if crowd <= _MAX_CROWD_TO_SEARCH and problem.users > FEW_USERS:
            self._search_neighbourhoods()
        has_steps = self._plan.whole_user_steps > 1000 * len(problem.links.user)
        if crowd <= _MAX_CROWD_TO_PROVE and has_steps and self._is_open():
            self._prove_with_whole_users()

    def _anneal(self, peak: Prices, multipliers: Floats, served: int, usual_gap: float) -> None:
        plan, tree, start = self._plan, self._relaxation, None
        if len(plan.stages) == 1:
            # Whole users leave some room unused, so the best prices are a little above the peak's.
            peak = self._problem.within_bands(*np.multiply(peak, 1 + usual_gap))
        if not plan.neighbourhood_steps and served <= _MAX_CROWD_TO_SEARCH * self._problem.outside:
            # With few users a station, moves are cheap, and must make up for the knapsacks.
            plan = plan._replace(tries=TRIES_WITHOUT_KNAPSACKS * plan.tries)
        if self._earlier is not None:
            prices, link = self._earlier
            # If too much has changed, the earlier round saves no work.
            if 2 * self._problem.served(prices, link) < served:
                run = self._run
                plan = self._plan = plan_for(run.effort, len(link), False, run.time_limit)
            elif len(plan.stages) == 1:
                start = link
                if self._earlier_value > tree.peak.bound - usual_gap * abs(tree.peak.bound):
                    peak = prices
                else:  # The relaxation prefers other prices, but it splits users. So try both.
                    plan = plan._replace(tries=TRIES_AT_EACH_OF_TWO_PRICES * plan.tries)
                    self._run_stages(plan, prices, multipliers, usual_gap, start)
        multipliers = self._run_stages(plan, peak, multipliers, usual_gap, start)
        if plan.is_wide and self._gap(tree.bound) > _COARSE_GAP:
            self._run_stages(plan._replace(stages=SECOND_SEARCH), peak, multipliers, usual_gap)

    def _run_stages(
        self,
        plan: Plan,
        peak: Prices,
        multipliers: Floats,
        usual_gap: float,
        start: UnsignedIndices | None = None,
    ) -> Floats:
        """Returns the multipliers that the last stage used."""
        tree = self._relaxation
        for number, stage in enumerate(plan.stages):
            self._report("Searching")
            gap, is_first = self._gap(tree.bound), stage.start == "peak"
            if gap <= (_NO_GAP if is_first else _CLOSED_GAP) or self._run.stopped():
                break
            if not is_first and gap > _COARSE_GAP and (best := self._multistart.best):
                # This far from the peak, the other resource may be the scarce one.
                multipliers = (multipliers + tree.at(best.prices).multipliers) / 2
            if is_first or (stage.start == "leaders" and plan.stages[number - 1].start != "peak"):
                gap = min(gap, usual_gap * (1 if is_first else 2))
            for _ in self._multistart.run_stage(plan, number, peak, multipliers, gap, start):
                self._report("Searching")
            tolerance = max(_FINEST_TOLERANCE, self._gap(tree.peak.bound) / 15)
            if is_first and tolerance < plan.tolerance and plan.later_evaluations:
                for _ in tree.refine(tolerance, plan.later_evaluations, self._until(0.5).stopped):
                    self._report("Tightening the bound")
        return multipliers

    def _search_neighbourhoods(self) -> None:
        multistart, stopped = self._multistart, self._run.stopped
        if multistart.best is None or not (self._plan.neighbourhood_steps and self._is_open()):
            return
        multipliers = self._relaxation.at(multistart.best.prices).multipliers
        search = Neighbourhoods(self._goal, multipliers, np.random.default_rng(self._run.seed))
        patience, steps = _PATIENCE, self._plan.neighbourhood_steps / _TURNS
        if self._is_worth_a_dive():
            best = multistart.best
            dive = min(self._plan.neighbourhood_steps, _MAX_DIVE_STEPS)
            if (limit := self._run.time_limit) is not None:
                dive = min(dive, _STEPS_A_SECOND * (limit - self._run.clock.seconds()))
            multistart.add(polish(self._goal, best.prices, search.dive(best, dive), stopped))
            if len(self._plan.stages) > 1:  # The gains come late, from large neighbourhoods.
                steps, patience = max(steps, min(4 * steps, _MAX_DIVE_STEPS / _TURNS)), _TURNS // 2
        profits: list[float] = []
        while len(profits) < _TURNS and (best := multistart.best) and self._is_open():
            back = 1 if search.is_optimal else patience
            gain = best.profit - profits[-back] if len(profits) >= back else math.inf
            if gain < _WORTHWHILE_GAIN * abs(best.profit):
                return
            profits.append(best.profit)
            link = search.improve(best, steps, stopped)
            multistart.add(polish(self._goal, best.prices, link, stopped))
            self._report("Searching")

    def _is_worth_a_dive(self) -> bool:
        plan, tree = self._plan, self._relaxation
        if not plan.is_frugal:
            return self._gap(tree.bound) > _COARSE_GAP
        # A frugal bound is loose on any market, so it does not tell whether the users are large.
        has_steps = plan.neighbourhood_steps > _DIVE_STEPS_A_LINK * len(self._goal.links.user)
        return has_steps and self._gap(tree.peak.bound) > _COARSE_GAP

    def _prove_with_whole_users(self) -> None:
        known = self._best()
        tree = self._proof = WholeUserSearch(self._problem, self._relaxation, known, self._threads)
        for _ in tree.refine(self._plan.whole_user_steps, self._run.stopped):
            if tree.best is not known and (known := tree.best):
                self._multistart.add(repair(self._goal, known.prices, known.link))
            self._report("Tightening the bound")

    def _best(self) -> Solution | None:
        """The best solution so far, with its true profit."""
        best = self._multistart.best
        if best is None or self._goal is self._problem:
            return best
        return best._replace(profit=float(self._problem.margins(best.prices, best.link).sum()))

    def _without_losses(self) -> Solution | None:
        """The best solution, less any user that only the reward for staying makes profitable."""
        best, problem = self._multistart.best, self._problem
        if self._earlier is None or problem.serve_all or best is None:
            return best
        prices, link = self._earlier
        rewarded = link[problem.margins(best.prices, link) > 0]
        return repair(problem.favouring(rewarded, MOVE_THRESHOLD, prices), best.prices, best.link)

    def _gap(self, bound: float) -> float:
        best = self._best()
        return relative_gap(best.profit, bound) if best else 0.02

    def _is_open(self) -> bool:
        return self._gap(self._proof.bound) > _CLOSED_GAP and not self._run.stopped()

    def _until(self, share: float) -> SolverRun:
        """A copy of the run that stops at this share of its time limit."""
        run = self._run
        return run if run.time_limit is None else replace(run, time_limit=share * run.time_limit)

    def _report(self, stage: str) -> None:
        best = self._best()
        self._run.report(Progress(stage, best.profit if best else None, self._proof.bound))
