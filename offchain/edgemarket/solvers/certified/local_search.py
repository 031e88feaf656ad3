"""Repairs an assignment, and improves it by single moves and small changes of price."""

import math
from collections.abc import Callable

import numpy as np

from edgemarket.model.arrays import Floats, Indices
from edgemarket.model.compiled import compiled
from edgemarket.model.scenario import Prices
from edgemarket.solvers.certified.pricing import evaluate, fit_prices
from edgemarket.solvers.certified.problem import Links, Problem, Solution, UnsignedIndices

_PRICE_RANGE = 0.4  # over sqrt(users), the largest relative change of a price in one step
_REPRICINGS = 8
_WORTHWHILE_GAIN = 3e-5


def repair(problem: Problem, prices: Prices, link: UnsignedIndices) -> Solution | None:
    """Make an assignment feasible at these prices, then move users to wherever they earn more.

    Users are dropped from overloaded stations and where they cause a loss. Nobody who would fit at
    a profit is left out. Returns None if `serve_all` is set and someone is left out.
    """
    link, links, capacity = link.copy(), problem.links, problem.capacity
    amounts, excess = np.empty((problem.users, 2)), np.empty_like(capacity)
    market = (problem.preferences, links, link, capacity, *prices, amounts, excess)
    evaluate(*market)
    smallest_first = np.argsort((amounts * prices).sum(axis=1), kind="stable")
    _remove_overloads(links, link, amounts, excess, smallest_first)
    profit = evaluate(*market)
    while _move_to_better_stations(
        links, link, amounts, excess, smallest_first, *prices, problem.serve_all
    ):
        profit = evaluate(*market)
    if problem.serve_all and excess[problem.outside].any():
        return None
    return Solution(profit, prices, link)


def polish(
    problem: Problem, prices: Prices, link: UnsignedIndices, stopped: Callable[[], bool]
) -> Solution | None:
    """Alternate between optimising the prices for the assignment and repairing it at them."""
    best = repair(problem, prices, link)
    factor = 1 + _PRICE_RANGE / math.sqrt(problem.users)
    for _ in range(_REPRICINGS):
        if stopped():
            break
        found = repair(problem, fit_prices(problem, link, prices, factor), link)
        if best is None:  # Serving everyone may take prices much further away.
            best, factor = found, min(factor**3, 10.0)
        elif found is not None and found.profit > best.profit:
            best, gain = found, found.profit - best.profit
            if gain < _WORTHWHILE_GAIN * abs(best.profit):
                break
        elif link is best.link:
            break
        if best is not None:
            prices, link = best.prices, best.link
    return best


@compiled
def _remove_overloads(
    links: Links, link: UnsignedIndices, amounts: Floats, excess: Floats, order: Indices
) -> None:
    """Drop users from overloaded stations, smallest first, until every load is within capacity."""
    outside = len(excess) - 1
    for user in order:
        station, r, w = links.station[link[user]], amounts[user, 0], amounts[user, 1]
        relieves = (excess[station, 0] > 0 and r > 0) or (excess[station, 1] > 0 and w > 0)
        if station != outside and relieves:
            excess[station, 0] -= r
            excess[station, 1] -= w
            link[user] = links.start[user + 1] - 1


@compiled
def _move_to_better_stations(
    links: Links,
    link: UnsignedIndices,
    amounts: Floats,
    excess: Floats,
    order: Indices,
    rendering_price: float,
    bandwidth_price: float,
    serve_all: bool,
) -> bool:
    """Move each user, largest first, to its best station with room. Return whether any moved."""
    outside, moved = len(excess) - 1, False
    for user in order[::-1]:
        r, w, old = amounts[user, 0], amounts[user, 1], link[user]
        payment = rendering_price * r + bandwidth_price * w
        best, choice = -np.inf, old
        for option in range(links.start[user], links.start[user + 1]):
            station = links.station[option]
            margin = payment - links.rendering_cost[option] * r - links.bandwidth_cost[option] * w
            if station == outside:
                margin = -np.inf if serve_all else 0.0
            elif option != old and (excess[station, 0] + r > 0 or excess[station, 1] + w > 0):
                continue
            if margin > best or (margin == best and option == old):
                best, choice = margin, option
        if choice != old:
            link[user], moved = choice, True
            for resource in range(2):
                excess[links.station[old], resource] -= amounts[user, resource]
                excess[links.station[choice], resource] += amounts[user, resource]
    return moved
