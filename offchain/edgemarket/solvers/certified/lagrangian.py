"""The Lagrangian relaxation of the stations' capacities, over a box of prices.

Each capacity gets a Lagrange multiplier, which acts as an extra unit cost. Every user then takes
its most profitable station on its own. The sum of those profits, plus each multiplier times its
capacity, is an upper bound on the profit.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.model.compiled import compiled
from edgemarket.solvers.certified.envelope import BANDWIDTH, PAYMENT, RENDERING, Box, envelope
from edgemarket.solvers.certified.problem import Links, Problem, UnsignedIndices

_ROUNDING = 1e-9
_THREADS_FROM_LINKS = 100_000
_BEST, _SMOOTHING, _SMOOTHING_LOSS, _MAGNITUDE = range(4)


class Evaluation(NamedTuple):
    """The proven bound at some multipliers, and a smooth approximation of it with its gradient."""

    bound: float
    smooth: float
    gradient: Floats
    smoothing_loss: float  # roughly the most by which smoothing can loosen the bound


@dataclass
class Lagrangian:
    """The bound for one box, as a function of the multipliers (one row a station)."""

    problem: Problem  # with only the links that could be used in the box
    box: Box
    corners: Floats
    threads: Executor
    evaluations: int = 0

    @classmethod
    def of(cls, problem: Problem, box: Box, threads: Executor) -> "Lagrangian":
        corners = envelope(problem.preferences, box)
        links = _links_that_fit(problem, corners[RENDERING:].min(axis=1).T)
        return cls(problem._replace(links=links), box, corners, threads)

    @property
    def has_unservable_buyer(self) -> bool:
        """Whether some user wants something throughout the box, and fits nowhere."""
        buys = (self.corners[RENDERING:].min(axis=1) > 0).any(axis=0)
        return bool((buys & (np.diff(self.problem.links.start) == 1)).any())

    @cached_property
    def scale(self) -> Floats:
        """Roughly the change in each multiplier that would remove one unit of excess demand."""
        prices, problem = np.array(self.box.centre), self.problem
        most = problem.max_revenue / prices
        return np.asarray(prices / (np.minimum(problem.capacity[:-1], most) + most / problem.users))

    def pooled(self, multipliers: Floats, fixed: Floats) -> tuple["Lagrangian", float]:
        """Approximate this function when the same multiplier is added to `fixed` everywhere.

        Each user keeps the station that it prefers at `multipliers`. Returns a function of the
        common multiplier, and a constant to add to its value.
        """
        problem = self.problem
        link = np.empty(problem.users, dtype=np.uint32)
        rendering, bandwidth = self.corners[RENDERING:].mean(axis=1)
        _cheapest_links(problem.links, rendering, bandwidth, multipliers, link)
        pooled = problem.pooled(link, fixed)
        offset = float((fixed * problem.capacity[:-1]).sum())
        return Lagrangian(pooled, self.box, self.corners, self.threads), offset

    def __call__(self, multipliers: Floats, smoothing: float) -> Evaluation:
        """Evaluate the bound. The smooth value exceeds it by at most about `smoothing`."""
        problem, corners = self.problem, self.corners.shape[1]
        self.evaluations += 1
        # The parts depend on the size alone, so sums come out the same on any number of threads.
        parts = 1 if len(problem.links.user) < _THREADS_FROM_LINKS else 4
        sums, loads = np.zeros((parts, corners, 4)), np.zeros((parts, corners, len(multipliers), 2))

        def choose(part: int) -> None:
            first, end = problem.users * part // parts, problem.users * (part + 1) // parts
            market = (problem.links, self.corners, first, end, multipliers, problem.serve_all)
            _choose_stations(*market, smoothing / problem.users, sums[part], loads[part])

        if parts == 1:
            choose(0)
        else:
            list(self.threads.map(choose, range(parts)))
            sums[0], loads[0] = sums.sum(axis=0), loads.sum(axis=0)
        gradient = np.empty_like(multipliers)
        bound, smooth = _worst_corner(
            sums[0], loads[0], multipliers, problem.capacity, smoothing / 10, gradient
        )
        return Evaluation(bound, smooth, gradient, float(sums[0, 0, _SMOOTHING_LOSS]))


def work(problem: Problem, corners: int) -> int:
    """The cost of one evaluation, in links visited."""
    return corners * (len(problem.links.user) + 20 * problem.users) + 10_000


def _links_that_fit(problem: Problem, least: Floats) -> Links:
    """Drop the links on which a user would overfill the station alone, anywhere in the box."""
    links, capacity = problem.links, problem.capacity * (1 + 2 * _ROUNDING)
    capacity[~capacity.any(axis=1)] = -math.inf  # Nobody fits a station with no capacity.
    capacity[problem.outside] = math.inf
    if (least <= capacity.min(axis=0)).all():
        return links
    fits = least[:, 0][links.user] <= capacity[:, 0][links.station]
    return links.take(fits & (least[:, 1][links.user] <= capacity[:, 1][links.station]))


@compiled
def _cheapest_links(
    links: Links, rendering: Floats, bandwidth: Floats, multipliers: Floats, chosen: UnsignedIndices
) -> None:
    """Choose each user's link of least cost plus multiplier; outside only if it has no other."""
    for user in range(len(chosen)):
        least, chosen[user] = math.inf, links.start[user]
        for link in range(links.start[user], links.start[user + 1] - 1):
            cost = (links.rendering_cost[link] + multipliers[links.station[link], 0]) * rendering[
                user
            ]
            cost += (links.bandwidth_cost[link] + multipliers[links.station[link], 1]) * bandwidth[
                user
            ]
            if cost < least:
                least, chosen[user] = cost, link


