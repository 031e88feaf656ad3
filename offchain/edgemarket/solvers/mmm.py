"""MMM, reconstructed: deferred acceptance under both capacities, in GSRAP's price search."""

import numpy as np

from edgemarket.model.arrays import UNSERVED, Indices
from edgemarket.model.scenario import Prices, Scenario
from edgemarket.solvers.allocation import AllocationFactory, AllocationState, Pairs
from edgemarket.solvers.allocation_kernels import assign_in_order
from edgemarket.solvers.gsrap import golden_section_search
from edgemarket.solvers.run import Answer, SolverRun
from edgemarket.solvers.trials import Allocate

_TINY = 1e-100  # stands in for 0 as a divisor


def search(scenario: Scenario, run: SolverRun) -> Answer:
    """Search the prices with Algorithm 2, allocating by deferred acceptance."""
    return golden_section_search(scenario.bands, deferred_acceptance(scenario, run), run)


def deferred_acceptance(scenario: Scenario, run: SolverRun) -> Allocate:
    """The matching, as a function of the prices."""
    factory, stations = AllocationFactory(scenario, serve_all=run.serve_all), scenario.stations
    pairs = factory.pairs

    def allocate(prices: Prices) -> AllocationState:
        allocation = factory.at(prices)
        ranking = _stations_ranking(pairs, allocation)
        rank = np.argsort(ranking)
        # Each user's pairs stay in its own block, the most profitable first.
        wishes = np.lexsort((-allocation.pair_profit, pairs.user))
        wish, end = pairs.user_start[:-1].copy(), pairs.user_start[1:]

        rejected = wish < end
        while rejected.any() and not run.stopped():
            # Every station chooses afresh among the users it holds and its new proposers.
            allocation.station[:], allocation.user_profit[:] = UNSERVED, 0
            allocation.free_rendering[:] = stations.rendering_capacity
            allocation.free_bandwidth[:] = stations.bandwidth_capacity
            proposals = wishes[wish[wish < end]]
            assign_in_order(pairs, allocation, ranking[np.sort(rank[proposals])])
            rejected = (allocation.station == UNSERVED) & (wish < end)
            wish += rejected

        # Dropping a large user can leave room for one that was rejected earlier.
        assign_in_order(pairs, allocation, ranking)
        return allocation

    return allocate


def _stations_ranking(pairs: Pairs, empty: AllocationState) -> Indices:
    """All pairs, by falling profit over the larger of the two capacity shares that they take."""
    share = np.maximum(
        empty.rendering[pairs.user] / np.maximum(empty.free_rendering, _TINY)[pairs.station],
        empty.bandwidth[pairs.user] / np.maximum(empty.free_bandwidth, _TINY)[pairs.station],
    )
    return np.argsort(-empty.pair_profit / np.maximum(share, _TINY), kind="stable")
