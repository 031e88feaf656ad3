"""IGS, reconstructed: greedy by profit, then exchanges, alternating with a search on prices."""

import numpy as np

from edgemarket.model.scenario import Prices, Scenario
from edgemarket.solvers.allocation import AllocationFactory, AllocationState
from edgemarket.solvers.allocation_kernels import assign_in_order
from edgemarket.solvers.gsrap import exchange, price_tolerance
from edgemarket.solvers.run import Answer, SolverRun
from edgemarket.solvers.trials import Allocate, Trials

_OFFSETS = (-1, -0.5, 0, 0.5, 1)
_SHRINK = 0.618


def search(scenario: Scenario, run: SolverRun) -> Answer:
    """Scan each price in turn across a window around the best prices; then shrink the windows."""
    bands = scenario.bands
    trials = Trials(bands, greedy_by_profit(scenario, run), run)
    current = trials.at(Prices(*(0.5 * (low + high) for low, high in bands)))
    radii = [0.5 * (high - low) for low, high in bands]

    while 2 * max(radii) >= price_tolerance(min(current.prices)) and not run.stopped():
        for resource, radius in zip(Prices._fields, radii, strict=True):
            price = getattr(current.prices, resource)
            tried = (price + offset * radius for offset in _OFFSETS)
            current = trials.along(current.prices, resource, tried)
        trials.end_iteration(current)
        radii = [_SHRINK * radius for radius in radii]

    return trials.answer(current.prices)


def greedy_by_profit(scenario: Scenario, run: SolverRun) -> Allocate:
    """Algorithm 1, but taking pairs in order of G_u instead of G_v."""
    factory = AllocationFactory(scenario, serve_all=run.serve_all)

    def allocate(prices: Prices) -> AllocationState:
        allocation = factory.at(prices)
        largest_u_first = np.argsort(-allocation.pair_profit, kind="stable")
        assign_in_order(factory.pairs, allocation, largest_u_first)
        exchange(factory.pairs, allocation, run)
        return allocation

    return allocate
