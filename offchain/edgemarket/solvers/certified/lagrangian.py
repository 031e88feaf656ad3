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

from edgemarket.model.arrays import Floats, Indices
from edgemarket.model.compiled import compiled
from edgemarket.solvers.certified.envelope import BANDWIDTH, PAYMENT, RENDERING, Box, envelope
from edgemarket.solvers.certified.problem import ROUNDING, Links, Problem, UnsignedIndices

_SAMPLED_USERS = 2000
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

    problem: Problem
    box: Box
    corners: Floats
    least: Floats  # each user's least purchase in the box
    limits: Floats  # the most that one user may take of each station
    threads: Executor
    evaluations: int = 0

    @classmethod
    def of(cls, problem: Problem, box: Box, threads: Executor) -> "Lagrangian":
        corners = envelope(problem.preferences, box)
        limits = problem.capacity * (1 + 2 * ROUNDING)
        limits[~limits.any(axis=1)] = -math.inf  # Nobody fits a station with no capacity.
        return cls(problem, box, corners, corners[RENDERING:].min(axis=1), limits, threads)

    @property
    def has_unservable_buyer(self) -> bool:
        """Whether some user wants something throughout the box, and fits nowhere."""
        problem = self.problem
        link = self._cheapest_links(np.arange(problem.users), np.zeros((problem.outside, 2)))
        is_unservable = problem.links.station[link] == problem.outside
        return bool(((self.least > 0).any(axis=0) & is_unservable).any())

    @property
    def is_sampled(self) -> bool:
        """Whether `pooled` takes only a sample of the users."""
        return self.problem.users >= 2 * _SAMPLED_USERS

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
        users = np.arange(0, problem.users, max(1, problem.users // _SAMPLED_USERS))
        pooled = problem.pooled(self._cheapest_links(users, multipliers), fixed)
        corners = self.corners.take(users, axis=2) * (problem.users / len(users))
        if self.is_sampled:  # Keep the ratio of capacity to demand.
            whole, part = (c[RENDERING:].sum(axis=(1, 2)) for c in (self.corners, corners))
            pooled.capacity[0] *= np.divide(part, whole, out=np.ones(2), where=whole * part > 0)
        least, limits = np.zeros((2, len(users))), np.zeros((2, 2))
        offset = float((fixed * problem.capacity[:-1]).sum())
        return Lagrangian(pooled, self.box, corners, least, limits, self.threads), offset

    def _cheapest_links(self, users: Indices, multipliers: Floats) -> UnsignedIndices:
        link = np.empty(len(users), dtype=np.uint32)
        market = (self.problem.links, self.corners, self.least, self.limits)
        _cheapest_links(*market, multipliers, users, link)
        return link

    def __call__(self, multipliers: Floats, smoothing: float) -> Evaluation:
        """Evaluate the bound. The smooth value exceeds it by at most about `smoothing`."""
        problem, corners = self.problem, self.corners.shape[1]
        self.evaluations += 1
        # The parts depend on the size alone, so sums come out the same on any number of threads.
        parts = 1 if len(problem.links.user) < _THREADS_FROM_LINKS else 4
        sums, loads = np.zeros((parts, corners, 4)), np.zeros((parts, corners, len(multipliers), 2))

        def choose(part: int) -> None:
            first, end = problem.users * part // parts, problem.users * (part + 1) // parts
            market = (problem.links, self.corners, self.least, self.limits, problem.serve_all)
            temperature = smoothing / problem.users
            _choose_stations(*market, first, end, multipliers, temperature, sums[part], loads[part])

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


@compiled
def _cheapest_links(
    links: Links,
    corners: Floats,
    least: Floats,
    limits: Floats,
    multipliers: Floats,
    users: Indices,
    chosen: UnsignedIndices,
) -> None:
    """Choose each user's link of least cost plus multiplier; outside only if it fits nowhere."""
    for place, user in enumerate(users):
        r = w = 0.0
        for corner in range(corners.shape[1]):
            r, w = r + corners[RENDERING, corner, user], w + corners[BANDWIDTH, corner, user]
        lowest, chosen[place] = math.inf, links.start[user + 1] - 1
        for link in range(links.start[user], links.start[user + 1] - 1):
            station = links.station[link]
            cost = (links.rendering_cost[link] + multipliers[station, 0]) * r
            cost += (links.bandwidth_cost[link] + multipliers[station, 1]) * w
            fits = least[0, user] <= limits[station, 0] and least[1, user] <= limits[station, 1]
            if fits and cost < lowest:
                lowest, chosen[place] = cost, link


@compiled
def _choose_stations(
    links: Links,
    corners: Floats,
    least: Floats,
    limits: Floats,
    serve_all: bool,
    first_user: int,
    end_user: int,
    multipliers: Floats,
    temperature: float,
    sums: Floats,
    loads: Floats,
) -> None:
    """For each corner, add up users' best values, and the loads when near ties are split."""
    size, one = len(multipliers) + 1, np.uint64(1)
    rendering_rate, bandwidth_rate, values = np.empty(size), np.empty(size), np.empty(size)
    shortlist, stations = np.empty(size, np.int64), np.empty(size, np.uint32)
    for user in range(first_user, end_user):
        # Skip the stations that the user would overfill alone, and the last link, to outside.
        least_r, least_w, count = least[0, user], least[1, user], np.uint64(0)
        for link in range(np.uint64(links.start[user]), np.uint64(links.start[user + 1]) - one):
            station = stations[count] = links.station[link]
            rendering_rate[count] = links.rendering_cost[link] + multipliers[station, 0]
            bandwidth_rate[count] = links.bandwidth_cost[link] + multipliers[station, 1]
            count += np.uint64((least_r <= limits[station, 0]) & (least_w <= limits[station, 1]))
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
                    station = stations[np.uint64(shortlist[place])]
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
            bound, sums[corner, _BEST] + 2 * ROUNDING * (sums[corner, _MAGNITUDE] + capacity_value)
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
