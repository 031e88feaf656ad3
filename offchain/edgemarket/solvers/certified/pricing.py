"""Optimises the prices for a fixed assignment. At the optimum, a capacity is often just met."""

import math

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.model.compiled import compiled
from edgemarket.model.response import purchase
from edgemarket.model.scenario import Preferences, Prices
from edgemarket.solvers.certified.problem import Links, Problem, UnsignedIndices

# Sums in another order may differ by this share, and an exact fit must still count as one.
FIT_TOLERANCE = 1e-12
_GOLDEN = (3 - math.sqrt(5)) / 2
# Golden-section steps. With many users the range is narrow, so fewer steps are precise enough.
_SECTIONS, _SECTIONS_FOR_MANY, _MANY_USERS = 22, 12, 3000
_PENALTY = 1e4  # A unit of overload costs this many times its price.


@compiled
def evaluate(
    preferences: Preferences,
    links: Links,
    link: UnsignedIndices,
    capacity: Floats,
    rendering_price: float,
    bandwidth_price: float,
    amounts: Floats,
    excess: Floats,
) -> float:
    """Return the profit; fill in each user's purchase, and each station's load less capacity."""
    for station in range(len(capacity)):
        for resource in range(2):
            excess[station, resource] = -capacity[station, resource] * (1 + FIT_TOLERANCE)
    profit = 0.0
    for user in range(len(link)):
        r, w, _ = purchase(preferences, user, rendering_price, bandwidth_price)
        amounts[user, 0], amounts[user, 1] = r, w
        station = links.station[link[user]]
        excess[station, 0] += r
        excess[station, 1] += w
        if station < len(capacity) - 1:
            profit += (rendering_price - links.rendering_cost[link[user]]) * r
            profit += (bandwidth_price - links.bandwidth_cost[link[user]]) * w
    return profit


def fit_prices(problem: Problem, link: UnsignedIndices, prices: Prices, factor: float) -> Prices:
    """Find the most profitable prices, within `factor` of these, at which the assignment fits.

    It uses two nested golden-section searches. If the assignment fits at none of the prices tried,
    the given prices are returned.
    """
    low = problem.within_bands(prices.rendering / factor, prices.bandwidth / factor)
    high = problem.within_bands(prices.rendering * factor, prices.bandwidth * factor)
    best = np.array([-math.inf, *prices])
    bounded = len(problem.capacity) if problem.serve_all else problem.outside
    amounts, excess = np.empty((problem.users, 2)), np.empty_like(problem.capacity)

    # Copy the chosen links once, so that each evaluation reads memory in order.
    chosen = problem.links.take(link.astype(np.int64))
    sections = _SECTIONS if problem.users < _MANY_USERS else _SECTIONS_FOR_MANY
    market = (problem.preferences, chosen, chosen.user, problem.capacity, bounded, sections)

    def value(rendering_price: float, lowest: float, highest: float) -> float:
        return _best_bandwidth(*market, rendering_price, lowest, highest, amounts, excess, best)

    value(prices.rendering, prices.bandwidth, prices.bandwidth)
    left, right = low.rendering, high.rendering
    middle = left + _GOLDEN * (right - left)
    top = value(middle, low.bandwidth, high.bandwidth)
    for _ in range(sections if left < right else 0):
        trial = _next_section(left, middle, right)
        score = value(trial, low.bandwidth, high.bandwidth)
        left, middle, right, top = _narrowed(left, middle, right, top, trial, score)
    for end in {low.rendering, high.rendering} & set(problem.bands.rendering):
        value(end, low.bandwidth, high.bandwidth)
    return Prices(float(best[1]), float(best[2]))


@compiled
def _next_section(left: float, middle: float, right: float) -> float:
    return middle + _GOLDEN * ((right if right - middle > middle - left else left) - middle)


@compiled
def _narrowed(
    left: float, middle: float, right: float, top: float, trial: float, score: float
) -> tuple[float, float, float, float]:
    if score > top:
        return (middle, trial, right, score) if trial > middle else (left, trial, middle, score)
    return (left, middle, trial, top) if trial > middle else (trial, middle, right, top)


@compiled
def _best_bandwidth(
    preferences: Preferences,
    links: Links,
    link: UnsignedIndices,
    capacity: Floats,
    bounded: int,
    sections: int,
    rendering_price: float,
    lowest: float,
    highest: float,
    amounts: Floats,
    excess: Floats,
    best: Floats,
) -> float:
    """Search the bandwidth price, and return the highest profit less overload penalties.

    `best` is updated with the profit and the two prices of the best feasible point.
    """
    left, middle, right, top = lowest, lowest, highest, -math.inf
    for step in range(sections + 2 if lowest < highest else 1):
        if step < 2:  # Try the ends first, because the best price is often an end of the band.
            trial = highest if step else lowest
        elif step == 2:
            trial = middle = lowest + _GOLDEN * (highest - lowest)
        else:
            trial = _next_section(left, middle, right)
        score = evaluate(
            preferences, links, link, capacity, rendering_price, trial, amounts, excess
        )
        overload = 0.0
        for station in range(bounded):
            overload += rendering_price * max(0.0, excess[station, 0])
            overload += trial * max(0.0, excess[station, 1])
        if overload == 0 and score > best[0]:
            best[0], best[1], best[2] = score, rendering_price, trial
        score -= _PENALTY * overload
        if step == 2:
            top = score
        elif step > 2:
            left, middle, right, top = _narrowed(left, middle, right, top, trial, score)
    return top if lowest < highest else score