@compiled
def _choose_stations(
    links: Links,
    corners: Floats,
    first_user: int,
    end_user: int,
    multipliers: Floats,
    serve_all: bool,
    temperature: float,
    sums: Floats,
    loads: Floats,
) -> None:
    """For each corner, add up users' best values, and the loads when near ties are split."""
    size, one = len(multipliers) + 1, np.uint64(1)
    rendering_rate, bandwidth_rate, values = np.empty(size), np.empty(size), np.empty(size)
    shortlist = np.empty(size, np.int64)
    for user in range(first_user, end_user):
        first = links.start[user]
        count = np.int64(links.start[user + 1] - first) - 1  # the last link leads outside
        for k in range(count):
            link = first + np.uint64(k)
            rendering_rate[k] = links.rendering_cost[link] + multipliers[links.station[link], 0]
            bandwidth_rate[k] = links.bandwidth_cost[link] + multipliers[links.station[link], 1]
        unserved = -math.inf if serve_all and count > 0 else 0.0
        for corner in range(corners.shape[1]):
            payment = corners[PAYMENT, corner, user]
            r, w = corners[RENDERING, corner, user], corners[BANDWIDTH, corner, user]
            # One pass keeps every choice within a temperature of the best so far.
            best, listed = unserved, one
            values[0], shortlist[0] = unserved, -1
            for k in range(count):
                value = payment - rendering_rate[k] * r - bandwidth_rate[k] * w
                values[listed], shortlist[listed] = value, k
                listed += np.uint64(value > best - temperature)
                best = value if value > best else best
            # Michelot's projection: shares are the values' excess over a level, and add up to 1.
            level, before = -temperature, np.uint64(0)
            while True:
                total, kept = 0.0, np.uint64(0)
                for place in range(listed):
                    value = values[place]
                    values[kept], shortlist[kept] = value, shortlist[place]
                    above = value - best > level
                    total += value - best if above else 0.0
                    kept += np.uint64(above)
                listed, level = kept, (total - temperature) / kept
                if kept <= one or kept == before:
                    break
                before = kept
            squares = 0.0
            for place in range(listed):
                share = (values[place] - best - level) / temperature
                squares += share * share
                if shortlist[place] >= 0:
                    station = links.station[first + np.uint64(shortlist[place])]
                    loads[corner, station, 0] += share * r
                    loads[corner, station, 1] += share * w
            sums[corner, _BEST] += best
            sums[corner, _SMOOTHING] += level + temperature * (1 + squares) / 2
            sums[corner, _SMOOTHING_LOSS] -= level + temperature * squares
            sums[corner, _MAGNITUDE] += abs(best) + payment * (count > 0)


@compiled
def _worst_corner(
    sums: Floats,
    loads: Floats,
    multipliers: Floats,
    capacity: Floats,
    temperature: float,
    gradient: Floats,
) -> tuple[float, float]:
    """Return the maximum over the corners, with a margin for rounding, and the soft maximum."""
    capacity_value = 0.0
    for station in range(len(multipliers)):
        for resource in range(2):
            capacity_value += multipliers[station, resource] * capacity[station, resource]
            gradient[station, resource] = capacity[station, resource]
    bound, top, total = -math.inf, -math.inf, 0.0
    for corner in range(len(sums)):
        bound = max(
            bound, sums[corner, _BEST] + 2 * _ROUNDING * (sums[corner, _MAGNITUDE] + capacity_value)
        )
        top = max(top, sums[corner, _BEST] + sums[corner, _SMOOTHING])
    weights = np.empty(len(sums))
    for corner in range(len(sums)):
        smooth = sums[corner, _BEST] + sums[corner, _SMOOTHING]
        weights[corner] = math.exp((smooth - top) / temperature)
        total += weights[corner]
    for corner in range(len(sums)):
        for station in range(len(multipliers)):
            for resource in range(2):
                load = loads[corner, station, resource]
                gradient[station, resource] -= weights[corner] / total * load
    return capacity_value + bound, capacity_value + top + temperature * math.log(total)
