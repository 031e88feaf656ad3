"""An allocation at fixed prices, as the paper's solvers build it."""

from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import UNSERVED, Floats, Indices
from edgemarket.model.response import demand
from edgemarket.model.scenario import Prices, Scenario, preferences_of


class Pairs(NamedTuple):
    """The user-station pairs in reach, numbered as in `Scenario.reach`, and listed both ways."""

    user: Indices
    station: Indices
    user_start: Indices  # user i owns pairs user_start[i] up to user_start[i + 1]
    station_start: Indices  # likewise for a station, in the two arrays below
    by_station: Indices
    user_by_station: Indices


class AllocationState(NamedTuple):
    """Users' demands and the assignment so far. The comments give the paper's symbols."""

    rendering: Floats  # L^r_req
    bandwidth: Floats  # L^w_req
    pair_profit: Floats  # G_u; minus infinity for a pair that may not be used
    station: Indices  # b, as each user's station or UNSERVED
    user_profit: Floats  # u_ij at that station, or 0
    free_rendering: Floats  # C^r
    free_bandwidth: Floats  # C^w


class AllocationFactory:
    """Builds the empty allocation for any prices, reusing one index of the pairs in reach."""

    def __init__(self, scenario: Scenario, *, serve_all: bool) -> None:
        self._scenario = scenario
        self._preferences = preferences_of(scenario)
        self._serve_all = serve_all
        reach = scenario.reach
        user = reach.link_users()
        by_station = np.argsort(reach.station, kind="stable")
        starts = np.searchsorted(reach.station[by_station], np.arange(len(scenario.stations) + 1))
        self.pairs = Pairs(user, reach.station, reach.start, starts, by_station, user[by_station])

    def at(self, prices: Prices) -> AllocationState:
        """An allocation with nobody served. Without serve_all, unprofitable pairs are barred."""
        reach, stations, user = self._scenario.reach, self._scenario.stations, self.pairs.user
        rendering, bandwidth = demand(self._preferences, prices)
        profit = (prices.rendering - reach.rendering_cost) * rendering[user]
        profit += (prices.bandwidth - reach.bandwidth_cost) * bandwidth[user]
        barred = (rendering + bandwidth == 0)[user] if self._serve_all else profit <= 0
        profit[barred] = -np.inf
        return AllocationState(
            rendering,
            bandwidth,
            profit,
            station=np.full(len(rendering), UNSERVED, dtype=np.int64),
            user_profit=np.zeros(len(rendering)),
            free_rendering=stations.rendering_capacity.copy(),
            free_bandwidth=stations.bandwidth_capacity.copy(),
        )
