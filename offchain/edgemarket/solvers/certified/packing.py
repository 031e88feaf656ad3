"""Turns a box of prices into an assignment problem with fixed values and sizes.

Each pair gets an upper bound on its margin in the box, and each user its least purchase. Whatever
fits at some prices in the box then fits in that problem too, and is worth at least as much.
"""

import math

import numpy as np

from edgemarket.model.arrays import UNSERVED, Floats, Indices
from edgemarket.model.compiled import compiled
from edgemarket.model.response import demand, purchase
from edgemarket.model.scenario import Preferences, Prices
from edgemarket.solvers.certified.envelope import (
    BANDWIDTH,
    MAX_WIDTH,
    PAYMENT,
    RENDERING,
    Box,
    envelope,
)
from edgemarket.solvers.certified.knapsack import Packing
from edgemarket.solvers.certified.pricing import FIT_TOLERANCE
from edgemarket.solvers.certified.problem import ROUNDING, Links, Problem, UnsignedIndices


class Packings:
    """Builds the packings of one problem. Each comes with its pairs' links in that problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        station = problem.links.station
        self._order = np.argsort(station, kind="stable")[: -problem.users]
        # Under `serve_all`, leaving a buyer out costs more than any assignment can make up for.
        penalty = 2 * (problem.max_revenue + problem.greatest_loss) if problem.serve_all else 0.0
        self._unserved = -penalty

    def at(self, prices: Prices) -> tuple[Packing, UnsignedIndices]:
        """The exact problem at these prices. Every assignment that fits in it is valid."""
        amounts = np.column_stack(demand(self._problem.preferences, prices))
        no_corners = np.empty((3, 0, 0))
        return self._packing(np.array(prices), amounts, amounts, no_corners, FIT_TOLERANCE / 2)

    def over(self, box: Box) -> tuple[Packing, UnsignedIndices]:
        """The relaxation that holds for all prices in the box."""
        preferences = self._problem.preferences
        least, most = purchase_ranges(preferences, box)
        corners = envelope(preferences, box) if box.width <= MAX_WIDTH else np.empty((3, 0, 0))
        return self._packing(box.ends()[1], least, most, corners, 2 * ROUNDING)

    def links_of(self, pair: Indices, origin: UnsignedIndices) -> UnsignedIndices:
        """Convert each user's pair, or UNSERVED, to its link in the problem."""
        link = self._problem.links.start[1:] - np.uint32(1)
        link[pair != UNSERVED] = origin[pair[pair != UNSERVED]]
        return link

    def _packing(
        self, prices: Floats, least: Floats, most: Floats, corners: Floats, tolerance: float
    ) -> tuple[Packing, UnsignedIndices]:
        problem, size = self._problem, len(self._order)
        unserved = np.where(least.any(axis=1), self._unserved, 0.0)
        link, value, share = np.empty(size, np.uint32), np.empty(size), np.empty((size, 2))
        capacity = problem.capacity * (1 + tolerance) + 1e-200
        market = (problem.links, self._order, capacity, problem.preferences.budget, unserved)
        count = _list_pairs(*market, prices, least, most, corners, link, value, share)
        link = link[:count]
        start = np.searchsorted(problem.links.station[link], np.arange(problem.outside + 1))
        user = problem.links.user[link]
        return Packing(start.astype(np.uint32), user, value[:count], share[:count], unserved), link


def starting_fees(packing: Packing, worth: Floats) -> tuple[Floats, Floats]:
    """Fees and surrogates whose bound is no higher than the linear relaxation's.

    `worth` is what each station's two capacities are worth at the relaxation's multipliers.
    """
    charge = np.repeat(worth, np.diff(packing.start), axis=0) * packing.share
    fees = packing.unserved.copy()
    np.maximum.at(fees, packing.user, packing.value - charge[:, 0] - charge[:, 1])
    level = worth.sum(axis=1)
    mix = np.divide(worth[:, 0], level, out=np.full(len(level), 0.5), where=level > 0)
    return fees, np.column_stack([mix.clip(0.01, 0.99), level])


def purchase_ranges(preferences: Preferences, box: Box) -> tuple[Floats, Floats]:
    """The least and the most that each user buys of each resource at any prices in the box."""
    least, most = np.empty((2, len(preferences.budget), 2))
    _fill_ranges(preferences, *box.ends(), least, most)
    return least, most


@compiled
def _fill_ranges(
    preferences: Preferences, low: Floats, high: Floats, least: Floats, most: Floats
) -> None:
    """Each amount falls with its own price, and bandwidth rises with the price of rendering.

    As the price of bandwidth rises, rendering falls until the spending on bandwidth peaks, and then
    rises. docs/solver.md derives that turning point.
    """
    for user in range(len(least)):
        r_low, most[user, 1], _ = purchase(preferences, user, high[0], low[1])
        r_high, _, _ = purchase(preferences, user, high[0], high[1])
        least[user, 0] = min(r_low, r_high)
        choke = preferences.bandwidth_choke[user]
        turn = (preferences.budget[user] + high[0] / preferences.mu) / (
            4 * preferences.alpha[user] / choke + 1 / preferences.noise_ratio[user]
        )
        if low[1] < turn < high[1]:
            least[user, 0] = min(least[user, 0], purchase(preferences, user, high[0], turn)[0])
        r_low, _, _ = purchase(preferences, user, low[0], low[1])
        r_high, least[user, 1], _ = purchase(preferences, user, low[0], high[1])
        most[user, 0] = max(r_low, r_high)


@compiled
def _list_pairs(
    links: Links,
    order: Indices,
    capacity: Floats,
    budget: Floats,
    unserved: Floats,
    highest: Floats,
    least: Floats,
    most: Floats,
    corners: Floats,
    listed: UnsignedIndices,
    value: Floats,
    share: Floats,
) -> int:
    """List the pairs that fit and beat going unserved, each with the lowest of three bounds."""
    count = 0
    for link in order:
        user, station = links.user[link], links.station[link]
        costs = links.rendering_cost[link], links.bandwidth_cost[link]
        by_unit, by_budget = 0.0, budget[user]
        for resource in range(2):
            share[count, resource] = least[user, resource] / capacity[station, resource]
            margin = highest[resource] - costs[resource]
            largest = min(most[user, resource], capacity[station, resource])
            by_unit += margin * (largest if margin > 0 else least[user, resource])
            by_budget -= costs[resource] * least[user, resource]
        by_corner = -math.inf if corners.shape[1] else math.inf
        for corner in range(corners.shape[1]):
            cost = costs[0] * corners[RENDERING, corner, user]
            cost += costs[1] * corners[BANDWIDTH, corner, user]
            by_corner = max(by_corner, corners[PAYMENT, corner, user] * (1 + ROUNDING) - cost)
        listed[count], value[count] = link, min(by_unit, by_budget, by_corner)
        count += value[count] > unserved[user] and max(share[count, 0], share[count, 1]) <= 1
    return count
