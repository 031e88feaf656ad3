"""Price bands and capacities that suit the demand of a generated scenario."""

import math
import warnings
from dataclasses import replace
from itertools import product

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.model.draws import Draws, rounded
from edgemarket.model.parties import Band
from edgemarket.model.response import demand
from edgemarket.model.scenario import Prices, Scenario, preferences_of

_STATION_SIZE = (0.5, 1.5)
_AMPLE = 2.0
_CHEAPEST = 10  # A user's most profitable station is sought among this many cheapest ones.


def with_useful_bands(scenario: Scenario) -> Scenario:
    """Give the market a band wherever it has none and the paper's would not be usable."""
    market, reach = scenario.market, scenario.reach
    if len(reach.station) == 0:
        costs = scenario.stations.rendering_cost, scenario.stations.bandwidth_cost
    else:
        costs = reach.rendering_cost, reach.bandwidth_cost
    usual = costs
    if len(reach.station) and np.ptp(scenario.stations.radius_km) > 0:
        # A few very wide cells have dear links that nobody needs. Those must not set the floor.
        firsts = reach.start[:-1][np.diff(reach.start) > 0]
        usual = np.minimum.reduceat(costs[0], firsts), np.minimum.reduceat(costs[1], firsts)
    rendering = _band(costs[0].max(), usual[0].max(), market.mu * scenario.users.alpha)
    bandwidth = _band(costs[1].max(), usual[1].max(), preferences_of(scenario).bandwidth_choke)
    market = replace(
        market,
        rendering_price_band=market.rendering_price_band or rendering,
        bandwidth_price_band=market.bandwidth_price_band or bandwidth,
    )
    return _keeping_reach(scenario, replace(scenario, market=market))


def _band(highest_cost: float, cost: float, choke_prices: Floats) -> Band | None:
    """A band that ends where nine users in ten stop buying, or None if the paper's is usable.

    It starts at about `cost`, where the paper's starts at `highest_cost`.
    """
    if len(choke_prices) == 0:
        return None
    median = float(np.median(choke_prices))
    if 0 < highest_cost <= 1.5 * cost and choke_prices.min() >= max(highest_cost, median / 2):
        return None
    # The ends are whole numbers, unless prices are too small for that.
    steps = 10 ** (1 - math.floor(math.log10(median))) if 1e-20 < median < 2 else 1
    low = math.ceil(steps * min(cost, median / 2)) or 1
    return low / steps, math.ceil(max(steps * np.quantile(choke_prices, 0.9), 2 * low)) / steps


def with_capacity(
    draw: Draws,
    scenario: Scenario,
    ratios: Floats | None,
    totals: Floats | None,
    fixed: list[Floats],
    *,
    on_given_sites: bool,
) -> Scenario:
    """Draw the capacities that are NaN in `fixed`, for a ratio to demand or for given totals."""
    count, floors = len(scenario.stations), np.zeros(2)
    if totals is None:
        purchases = _ample_purchases(scenario)
        totals = (_AMPLE if ratios is None else ratios) * purchases.sum(axis=1)
        # Shared among many stations, even ample capacity can leave each too small for anyone. A
        # ratio that the caller chose for random stations is met regardless, as experiments need.
        starved = totals / count < purchases.sum(axis=1) / max(1, purchases.shape[1]) / 2
        by_default = ratios is None
        raised = (on_given_sites and by_default) | (starved & (on_given_sites or by_default))
        floors = raised * purchases.max(axis=1, initial=0)
    capacities = []
    for resource, amount, floor, given in zip(Prices._fields, totals, floors, fixed, strict=True):
        size = draw.uniform(f"{resource}_capacity", _STATION_SIZE, count)
        drawn = rounded(size * amount / size.sum(), amount / count)
        if (drawn < floor).any():
            drawn = np.maximum(drawn, rounded(np.array(1.001 * floor), floor))
            if ratios is not None and np.isnan(given).any():
                warnings.warn(
                    f"At this `capacity_ratio` no station would hold one purchase of {resource}, "
                    "so each was given room for one. For a scarce market, add `users`.",
                    stacklevel=3,
                )
        capacities.append(np.where(np.isnan(given), drawn, given))
    stations = replace(
        scenario.stations, rendering_capacity=capacities[0], bandwidth_capacity=capacities[1]
    )
    return _keeping_reach(scenario, replace(scenario, stations=stations))


def _keeping_reach(before: Scenario, after: Scenario) -> Scenario:
    """Copy the cached reach, which is slow to build and does not depend on bands or capacities."""
    vars(after)["reach"] = before.reach
    return after


def _ample_purchases(scenario: Scenario) -> Floats:
    """What the users in reach buy at the best prices for unlimited capacity, a row a resource."""
    reach, preferences = scenario.reach, preferences_of(scenario)
    reached = np.flatnonzero(np.diff(reach.start))
    if len(reached) == 0:
        return np.zeros((2, 0))
    sample = reached[:: math.ceil(len(reached) / 1000)]
    both = reach.rendering_cost + reach.bandwidth_cost
    spans = [(reach.start[user], reach.start[user + 1]) for user in sample]
    links = np.array([np.resize(a + both[a:b].argsort(), _CHEAPEST) for a, b in spans]).T
    costs = reach.rendering_cost[links], reach.bandwidth_cost[links]
    sampled = preferences.take(sample)

    def profit(prices: tuple[float, float]) -> float:
        rendering, bandwidth = demand(sampled, Prices(*prices))
        margin = (prices[0] - costs[0]) * rendering + (prices[1] - costs[1]) * bandwidth
        return float(margin.max(axis=0, initial=0).sum())

    low, high = np.array(scenario.bands).T
    for _ in range(5):
        best = np.array(max(product(*np.linspace(low, high, 9).T), key=profit))
        step = (high - low) / 8
        low, high = np.maximum(low, best - step), np.minimum(high, best + step)
    return np.array([amounts[reached] for amounts in demand(preferences, Prices(*best))])
