"""Candidate lists: each user's few most profitable links, net of the Lagrange multipliers."""

import math
from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.model.compiled import compiled
from edgemarket.model.response import demand
from edgemarket.model.scenario import Prices
from edgemarket.solvers.certified.pricing import FIT_TOLERANCE
from edgemarket.solvers.certified.problem import Links, Problem, UnsignedIndices

_MAX_STATIONS = 8
_MIN_STATIONS = 2
# Both are regrets divided by the temperature. A link above _CUTOFF is dropped, and a link is
# proposed less often as its regret grows beyond _SPREAD.
_CUTOFF, _SPREAD = 20.0, 1.5
_MIN_SHARE = 0.003
_PROPOSALS_PER_LINK = 3


class Shortlist(NamedTuple):
    """The candidate links, with each user's best one first."""

    links: Links
    origin: UnsignedIndices  # each link's place among all of the problem's
    proposals: UnsignedIndices  # links, each as often as it should be tried


def best_links(
    problem: Problem, prices: Prices, multipliers: Floats
) -> tuple[UnsignedIndices, Floats]:
    """Each user's best link among those where it fits alone, and its value net of multipliers."""
    origin, _, best = _ranked(problem, prices, multipliers, 1e-300, np.zeros(1), None, 1)
    return origin[np.searchsorted(problem.links.user[origin], np.arange(problem.users))], best


def shortlist(
    problem: Problem,
    prices: Prices,
    multipliers: Floats,
    temperature: float,
    rng: np.random.Generator,
    current: UnsignedIndices | None = None,
) -> Shortlist:
    """Keep each user's best stations, its outside option, and its `current` link.

    A station that the user would overfill alone is left out. A user for whom every station is far
    worse than going unserved keeps only the outside option.
    """
    # Noise breaks ties, or users with equal costs would all keep the same stations.
    noise = 0.3 * rng.random(min(len(problem.links.user), 100_003))
    origin, regret, _ = _ranked(
        problem, prices, multipliers, temperature, noise, current, _MAX_STATIONS
    )
    kept = problem.links.take(origin)
    # Propose a link most often when its Boltzmann probability is far from both 0 and 1.
    share = np.exp(-regret / _SPREAD)
    share /= np.bincount(kept.user, share)[kept.user]
    is_movable = (np.diff(kept.start) > 1)[kept.user]
    weight = np.cumsum((1 - share + 10 * _MIN_SHARE) * (share + _MIN_SHARE) * is_movable + 1e-12)
    ends = (weight * ((_PROPOSALS_PER_LINK * len(origin) + 1000) / weight[-1]) + 0.5).astype(int)
    proposals = np.repeat(np.arange(len(origin), dtype=np.uint32), np.diff(ends, prepend=0))
    return Shortlist(kept, origin, proposals)


def _ranked(
    problem: Problem,
    prices: Prices,
    multipliers: Floats,
    temperature: float,
    noise: Floats,
    current: UnsignedIndices | None,
    most: int,
) -> tuple[UnsignedIndices, Floats, Floats]:
    links = problem.links
    size = min(len(links.user), (most + 2) * problem.users)
    origin, regret, best = np.empty(size, np.uint32), np.empty(size), np.empty(problem.users)
    margins = np.array(prices) - np.vstack([multipliers, prices])
    amounts = demand(problem.preferences, prices)
    market = (links, problem.capacity * (1 + FIT_TOLERANCE), problem.serve_all, margins, *amounts)
    kept = np.empty(0, np.uint32) if current is None else current
    count = _rank(*market, temperature, noise, kept, most, origin, regret, best)
    return origin[:count], regret[:count], best


@compiled
def _rank(
    links: Links,
    capacity: Floats,
    serve_all: bool,
    margins: Floats,
    rendering: Floats,
    bandwidth: Floats,
    temperature: float,
    noise: Floats,
    current: UnsignedIndices,
    most: int,
    origin: UnsignedIndices,
    regret: Floats,
    best: Floats,
) -> int:
    """List each user's kept links in order of regret, and return how many there are in all."""
    values, keys, count = np.empty(len(capacity)), np.empty(len(capacity)), 0
    for user in range(len(best)):
        first, r, w = np.int64(links.start[user]), rendering[user], bandwidth[user]
        outside = np.int64(links.start[user + 1]) - first - 1
        nearest = -math.inf
        for must_fit in (True, False):
            for k in range(outside):
                station = links.station[first + k]
                values[k] = (margins[station, 0] - links.rendering_cost[first + k]) * r
                values[k] += (margins[station, 1] - links.bandwidth_cost[first + k]) * w
                if must_fit and (r > capacity[station, 0] or w > capacity[station, 1]):
                    values[k] = -math.inf
                nearest = max(nearest, values[k])
            if nearest > -math.inf or not serve_all:  # Otherwise the prices will have to rise.
                break
        values[outside] = -math.inf if serve_all and outside > 0 else 0.0
        best[user] = max(nearest, values[outside])
        is_promising = best[user] - nearest < _CUTOFF * temperature

        for k in range(outside + 1):
            values[k] = (best[user] - values[k]) / temperature
            keys[k] = values[k] + noise[(first + k) % len(noise)] if values[k] < math.inf else 1e300
        held = current[user] - first if len(current) else -1
        for rank in range(outside + 1):
            choice, lowest = -1, math.inf
            for k in range(outside + 1):
                limit = _CUTOFF * (5 if rank < _MIN_STATIONS else 1)
                is_kept = is_promising and rank < most and values[k] < limit
                if keys[k] < lowest and (
                    is_kept or k == held or (k == outside and values[k] < math.inf)
                ):
                    choice, lowest = k, keys[k]
            if choice < 0:
                break
            origin[count], regret[count], keys[choice] = first + choice, values[choice], math.inf
            count += 1
    return count
