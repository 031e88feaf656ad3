"""A second branch and bound over the prices, whose bounds know that users cannot be split.

It takes over the boxes of the first, and bounds each by decomposition.py. The assignments that it
meets on the way are offered as solutions, so on a small market it ends at the optimum.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.solvers.certified.bound import BoxNode, BranchAndBound
from edgemarket.solvers.certified.decomposition import pack
from edgemarket.solvers.certified.envelope import MAX_WIDTH, Box
from edgemarket.solvers.certified.local_search import polish, repair
from edgemarket.solvers.certified.packing import Packings, purchase_ranges, starting_fees
from edgemarket.solvers.certified.problem import ROUNDING, Problem, Solution, UnsignedIndices

_TOLERANCE = 3e-5  # the gap at which the search ends
_ITERATIONS = 20
_BOX_STEPS, _POLISH_STEPS = 90_000, 150_000  # what the work outside the kernels is worth
_NARROWEST = 1e-13
_FEWEST_BOXES = 60
# With this many users or fewer, every box is solved exactly and the linear relaxation is not used.
FEW_USERS = 12
# Branching on users pays only where finding the fees takes fewer steps than _CHEAP_STEPS.
_CHEAP_STEPS, _BRANCHING_STEPS = 4e5, 1.5e6


class _Node(NamedTuple):
    negated_bound: float
    serial: int
    box: Box
    multipliers: Floats
    shift: Floats | None  # how far the best fees were from those that the multipliers give
    wait: int  # the number of splits before branching on users is tried again


class WholeUserSearch:
    """Repeatedly splits the box with the highest bound, until that is the best profit."""

    def __init__(
        self, problem: Problem, relaxation: BranchAndBound, best: Solution | None, threads: Executor
    ) -> None:
        self._problem, self._relaxation, self._threads = problem, relaxation, threads
        self.best = best
        self._packings = Packings(problem)
        self._least_profit, self._max_revenue = relaxation.least_profit, problem.max_revenue
        self._serial = itertools.count()
        self._tried: set[bytes] = set()
        self._closed = -math.inf  # the highest bound of any box that needs no more work
        self._nodes: list[_Node] = []
        self._steps = 0
        self._root_steps, self._branching_steps = 1e7, 1e7
        leaves = relaxation.leaves
        if problem.users <= FEW_USERS:
            leaves = [BoxNode(Box.of(problem.bands), math.inf, relaxation.peak.multipliers)]
        for leaf in leaves:
            self._push(_Node(-leaf.bound, 0, leaf.box, leaf.multipliers, None, 0))

    @property
    def bound(self) -> float:
        highest = -self._nodes[0].negated_bound if self._nodes else -math.inf
        return min(max(self._closed, highest), self._relaxation.bound)

    def refine(self, steps: float, stopped: Callable[[], bool]) -> Iterator[None]:
        """Work for about this many steps, if they are enough to matter, yielding at each split."""
        if self._problem.users > FEW_USERS and not self._is_affordable(steps):
            return
        while self._nodes and self._steps < steps and not stopped():
            node = heapq.heappop(self._nodes)
            if self._is_closed(node) or (node.shift is not None and node.box.width < _NARROWEST):
                self._closed = max(self._closed, -node.negated_bound)
                continue
            boxes = [node.box] if node.shift is None else self._halves(node.box)
            children = [self._relaxed(node._replace(box=box)) for box in boxes]
            each = map if self._branching_steps else self._threads.map
            for child, link, spent in list(each(self._packed, children)):
                self._steps += spent
                if link is not None:
                    self._offer(child.box, link)
                self._push(child)
            yield

    def _is_affordable(self, steps: float) -> bool:
        """Time one box, and set the limits for the others by it."""
        most = steps / _FEWEST_BOXES
        self._root_steps, self._branching_steps = min(most, 3e8), 0.0
        point = self._relaxation.at(self.best.prices) if self.best else self._relaxation.peak
        _, _, self._steps = self._packed(_Node(-math.inf, 0, point.box, point.multipliers, None, 0))
        self._root_steps = min(max(_CHEAP_STEPS, 2 * self._steps), 3e8)
        self._branching_steps = _BRANCHING_STEPS if self._steps < _CHEAP_STEPS else 0.0
        return self._steps < most

    def _cutoff(self) -> float:
        return self.best.profit if self.best else self._least_profit - 2 * self._tolerance()

    def _tolerance(self) -> float:
        return _TOLERANCE * abs(self.best.profit if self.best else 0) + 1e-11 * self._max_revenue

    def _is_closed(self, node: _Node) -> bool:
        return -node.negated_bound <= self._cutoff() + 1.5 * self._tolerance()

    def _push(self, node: _Node) -> None:
        if self._is_closed(node):
            self._closed = max(self._closed, -node.negated_bound)
        else:
            heapq.heappush(self._nodes, node._replace(serial=next(self._serial)))

    def _halves(self, box: Box) -> list[Box]:
        """Cut across the price that changes the purchases more, since demand can all but jump."""
        preferences, room = self._problem.preferences, self._problem.capacity.max(axis=0)
        can_fit = (purchase_ranges(preferences, box)[0] <= room).all(axis=1)
        spreads = []
        sides = box._replace(bandwidth_width=0.0), box._replace(rendering_width=0.0)
        for resource, side in enumerate(sides):
            least, most = np.minimum(purchase_ranges(preferences, side), room)[:, can_fit]
            revenue = most[:, resource].sum() * box.centre[resource] + 1e-9 * self._max_revenue
            spreads.append(((most - least) * box.centre).sum() + side.width * revenue)
        if min(box.half_widths) < _NARROWEST:
            return box.halves()
        return box.halves(across_rendering=spreads[0] >= spreads[1])

    def _gap(self) -> float:
        """The relative gap that the linear relaxation leaves."""
        cutoff = self._cutoff()
        return (self._relaxation.peak.bound - cutoff) / (abs(cutoff) + self._tolerance())

    def _relaxed(self, node: _Node) -> _Node:
        """Bound a wide box by the linear relaxation, whose error falls with the width squared."""
        is_wide = max(self._gap() / 2, 0.004) < node.box.width <= MAX_WIDTH
        if self._problem.users <= FEW_USERS or not is_wide:
            return node
        known = BoxNode(node.box, -node.negated_bound, node.multipliers)
        relaxed, work = self._relaxation.bounded(known, self._cutoff())
        self._steps += work
        return node._replace(negated_bound=-relaxed.bound, multipliers=relaxed.multipliers)

    def _packed(self, node: _Node) -> tuple[_Node, UnsignedIndices | None, int]:
        """Bound a box with whole users. Also returns any promising assignment, and the steps."""
        problem, tolerance = self._problem, self._tolerance()
        is_too_wide = node.box.width > min(max(1.5 * self._gap(), 0.004), 0.1)
        if self._is_closed(node) or (is_too_wide and problem.users > FEW_USERS):
            return node._replace(shift=np.zeros(1)), None, _BOX_STEPS
        packing, origin = self._packings.over(node.box)
        start, surrogate = starting_fees(packing, node.multipliers * problem.capacity[:-1])
        fees = start if node.shift is None else start + node.shift
        limits = _ITERATIONS, self._root_steps, 0.0 if node.wait else self._branching_steps
        outcome = pack(packing, fees, surrogate, self._cutoff(), tolerance, *limits)
        size = abs(outcome.bound) + float(np.abs(packing.value).max(initial=0))
        node = node._replace(
            negated_bound=max(node.negated_bound, -outcome.bound - 2 * ROUNDING * size),
            shift=np.where(np.abs(start) < self._max_revenue, outcome.fees - start, 0.0),
            wait=0 if outcome.solved else node.wait - 1 if node.wait else 3,
        )
        link = None if outcome.pair is None else self._packings.links_of(outcome.pair, origin)
        return node, link, outcome.steps + _BOX_STEPS + 10 * len(origin)

    def _offer(self, box: Box, link: UnsignedIndices) -> None:
        """Make a solution of an assignment that fits the box's least purchases."""
        problem = self._problem
        prices = problem.within_bands(*box.ends()[1])
        if link.tobytes() in self._tried or box.width > 0.05:
            found = repair(problem, prices, link)
        else:
            self._tried.add(link.tobytes())
            self._steps += _POLISH_STEPS + 5000 * problem.users
            found = polish(problem, prices, link, lambda: False)
        if found is not None and (self.best is None or found.profit > self.best.profit):
            self.best = found
