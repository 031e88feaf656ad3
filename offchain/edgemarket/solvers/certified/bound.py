"""Branch and bound over the two prices, which proves an upper bound on the profit.

Any non-negative Lagrange multipliers give a valid bound. The heuristics here only decide where to
spend effort and when to stop, so they affect how tight the bound is and never whether it holds.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.model.result import relative_gap
from edgemarket.model.scenario import Bands, Prices
from edgemarket.solvers.certified.envelope import MAX_WIDTH, Box
from edgemarket.solvers.certified.lagrangian import Lagrangian, work
from edgemarket.solvers.certified.multipliers import StoppingRule, improve_multipliers
from edgemarket.solvers.certified.problem import Problem

# Values of `StoppingRule.min_progress`. A box is narrow if its half-width is below _NARROW.
_MIN_PROGRESS, _WIDE_BOX_MIN_PROGRESS, _NARROW = 0.02, 0.3, 0.025
# A frugal search evaluates a wide box and a narrow one only about this often before it splits them.
_FRUGAL_WIDE, _FRUGAL_NARROW = 2, 10
# The gradient ascent's least change of a log-price, its most steps, and the evaluations in each.
_SHORTEST_STEP, _ASCENT_STEPS, _ASCENT_EVALUATIONS = 0.003, 10, 12
_SAMPLE_ABOVE_LINKS, _SAMPLE_USERS = 3000, (300, 5000)
# Effort is counted in links visited. A small market's evaluations are cheap, so it gets more.
_SPARE_WORK = 3e4


@dataclass(frozen=True)
class BoxNode:
    """A box of prices, a proven bound on it, and the best multipliers found for it."""

    box: Box
    bound: float
    multipliers: Floats


class _Leaf(NamedTuple):
    """A heap entry. The highest bound comes first, and the older node wins a tie."""

    negated_bound: float
    serial: int
    node: BoxNode


class BranchAndBound:
    """Covers the price bands with boxes, and repeatedly splits the one with the highest bound."""

    def __init__(self, problem: Problem, threads: Executor, is_frugal: bool = False) -> None:
        self._problem, self._threads, self._is_frugal = problem, threads, is_frugal
        self._max_revenue = problem.max_revenue
        self._work_left = self._tolerance = 0.0
        self._stopped: Callable[[], bool] = lambda: False
        self._serial = itertools.count()
        self._leaves: list[_Leaf] = []
        root = BoxNode(Box.of(problem.bands), self._max_revenue, np.zeros((problem.outside, 2)))
        self._push(root)
        self.least_profit = -problem.greatest_loss if problem.serve_all else 0.0
        # The peak is the best point found for the LP relaxation; the estimate is a low guess at
        # the relaxation's value there.
        self.peak = replace(root, box=Box(root.box.centre))
        self._estimate, self._confirmed = self.least_profit, False

    @property
    def bound(self) -> float:
        return self._leaves[0].node.bound

    @property
    def leaves(self) -> list[BoxNode]:
        """Boxes that cover the bands."""
        return [leaf.node for leaf in self._leaves]

    @property
    def impossible(self) -> bool:
        """Whether it is proven that not every user can be served."""
        return self.bound < self.least_profit

    def refine(
        self, tolerance: float, evaluations: int, stopped: Callable[[], bool]
    ) -> Iterator[None]:
        """Split boxes until the bound is within a relative `tolerance` of the LP relaxation.

        It yields after each split, and gives up after about `evaluations` evaluations of a box.
        """
        self._tolerance, self._stopped, self._confirmed = tolerance, stopped, False
        self._work_left = evaluations * (_SPARE_WORK + work(self._problem, corners=4))
        if len(self._leaves) == 1 and len(self._problem.links.user) > _SAMPLE_ABOVE_LINKS:
            self._start_from_sample()
        while self._work_left > 0 and not stopped() and not self.impossible:
            node = self._leaves[0].node
            if node.box.width <= MAX_WIDTH:
                self._probe(node)
            if node.bound <= self._target() and not self._confirmed:
                self._confirm()
            if node.bound <= self._target():
                return
            heapq.heappop(self._leaves)
            if node.box.width == 0:
                self._push(self._converged(node, self._slack()))
                return
            for box in node.box.halves():
                self._push(self._bounded(replace(node, box=box)))
            yield

    def consider(self, prices: Prices) -> float:
        """Make these prices the peak if they are better. Returns the relaxation's value there."""
        node = self.at(prices)
        self.peak = max(self.peak, node, key=lambda each: each.bound)
        return node.bound

    def ascend(self, longest_step: float) -> None:
        """Move a frugal search's peak by gradient ascent, as its boxes are too coarse to find it.

        Each price takes a step along its slope, and the step halves when the slope turns. The
        value may also jump down, where a large user no longer fits. Then one price moves at a time.
        """
        step = min(longest_step, relative_gap(self.peak.bound, self.bound))
        if not self._is_frugal or step < _SHORTEST_STEP or not math.isfinite(self.peak.bound):
            return
        node, steps, slopes = self.peak, np.full(2, step), self._slopes(self.peak)
        is_smooth = True
        for _ in range(_ASCENT_STEPS):
            ends = self._problem.within_bands(*np.exp(np.sign(slopes) * steps) * node.box.centre)
            gains = np.log(np.divide(ends, node.box.centre)) * slopes
            if gains.max() < self._slack() / 20 or self._stopped():
                break
            moves = is_smooth | (gains == gains.max())
            box = Box(Prices(*np.where(moves, ends, node.box.centre).tolist()))
            trial = BoxNode(box, math.inf, node.multipliers)
            trial = self._converged(trial, self._slack(), _ASCENT_EVALUATIONS)
            # The multipliers converge along the way, which lowers the values a little.
            if node.bound - self._slack() / 4 < trial.bound < math.inf:
                node, before, slopes = trial, slopes, self._slopes(trial)
                steps[slopes * before < 0] /= 2
            else:
                steps[moves] /= 2
                is_smooth = False
        self.peak = node

    def _slopes(self, node: BoxNode) -> Floats:
        """The relaxation's slopes in the log-prices: at the best multipliers, the Lagrangian's."""

        def value(factors: Floats) -> float:
            box = Box(Prices(*factors * node.box.centre))
            lagrangian = Lagrangian.of(self._problem, box, self._threads)
            return lagrangian(node.multipliers, self._slack()).smooth

        here, *beside = map(value, 1 + 1e-4 * np.array([[0, 0], [1, 0], [0, 1]]))
        return np.array([(there - here) / 1e-4 for there in beside])

    def stable_multipliers(self) -> Floats:
        """Multipliers for a small box around the peak. At one point they are rarely unique."""
        problem, centre = self._problem, np.array(self.peak.box.centre)
        low, high = problem.within_bands(*centre / 1.01), problem.within_bands(*centre * 1.01)
        box = Box.of(Bands(*zip(low, high, strict=True)))
        node = BoxNode(box, math.inf, self.peak.multipliers)
        return self._converged(node, max(1e-3 * abs(self.peak.bound), self._slack())).multipliers

    def at(self, prices: Prices) -> BoxNode:
        """The relaxation's value and multipliers at these prices."""
        node = BoxNode(Box(prices), math.inf, self.peak.multipliers)
        return self._converged(node, self._slack())

    def bounded(self, node: BoxNode, target: float) -> tuple[BoxNode, int]:
        """Lower a node's bound towards a target. Also returns the work that this took."""
        before = self._work_left
        node = self._towards(node, target)
        return node, int(before - self._work_left)

    def _start_from_sample(self) -> None:
        """Find the peak for a sample of users first, so that most boxes can be pruned at once."""
        small = self._problem.sample(int(np.clip(self._problem.users // 20, *_SAMPLE_USERS)))
        if small.max_revenue == 0:
            return
        sample = BranchAndBound(small, self._threads)
        for _ in sample.refine(5e-3, 500, self._stopped):
            pass
        root = self._leaves.pop().node
        multipliers = root.multipliers + sample.peak.multipliers
        gain_scale = 0.01 * self._max_revenue
        self.peak = self._converged(BoxNode(sample.peak.box, root.bound, multipliers), gain_scale)
        self._estimate = max(self.least_profit, self.peak.bound - 0.1 * gain_scale)
        self._push(replace(root, multipliers=self.peak.multipliers))

    def _push(self, node: BoxNode) -> None:
        heapq.heappush(self._leaves, _Leaf(-node.bound, next(self._serial), node))

    def _slack(self) -> float:
        """The tolerance, as an amount of money."""
        return self._tolerance * abs(self._estimate) + 1e-8 * self._max_revenue

    def _clamped(self, gain_scale: float) -> float:
        return max(self._slack(), min(gain_scale, 0.1 * self._max_revenue))

    def _target(self) -> float:
        """The bound below which a box need not be split."""
        if self._problem.serve_all and self._estimate == self.least_profit:
            return self.least_profit - self._slack()
        return self._estimate + self._slack()

    def _bounded(self, node: BoxNode) -> BoxNode:
        # A wide box around the peak is certain to be split, so it just keeps its parent's bound.
        if node.box.width > (0.1 if node.box.holds(self.peak.box.centre) else MAX_WIDTH):
            return node
        return self._towards(node, self._target())

    def _towards(self, node: BoxNode, target: float) -> BoxNode:
        # Splitting a narrow box gains little, so optimise its multipliers for longer.
        min_progress = _MIN_PROGRESS if node.box.width < _NARROW else _WIDE_BOX_MIN_PROGRESS
        smoothing = node.bound - target
        return self._tighten(node, target, smoothing, lambda bound: bound - target, min_progress)

    def _probe(self, node: BoxNode) -> None:
        """Solve the relaxation at a point of a box, far enough to see if it is a new peak."""
        centre = replace(node, box=Box(self._probe_point(node.box)))
        smoothing = node.bound - self._estimate
        centre = self._tighten(centre, self._estimate, smoothing, lambda bound: node.bound - bound)
        estimate = centre.bound - 0.1 * (node.bound - centre.bound)
        if estimate > self._estimate:
            self.peak, self._estimate, self._confirmed = centre, estimate, False

    def _probe_point(self, box: Box) -> Prices:
        """The box's centre, moved to any band's end that it touches. Peaks are often there."""
        point = []
        for centre, low, high, band in zip(
            box.centre, *box.ends(), self._problem.bands, strict=True
        ):
            at_low, at_high = low <= band[0], high >= band[1]
            point.append(centre if at_low == at_high else band[0] if at_low else band[1])
        return Prices(*point)

    def _confirm(self) -> None:
        """Optimise the peak again before stopping, because a stalled descent overstates it."""
        self.peak = self._converged(self.peak, self._slack())
        self._estimate, self._confirmed = max(self.peak.bound, self.least_profit), True

    def _converged(self, node: BoxNode, gain_scale: float, most: float = math.inf) -> BoxNode:
        return self._tighten(
            node, self.least_profit, 30 * gain_scale, lambda bound: gain_scale, most=most
        )

    def _tighten(
        self,
        node: BoxNode,
        cutoff: float,
        smoothing: float,
        gain_scale_at: Callable[[float], float],
        min_progress: float = _MIN_PROGRESS,
        most: float = math.inf,
    ) -> BoxNode:
        """Lower a node's bound by optimising its multipliers, in about `most` evaluations at most.

        `StoppingRule` explains the other arguments.
        """
        if self._stopped():
            return node
        lagrangian = Lagrangian.of(self._problem, node.box, self._threads)
        if self._problem.serve_all and lagrangian.has_unservable_buyer:
            return replace(node, bound=-math.inf)

        def gain_scale(bound: float) -> float:
            return self._clamped(gain_scale_at(min(bound, node.bound)))

        if self._is_frugal and node.box.width > 0:
            most = _FRUGAL_NARROW if node.box.width < _NARROW else _FRUGAL_WIDE

        def stopped() -> bool:
            return lagrangian.evaluations >= most or self._stopped()

        rule = StoppingRule(cutoff, gain_scale, min_progress, self._clamped(smoothing), stopped)
        start = node.multipliers
        if 0 < node.box.width < _NARROW:
            # The peak's multipliers are the best optimised, so they may be a better start.
            start = min(
                start,
                self.peak.multipliers,
                key=lambda multipliers: lagrangian(multipliers, rule.smoothing).bound,
            )
        bound, multipliers = improve_multipliers(lagrangian, start, rule)
        self._work_left -= lagrangian.evaluations * work(self._problem, len(lagrangian.corners[0]))
        return BoxNode(node.box, min(bound, node.bound), multipliers)
