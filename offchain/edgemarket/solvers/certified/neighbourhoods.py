"""Large neighbourhood search: at fixed prices, reassign a few related stations' users exactly."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from edgemarket.model.arrays import UNSERVED, Floats, Indices
from edgemarket.solvers.certified.decomposition import pack
from edgemarket.solvers.certified.knapsack import Packing
from edgemarket.solvers.certified.packing import Packings, starting_fees
from edgemarket.solvers.certified.problem import Problem, Solution, UnsignedIndices

_ITERATIONS = 25
_TOLERANCE = 1e-4  # Smaller relative gains in a neighbourhood are not sought.
_OVERHEAD = 60_000  # the steps that setting up one neighbourhood is worth
_STEPS = 2e6  # the most that one neighbourhood gets for its fees, and again for branching


class Neighbourhoods:
    """Improves solutions. The neighbourhoods grow while they are easy, and shrink when not."""

    def __init__(self, problem: Problem, multipliers: Floats, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        self._packings = Packings(problem)
        self._worth = multipliers * problem.capacity[:-1]
        self._shift = np.zeros(problem.users)  # from the relaxation's fees to the best ones
        self._size = 3.0
        self._steps = 0
        self.is_optimal = False  # whether the last answer is proven the best at its prices

    def dive(self, solution: Solution, steps: float) -> UnsignedIndices:
        """Reassign all users at once, for about this many steps, and return their links.

        The fees that this finds also give every later neighbourhood a good start.
        """
        packing, origin = self._packings.at(solution.prices)
        fees, surrogate = starting_fees(packing, self._worth)
        tolerance = _TOLERANCE * abs(solution.profit)
        limits = 4 * _ITERATIONS, steps / 3, steps * 2 / 3
        outcome = pack(packing, fees, surrogate, solution.profit, tolerance, *limits)
        self._shift = outcome.fees - fees
        if outcome.pair is None:
            return solution.link
        return self._packings.links_of(outcome.pair, origin)

    def improve(
        self, solution: Solution, steps: float, stopped: Callable[[], bool]
    ) -> UnsignedIndices:
        """Reassign one neighbourhood after another for about this many steps; return the links."""
        problem, links = self._problem, self._problem.links
        packing, origin = self._packings.at(solution.prices)
        station_of = links.station[origin].astype(np.int64)
        pair = np.full(problem.users, UNSERVED)
        used = np.flatnonzero(solution.link[packing.user] == origin)
        pair[packing.user[used]] = used
        favourites = self._favourites(packing, station_of)
        fees = starting_fees(packing, self._worth)[0] + self._shift if self._shift.any() else None

        limit, self.is_optimal = self._steps + steps, False
        seeds: list[int] = []
        while self._steps < limit and not self.is_optimal and not stopped():
            seeds = seeds or self._rng.permutation(problem.outside).tolist()
            stations = self._related(seeds.pop(), packing, pair, favourites)
            is_solved = self._reassign(packing, station_of, stations, pair, fees)
            self.is_optimal = is_solved and len(stations) == problem.outside
            self._size = min(max(self._size * (1.08 if is_solved else 0.9), 2.0), problem.outside)
        return self._packings.links_of(pair, origin)

    def _favourites(self, packing: Packing, station_of: Indices) -> list[list[int]]:
        """Each user's few best stations, net of the multipliers."""
        net = packing.value - (self._worth[station_of] * packing.share).sum(axis=1)
        order = np.lexsort((-net, packing.user))
        starts = np.searchsorted(packing.user[order], np.arange(self._problem.users + 1)).tolist()
        ranked = station_of[order]
        return [ranked[a : min(b, a + 5)].tolist() for a, b in pairwise(starts)]

    def _related(
        self, seed: int, packing: Packing, pair: Indices, favourites: list[list[int]]
    ) -> Indices:
        """Grow a set of stations from the seed, each time by one that a member would also like."""
        count, rng = self._problem.outside, self._rng
        size = int(self._size + rng.random())
        if size >= count:
            return np.arange(count)
        stations: list[int] = []
        wanted, draws = [seed], iter(rng.random(20 * size).tolist())
        for draw in draws:
            station = wanted.pop(int(draw * len(wanted))) if wanted else int(draw * count)
            if station in stations:
                continue
            stations.append(station)
            if len(stations) == size:
                break
            first, end = packing.start[station : station + 2]
            users = packing.user[first:end]
            for member in users[pair[users] == np.arange(first, end)].tolist():
                wanted += favourites[member] + favourites[member][:2]
        return np.array(stations)

    def _reassign(
        self,
        packing: Packing,
        station_of: Indices,
        stations: Indices,
        pair: Indices,
        best_fees: Floats | None,
    ) -> bool:
        """Share out these stations' users and the unserved; return whether that is optimal."""
        is_free = np.zeros(self._problem.outside, dtype=np.bool_)
        is_free[stations] = True
        parts = []
        for station in stations:
            pairs = np.arange(*packing.start[station : station + 2], dtype=np.int64)
            now = pair[packing.user[pairs]]
            parts.append(pairs[(now == UNSERVED) | is_free[station_of[now]]])
        pairs = np.concatenate(parts)
        users, local = np.unique(packing.user[pairs], return_inverse=True)
        start = np.cumsum([0, *map(len, parts)]).astype(np.uint32)
        part = Packing(
            start,
            local.astype(np.uint32),
            packing.value[pairs],
            packing.share[pairs],
            packing.unserved[users],
        )
        now = pair[users]
        value = float(np.where(now == UNSERVED, part.unserved, packing.value[now]).sum())
        tolerance = _TOLERANCE * abs(value)
        fees, surrogate = starting_fees(part, self._worth[stations])
        fees = fees if best_fees is None else best_fees[users]
        outcome = pack(
            part, fees, surrogate, value + tolerance / 100, tolerance, _ITERATIONS, _STEPS, _STEPS
        )
        self._steps += outcome.steps + _OVERHEAD + 10 * len(pairs)
        if outcome.pair is not None:
            pair[users] = np.where(outcome.pair == UNSERVED, UNSERVED, pairs[outcome.pair])
        return outcome.solved
