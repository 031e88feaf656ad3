"""Candidate lists: each user's few most profitable links, net of the Lagrange multipliers."""

from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import Floats, Indices
from edgemarket.model.response import demand
from edgemarket.model.scenario import Prices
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
    origin: Indices  # each link's place among all of the problem's
    proposals: UnsignedIndices  # links, each as often as it should be tried


def net_values(problem: Problem, prices: Prices, multipliers: Floats) -> Floats:
    """Each link's profit net of the multipliers. The outside option has 0."""
    links = problem.links
    rendering, bandwidth = demand(problem.preferences, prices)
    multipliers = np.vstack([multipliers, prices])
    values = (prices[0] - links.rendering_cost - multipliers[links.station, 0]) * rendering[
        links.user
    ]
    values += (prices[1] - links.bandwidth_cost - multipliers[links.station, 1]) * bandwidth[
        links.user
    ]
    return np.asarray(values)


def shortlist(
    problem: Problem,
    prices: Prices,
    multipliers: Floats,
    temperature: float,
    rng: np.random.Generator,
) -> Shortlist:
    """Keep each user's best stations and its outside option.

    A user for whom every station is far worse than going unserved keeps only the outside option.
    """
    links = problem.links
    starts, outside = links.start[:-1].astype(np.int64), links.station == problem.outside
    values = net_values(problem, prices, multipliers)
    barred = outside & problem.serve_all & (np.diff(links.start) > 1)[links.user]
    values[barred] = -np.inf
    regret = (np.maximum.reduceat(values, starts)[links.user] - values) / temperature
    # Noise breaks ties, or users with equal costs would all keep the same stations.
    noisy = regret + 0.3 * rng.random(len(regret))
    nearest = np.minimum.reduceat(np.where(outside, np.inf, regret), starts)
    promising = (nearest < _CUTOFF)[links.user] & (regret < 5 * _CUTOFF)
    near = np.flatnonzero(~barred & (outside | promising))
    near = near[np.lexsort((noisy[near], links.user[near]))]
    user = links.user[near]
    rank = np.arange(len(near)) - np.searchsorted(user, user)
    keep = (rank < _MIN_STATIONS) | (rank < _MAX_STATIONS) & (regret[near] < _CUTOFF)
    origin = near[keep | outside[near]]

    kept = links.take(origin)
    # Propose a link most often when its Boltzmann probability is far from both 0 and 1.
    share = np.exp(-regret[origin] / _SPREAD)
    share /= np.bincount(kept.user, share)[kept.user]
    weight = np.cumsum((1 - share) * (share + _MIN_SHARE) + 1e-12)
    count = _PROPOSALS_PER_LINK * len(origin) + 1000
    proposals = np.searchsorted(weight, (np.arange(count) + 0.5) / count * weight[-1])
    return Shortlist(kept, origin, proposals.astype(np.uint32))
