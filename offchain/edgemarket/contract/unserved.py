"""Why a bid was left unserved, as far as the ledger can tell."""

from collections.abc import Sequence

from edgemarket.contract.history import History
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import NO_STATION, Capacity, Listing, Order, Phase

_NO_STATION_NAMED = "The bid names no station, so the provider cannot tell which ones reach you."
_TOO_LARGE = "The purchase is larger than any station that the bid accepts."


def reachable_stations(order: Order, listing: Listing | None, count: int) -> Sequence[int]:
    """The stations that may serve a bidder whom the provider's file does not place."""
    if order.stations or listing is None:
        return order.stations or range(1, count + 1)
    return [number for number, site in enumerate(listing.sites, 1) if site.radius_km is None]


def room_left(history: History) -> list[Capacity]:
    """What each station has not sold."""
    room = list(history.capacities)
    for each in history.allocations:
        if each.station != NO_STATION:
            had = room[each.station - 1]
            room[each.station - 1] = Capacity(
                had.rendering - each.rendering, had.bandwidth - each.bandwidth
            )
    return room


def fits_any(amounts: tuple[int, int], room: Sequence[Capacity], stations: Sequence[int]) -> bool:
    rendering, bandwidth = amounts
    return any(
        rendering <= room[each - 1].rendering and bandwidth <= room[each - 1].bandwidth
        for each in stations
    )


def unserved_reason(
    history: History,
    bidder: str,
    decimals: int,
    left: int | None = None,
    room: Sequence[Capacity] | None = None,
) -> str:
    """A sentence for a bid that got no station. `left` is the rest of its allowance, if known.

    A caller who asks about many bids gives the round's `room_left` as `room`.
    """
    state, order = history.state, history.bids[bidder]
    if not state.is_priced or (state.phase != Phase.FINALISED and not history.lists_unserved):
        void = "The round was not settled in time, or nobody could be served, so it is void."
        return f"{void} {_obstacle_at_any_price(history, order, decimals) or ''}".rstrip()
    bought = quote(order.bid, state.terms.mu, *state.settlement.prices, decimals)
    if not bought.payment:
        return "At the round's prices, the bid buys nothing."
    if left is not None and left < bought.payment:
        return "What is left of the allowance does not cover a round at these prices."
    stations = reachable_stations(order, history.listing, state.station_count)
    if not stations:
        return _NO_STATION_NAMED
    if len(history.capacities) == state.station_count:
        if not fits_any(bought.amounts, history.capacities, stations):
            return _TOO_LARGE
        has_every_row = len(history.allocations) == state.settled_count
        if has_every_row and not fits_any(bought.amounts, room or room_left(history), stations):
            return "The stations that the bid accepts had no room left."
    if left is None and order.allowance is not None:
        return (
            "Either its allowance had run out, or the stations in reach were full or would have "
            "made a loss."
        )
    return "It was left out: the stations in reach were full, or would have made a loss."


def _obstacle_at_any_price(history: History, order: Order, decimals: int) -> str | None:
    """What may be the bid's own part in a round in which nobody was served."""
    terms, count = history.state.terms, history.state.station_count
    if not quote(order.bid, terms.mu, *terms.lowest_prices, decimals).payment:
        return "Even at the lowest prices, the bid buys nothing."
    if not (stations := reachable_stations(order, history.listing, count)):
        return _NO_STATION_NAMED
    least = quote(order.bid, terms.mu, *terms.highest_prices, decimals).amounts
    if len(history.capacities) == count and not fits_any(least, history.capacities, stations):
        return _TOO_LARGE
    return None
