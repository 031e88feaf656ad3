"""The scenario that the oracle gives its solver for a round."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgemarket.contract.history import History
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Listing
from edgemarket.contract.units import real_market, real_prices, real_stations, real_users
from edgemarket.contract.unserved import reachable_stations
from edgemarket.model.arrays import Flags
from edgemarket.model.errors import InputError
from edgemarket.model.parties import Stations, Users
from edgemarket.model.reach import Reach, build_reach
from edgemarket.model.scenario import Scenario
from edgemarket.solvers.run import WarmStart

# A point drawn evenly from a disc lies, on average, at two thirds of its radius from the centre.
_MEAN_DISTANCE = 2 / 3


@dataclass(frozen=True, eq=False)
class StandingScenario(Scenario):
    """A scenario in which each user accepts only some stations, by index; None stands for all.

    A user whom the provider cannot place costs what one at the mean distance in a cell would.
    """

    allowed: Sequence[Collection[int] | None] = ()

    @cached_property
    def reach(self) -> Reach:
        reach = build_reach(self.market, self.stations, self.users, self.allowed)
        radius = np.nan_to_num(self.stations.radius_km[reach.station])
        distance = _MEAN_DISTANCE * radius * ~_is_placed(self.users)[reach.link_users()]
        return reach._replace(
            rendering_cost=reach.rendering_cost + self.market.rendering_cost_per_km * distance,
            bandwidth_cost=reach.bandwidth_cost + self.market.bandwidth_cost_per_km * distance,
        )


def round_scenario(history: History, decimals: int, provider: Scenario | None) -> Scenario:
    """The round's market, with a user for each live bid, in that order and named by address.

    Terms, capacities and bids are the ledger's. The provider's scenario, whose stations must be in
    the round's order, adds only costs, and the users' positions by their address. Without it,
    serving costs nothing.
    """
    listing = history.listing or Listing.numbered(len(history.capacities))
    units = {"rendering_unit": listing.rendering_unit, "bandwidth_unit": listing.bandwidth_unit}
    market = replace(real_market(history.state.terms), **units)  # type: ignore[arg-type]
    stations = real_stations(listing.sites, history.capacities)
    bids = [
        order.bid._replace(budget=history.low_allowances.get(bidder, order.bid.budget))
        for bidder, order in history.bids.items()
    ]
    users = real_users(list(history.bids), bids, decimals)
    if provider is not None:
        market = replace(
            market,
            rendering_cost_per_km=provider.market.rendering_cost_per_km,
            bandwidth_cost_per_km=provider.market.bandwidth_cost_per_km,
            rendering_unit=market.rendering_unit or provider.market.rendering_unit,
            bandwidth_unit=market.bandwidth_unit or provider.market.bandwidth_unit,
        )
        stations = _with_station_costs(history, stations, provider.stations)
        users = _with_user_costs(users, provider.users)
    scenario = Scenario(market, stations, users)
    return (
        scenario if history.listing is None else _with_reach_from_bids(history, scenario, decimals)
    )


def warm_start(history: History) -> WarmStart | None:
    """The previous round's prices, and where each of this round's bidders was served in it."""
    if (previous := history.previous) is None:
        return None
    stations = [previous.stations.get(bidder, 0) - 1 for bidder in history.bids]
    return WarmStart(real_prices(previous.prices), np.array(stations, dtype=np.int64))


def rows_by_address(users: Users) -> dict[str, int]:
    """The row of each user that has an address, in lower case."""
    return {address.lower(): row for row, address in enumerate(users.address) if address}


def _with_station_costs(history: History, published: Stations, known: Stations) -> Stations:
    if len(known) != len(published):
        raise InputError(
            f"The scenario has {len(known)} stations, but round {history.number} has "
            f"{len(published)}. Give the scenario that the round was opened with.",
            code="scenario_mismatch",
        )
    if history.listing is not None:
        costs = {"rendering_cost": known.rendering_cost, "bandwidth_cost": known.bandwidth_cost}
        return replace(published, **costs)  # type: ignore[arg-type]
    return replace(
        known,
        rendering_capacity=published.rendering_capacity,
        bandwidth_capacity=published.bandwidth_capacity,
    )


def _with_user_costs(bidders: Users, known: Users, ignored: Collection[str] = ()) -> Users:
    by_address = rows_by_address(known)
    # Row -1 picks the blank that is appended to each column.
    rows = [-1 if name in ignored else by_address.get(name, -1) for name in bidders.ids]
    rendering, bandwidth = (*known.rendering_costs, None), (*known.bandwidth_costs, None)
    return replace(
        bidders,
        latitude=np.append(known.latitude, np.nan)[rows],
        longitude=np.append(known.longitude, np.nan)[rows],
        rendering_costs=[rendering[row] for row in rows],
        bandwidth_costs=[bandwidth[row] for row in rows],
    )


def _with_reach_from_bids(history: History, plain: Scenario, decimals: int) -> Scenario:
    def scenario_for(users: Users) -> StandingScenario:
        allowed = _allowed(history, _is_placed(users), decimals)
        return StandingScenario(plain.market, plain.stations, users, allowed)

    scenario = scenario_for(plain.users)
    # If the file puts a bidder out of reach of every station that it names, the bidder has moved.
    rows = zip(history.bids.items(), np.diff(scenario.reach.start), scenario.allowed, strict=True)
    moved = {
        bidder
        for (bidder, order), links, allowed in rows
        if order.stations and allowed and not links
    }
    return scenario_for(_with_user_costs(plain.users, plain.users, moved)) if moved else scenario


def _allowed(history: History, is_placed: Flags, decimals: int) -> list[Collection[int] | None]:
    count, allowed = len(history.capacities), list[Collection[int] | None]()
    unnamed: Collection[int] | None = None
    for (bidder, order), placed in zip(history.bids.items(), is_placed, strict=True):
        if _is_exhausted(history, bidder, decimals):
            allowed.append(())
        elif order.stations:
            allowed.append([station - 1 for station in order.stations])
        elif placed:
            allowed.append(None)
        else:
            if unnamed is None:
                unnamed = [each - 1 for each in reachable_stations(order, history.listing, count)]
            allowed.append(None if len(unnamed) == count else unnamed)
    return allowed


def _is_exhausted(history: History, bidder: str, decimals: int) -> bool:
    """Whether the rest of an allowance could not pay for the bid's purchase at the last prices."""
    if bidder not in history.low_allowances:
        return False
    left, bid = history.low_allowances[bidder], history.bids[bidder].bid
    prices = history.previous.prices if history.previous else history.state.terms.highest_prices
    return left < max(1, quote(bid, history.state.terms.mu, *prices, decimals).payment)


def _is_placed(users: Users) -> Flags:
    """Whether the provider knows each user's position, or its cost at each station."""
    lists = zip(users.rendering_costs, users.bandwidth_costs, strict=True)
    has_costs = np.array([one is not None or other is not None for one, other in lists], dtype=bool)
    placed: Flags = has_costs | ~np.isnan(users.latitude)
    return placed
