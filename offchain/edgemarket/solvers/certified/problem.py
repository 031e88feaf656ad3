"""A scenario as the plain arrays that the certified solver works on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.model.arrays import UNSERVED, Floats, Indices
from edgemarket.model.reach import Reach
from edgemarket.model.response import demand
from edgemarket.model.scenario import Bands, Preferences, Prices, Scenario, preferences_of

# Unsigned, so that compiled loops index without a test for negative positions.
UnsignedIndices = NDArray[np.uint32]

# The relative margin that the bounds allow for rounding.
ROUNDING = 1e-9


class Links(NamedTuple):
    """Each user's choices: user i owns links `start[i]` up to `start[i + 1]`.

    A user's last link is its outside option, which means going unserved. It leads to an extra last
    station, "outside", that has no capacity.
    """

    start: UnsignedIndices
    user: UnsignedIndices
    station: UnsignedIndices
    rendering_cost: Floats
    bandwidth_cost: Floats

    def take(self, chosen: Indices | UnsignedIndices) -> "Links":
        """Some of the links, still grouped by user."""
        user = self.user[chosen]
        start = np.searchsorted(user, np.arange(len(self.start), dtype=np.uint32))
        costs = self.rendering_cost[chosen], self.bandwidth_cost[chosen]
        return Links(start.astype(np.uint32), user, self.station[chosen], *costs)


class Solution(NamedTuple):
    """A valid answer: prices and one link a user."""

    profit: float
    prices: Prices
    link: UnsignedIndices


class Problem(NamedTuple):
    """The solver's input. Wherever an array has two columns, they are rendering and bandwidth."""

    preferences: Preferences
    links: Links
    capacity: Floats  # one row a station, and a last one for outside
    bands: Bands
    serve_all: bool

    @classmethod
    def of(cls, scenario: Scenario, serve_all: bool) -> "Problem":
        stations = scenario.stations
        capacity = np.zeros((len(stations) + 1, 2))
        capacity[:-1, 0], capacity[:-1, 1] = (
            stations.rendering_capacity,
            stations.bandwidth_capacity,
        )
        links = _with_outside(scenario.reach, len(stations))
        return cls(preferences_of(scenario), links, capacity, scenario.bands, serve_all)

    @property
    def users(self) -> int:
        return len(self.preferences.budget)

    @property
    def outside(self) -> int:
        """The index of the extra station that stands for going unserved."""
        return len(self.capacity) - 1

    @property
    def max_revenue(self) -> float:
        """An upper bound on total payments at any prices, which also sets the scale of tolerances.

        Whatever its budget, a rational user spends under alpha on rendering, and at most a quarter
        of its choke price over its noise ratio on bandwidth.
        """
        preferences = self.preferences
        wanted = preferences.alpha + preferences.bandwidth_choke / (4 * preferences.noise_ratio)
        most = np.minimum(preferences.budget, np.where(np.isnan(preferences.gamma), wanted, np.inf))
        return float(most.sum()) * (1 + 1e-9)

    @property
    def greatest_loss(self) -> float:
        """An upper bound on the loss of any assignment at any prices."""
        links, ((rendering_low, _), (bandwidth_low, _)) = self.links, self.bands
        cost_per_revenue = np.maximum(
            links.rendering_cost / rendering_low, links.bandwidth_cost / bandwidth_low
        )
        worst = np.maximum.reduceat(cost_per_revenue, links.start[:-1].astype(np.int64))
        return float((self.preferences.budget * np.maximum(worst - 1, 0)).sum())

    def reordered(self, users: Indices) -> "Problem":
        """The same problem, with the users in this order."""
        links, counts = self.links, np.diff(self.links.start)[users]
        start = np.concatenate([[0], np.cumsum(counts)]).astype(np.uint32)
        user = np.repeat(np.arange(len(users), dtype=np.uint32), counts)
        # Unsigned integers wrap around, so a negative distance gives the right link too.
        old = np.arange(len(user), dtype=np.uint32) + (links.start[users] - start[:-1])[user]
        columns = links.station[old], links.rendering_cost[old], links.bandwidth_cost[old]
        return self._replace(
            preferences=self.preferences.take(users), links=Links(start, user, *columns)
        )

    def pooled(self, link: UnsignedIndices, surcharge: Floats) -> "Problem":
        """Some users share one station, each at the costs of its link here plus a surcharge."""
        links = self.links
        preferences = self.preferences.take(links.user[link].astype(np.int64))
        in_reach = links.station[link] != self.outside
        link = link[in_reach]
        reach = Reach(
            np.concatenate([[0], np.cumsum(in_reach)]),
            np.zeros(len(link), dtype=np.int64),
            links.rendering_cost[link] + surcharge[links.station[link], 0],
            links.bandwidth_cost[link] + surcharge[links.station[link], 1],
        )
        capacity = np.array([self.capacity.sum(axis=0), [0.0, 0.0]])
        return Problem(preferences, _with_outside(reach, 1), capacity, self.bands, self.serve_all)

    def sample(self, users: int) -> "Problem":
        """A small approximation: a sample of users, at their lowest costs, share one station."""
        sample = np.random.default_rng(0).permutation(self.users)[:users]
        links, (rendering, bandwidth), cheapest = self.links, self.bands, []
        for first, end in zip(links.start[sample], links.start[sample + 1] - 1, strict=True):
            cost = links.rendering_cost[first:end] / rendering[1]
            cost += links.bandwidth_cost[first:end] / bandwidth[1]
            cheapest.append(first + cost.argmin() if end > first else end)
        pooled = self.pooled(np.array(cheapest, dtype=np.uint32), np.zeros_like(self.capacity))
        return pooled._replace(capacity=pooled.capacity * len(sample) / self.users, serve_all=False)

    def favouring(self, link: UnsignedIndices, share: float, prices: Prices) -> "Problem":
        """The problem in which these links' unit costs are lower by a share of the prices."""
        link = link[self.links.station[link] != self.outside]
        rendering, bandwidth = self.links.rendering_cost.copy(), self.links.bandwidth_cost.copy()
        rendering[link] -= share * prices.rendering
        bandwidth[link] -= share * prices.bandwidth
        links = self.links._replace(rendering_cost=rendering, bandwidth_cost=bandwidth)
        return self._replace(links=links)

    def served(self, prices: Prices, link: UnsignedIndices) -> int:
        """How many users have a station and buy something."""
        return int(np.count_nonzero(self.margins(prices, link)))

    def margins(self, prices: Prices, link: UnsignedIndices) -> Floats:
        """The profit on each user, if it is on this link."""
        links, (rendering, bandwidth) = self.links, demand(self.preferences, prices)
        margins = (prices.rendering - links.rendering_cost[link]) * rendering
        margins += (prices.bandwidth - links.bandwidth_cost[link]) * bandwidth
        return np.where(links.station[link] == self.outside, 0.0, margins)

    def links_of(self, assignment: Indices) -> UnsignedIndices:
        """Each user's link to its station; its outside option if it has none or cannot reach it."""
        link = self.links.start[1:] - np.uint32(1)
        found = np.flatnonzero(self.links.station == assignment[self.links.user])
        link[self.links.user[found]] = found
        return link

    def assignment_of(self, link: UnsignedIndices) -> Indices:
        station = self.links.station[link].astype(np.int64)
        return np.where(station == self.outside, UNSERVED, station)

    def within_bands(self, rendering_price: float, bandwidth_price: float) -> Prices:
        (rendering_low, rendering_high), (bandwidth_low, bandwidth_high) = self.bands
        return Prices(
            min(max(float(rendering_price), rendering_low), rendering_high),
            min(max(float(bandwidth_price), bandwidth_low), bandwidth_high),
        )


def _with_outside(reach: Reach, outside: int) -> Links:
    start, ends = reach.start + np.arange(len(reach.start)), reach.start[1:]
    return Links(
        start.astype(np.uint32),
        np.repeat(np.arange(len(ends), dtype=np.uint32), np.diff(start)),
        np.insert(reach.station.astype(np.uint32), ends, outside),
        np.insert(reach.rendering_cost, ends, 0.0),
        np.insert(reach.bandwidth_cost, ends, 0.0),
    )
