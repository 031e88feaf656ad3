"""Rounding repair: makes a solver's answer in doubles hold in the contract's integers.

A solver fills stations exactly, so rounding can overfill one slightly. Raising both prices by a
tiny factor lowers every purchase, and loses almost no profit. If a band leaves no room for that,
one price alone is raised. Only if that fails too is a user moved or left unserved.
"""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from edgemarket.contract.history import History
from edgemarket.contract.purchase import Quote, quote
from edgemarket.contract.records import Allocation
from edgemarket.contract.units import AMOUNT, RATE, ledger_prices
from edgemarket.model.arrays import UNSERVED, Indices
from edgemarket.model.scenario import Prices, Scenario

_RAISES = (1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4)
_GRID_POINTS = 5


class Rounded(NamedTuple):
    """Prices in the ledger's integers, and an allocation for each live bid, in their order."""

    prices: tuple[int, int]
    allocations: list[Allocation]
    profit: float


def repair(
    history: History, decimals: int, scenario: Scenario, prices: Prices, assignment: Indices
) -> Rounded:
    """The solver's answer for this round's scenario, changed as little as the integers allow."""
    repaired = []
    for candidate in dict.fromkeys(ledger_prices(p, history.state.terms) for p in _near(prices)):
        packing = _Packing(history, decimals, scenario, candidate)
        packing.assign(assignment)
        if not packing.evict():
            return packing.rounded()
        packing.fill()
        repaired.append(packing.rounded())
    return _best(repaired)


def greedy(history: History, decimals: int, scenario: Scenario) -> Rounded:
    """A valid settlement without any solver: the best greedy packing on a grid of prices."""

    def packed(prices: tuple[int, int]) -> Rounded:
        packing = _Packing(history, decimals, scenario, prices)
        packing.fill()
        return packing.rounded()

    grid = product(*(np.geomspace(*band, _GRID_POINTS) for band in scenario.bands))
    candidates = dict.fromkeys(ledger_prices(Prices(*pair), history.state.terms) for pair in grid)
    return _best(map(packed, candidates))


def _best(candidates: Iterable[Rounded]) -> Rounded:
    return max(candidates, key=lambda each: each.profit)


def _near(prices: Prices) -> Iterator[Prices]:
    yield prices
    for share in _RAISES:
        rendering, bandwidth = (price * (1 + share) for price in prices)
        yield Prices(rendering, bandwidth)
        yield Prices(rendering, prices.bandwidth)
        yield Prices(prices.rendering, bandwidth)


class _Packing:
    """Users on stations at fixed prices. Loads are Python integers: exact, and of any size."""

    def __init__(
        self, history: History, decimals: int, scenario: Scenario, prices: tuple[int, int]
    ) -> None:
        self._prices, self._reach, self._bidders = prices, scenario.reach, list(history.bids)
        mu = history.state.terms.mu
        self._quotes = []
        for bidder, order in history.bids.items():
            bought = quote(order.bid, mu, *prices, decimals)
            can_pay = bought.payment <= history.low_allowances.get(bidder, bought.payment)
            self._quotes.append(bought if can_pay else Quote(0, 0, 0))
        self._room = [list(capacity) for capacity in history.capacities]
        self._links: dict[int, int] = {}  # For each served user, its link in `reach`.

        amounts = np.array([[*map(AMOUNT.real, q.amounts)] for q in self._quotes]).reshape(-1, 2)
        rendering, bandwidth = amounts[self._reach.link_users()].T
        self._margins = (RATE.real(prices[0]) - self._reach.rendering_cost) * rendering
        self._margins += (RATE.real(prices[1]) - self._reach.bandwidth_cost) * bandwidth

    def assign(self, assignment: Indices) -> None:
        """Follow an assignment, even beyond capacity. Skip users who buy nothing or make a loss."""
        for user, link in enumerate(self._reach.links_of(assignment).tolist()):
            if link != UNSERVED and self._quotes[user].payment and self._margins[link] >= 0:
                self._links[user] = link
                self._take(user, link, 1)

    def evict(self) -> bool:
        """Remove the least profitable users of overfilled stations. Returns whether any were."""
        served = len(self._links)
        for user, link in sorted(self._links.items(), key=lambda pair: self._margins[pair[1]]):
            if any(left < 0 < amount for left, amount in self._room_and_need(user, link)):
                del self._links[user]
                self._take(user, link, -1)
        return len(self._links) < served

    def fill(self) -> None:
        """Serve whoever still fits at a profit, the most profitable first."""
        users = self._reach.link_users()
        links = np.flatnonzero((self._margins > 0) & ~np.isin(users, list(self._links)))
        links = links[np.argsort(-self._margins[links], kind="stable")]
        for user, link in zip(users[links].tolist(), links.tolist(), strict=True):
            if user not in self._links and all(
                amount <= left for left, amount in self._room_and_need(user, link)
            ):
                self._links[user] = link
                self._take(user, link, 1)

    def rounded(self) -> Rounded:
        allocations = [Allocation(bidder) for bidder in self._bidders]
        for user, link in self._links.items():
            bidder, station = allocations[user].bidder, int(self._reach.station[link]) + 1
            allocations[user] = Allocation(bidder, station, *self._quotes[user])
        profit = float(self._margins[list(self._links.values())].sum())
        return Rounded(self._prices, allocations, profit)

    def _room_and_need(self, user: int, link: int) -> Iterator[tuple[int, int]]:
        return zip(self._room[self._reach.station[link]], self._quotes[user].amounts, strict=True)

    def _take(self, user: int, link: int, times: int) -> None:
        room = self._room[self._reach.station[link]]
        room[0] -= times * self._quotes[user].rendering
        room[1] -= times * self._quotes[user].bandwidth
