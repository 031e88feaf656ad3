"""GSRAP: Algorithms 1 and 2 of Zhu, Lin, Tang and Chen (arXiv 2502.10765).

Line numbers are the paper's. Each departure from its text is marked "Fixed".
"""

import math

import numpy as np

from edgemarket.model.parties import Band
from edgemarket.model.scenario import Bands, Prices, Scenario
from edgemarket.solvers.allocation import AllocationFactory, AllocationState, Pairs
from edgemarket.solvers.allocation_kernels import assign_in_order, exchange_users
from edgemarket.solvers.run import Answer, SolverRun
from edgemarket.solvers.trials import Allocate, Trials

RENDERING_WEIGHT = BANDWIDTH_WEIGHT = 0.5  # a_1, a_2
JITTER = 0.1  # kappa
PRICE_TOLERANCE = 0.001  # delta

_USERS_BETWEEN_STOPS = 256


def search(scenario: Scenario, run: SolverRun) -> Answer:
    """Search the prices with Algorithm 2, allocating with Algorithm 1."""
    return golden_section_search(scenario.bands, greedy_and_exchange(scenario, run), run)


def greedy_and_exchange(scenario: Scenario, run: SolverRun) -> Allocate:
    """Algorithm 1, as a function of the prices."""
    factory, reach = AllocationFactory(scenario, serve_all=run.serve_all), scenario.reach
    # v_ij = a_1 (p_r - cost_r) + a_2 (p_w - cost_w), so G_v has the same order at any prices.
    cost = RENDERING_WEIGHT * reach.rendering_cost + BANDWIDTH_WEIGHT * reach.bandwidth_cost
    largest_v_first = np.argsort(cost, kind="stable")

    def allocate(prices: Prices) -> AllocationState:
        # Line 1.
        allocation = factory.at(prices)
        # Lines 2 to 11. Fixed: each pair is tried once, and a user may stay unserved.
        assign_in_order(factory.pairs, allocation, largest_v_first)
        # Lines 12 to 28.
        exchange(factory.pairs, allocation, run)
        return allocation

    return allocate


def exchange(pairs: Pairs, allocation: AllocationState, run: SolverRun) -> None:
    """Take each served user in turn; swap and move it for as long as that adds profit."""
    users = len(allocation.station)
    profit_by_station = allocation.pair_profit[pairs.by_station]
    scratch = np.full(len(pairs.station_start), -np.inf)
    for first in range(0, users, _USERS_BETWEEN_STOPS):
        if run.stopped():
            return
        last = min(first + _USERS_BETWEEN_STOPS, users)
        exchange_users(pairs, allocation, profit_by_station, scratch, first, last)


class _Range:
    """One price's search range [p^l, p^r], and its two probes p^l' and p^r'."""

    def __init__(self, band: Band, rng: np.random.Generator) -> None:
        self._band = band
        self._rng = rng
        self.low, self.high = self.low_probe, self.high_probe = band

    @property
    def wide(self) -> bool:
        return self.high - self.low >= price_tolerance(self.high)

    @property
    def middle(self) -> float:
        return 0.5 * (self.low + self.high)

    def narrow(self, *, keep_low: bool) -> None:
        """Move one end to its probe, jitter it, and place new probes. Fixed: stay in the band."""
        jitter = self._rng.uniform(-JITTER, JITTER)
        if keep_low:
            self.high = min(self.high_probe + jitter * (self.high_probe - self.low), self._band[1])
        else:
            self.low = max(self.low_probe + jitter * (self.high - self.low_probe), self._band[0])
        self.low_probe = self.low + 0.382 * (self.high - self.low)
        self.high_probe = self.low + 0.618 * (self.high - self.low)


def price_tolerance(price: float) -> float:
    """The paper's delta; more for a price so large that doubles cannot resolve delta."""
    return max(PRICE_TOLERANCE, 16 * math.ulp(price))


def golden_section_search(bands: Bands, allocate: Allocate, run: SolverRun) -> Answer:
    """Algorithm 2."""
    trials = Trials(bands, allocate, run)
    # Lines 1 to 3. Fixed: the jitter is seeded.
    rng = np.random.default_rng(run.seed)
    rendering, bandwidth = _Range(bands.rendering, rng), _Range(bands.bandwidth, rng)
    rendering_price = rendering.low

    # Line 4. Fixed: go on until both ranges are narrow, as the paper's text says.
    while (rendering.wide or bandwidth.wide) and not run.stopped():
        # Lines 5 to 14. As printed, a price stays at its upper probe while the other is searched.
        low = trials.at(Prices(rendering_price, bandwidth.low_probe))
        bandwidth_price = bandwidth.high_probe
        high = trials.at(Prices(rendering_price, bandwidth_price))
        bandwidth.narrow(keep_low=low.merit > high.merit)

        # Lines 15 to 24.
        low = trials.at(Prices(rendering.low_probe, bandwidth_price))
        rendering_price = rendering.high_probe
        high = trials.at(Prices(rendering_price, bandwidth_price))
        rendering.narrow(keep_low=low.merit > high.merit)

        trials.end_iteration(low if low.merit > high.merit else high)

    # Lines 26 and 27. Fixed: allocate again at the prices returned.
    return trials.answer(Prices(rendering.middle, bandwidth.middle))
