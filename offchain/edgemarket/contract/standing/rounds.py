"""Builds a round's history from the order book and the events of its settlement."""

from collections.abc import Callable, Mapping, Sequence

from edgemarket.contract.history import Event, History, PreviousRound
from edgemarket.contract.records import Listing, Phase
from edgemarket.contract.standing import packing
from edgemarket.contract.standing.book import Book, BookEntry
from edgemarket.contract.standing.version import StandingRound

SETTLEMENT_EVENTS = ("Priced", "Allocated", "Finalised")

# A round starts from the last one finalised, if that is at most this many rounds back. Input
# hashes on ledgers depend on this number, so it must not change.
LOOK_BACK = 4


def history_of(
    book: Book,
    number: int,
    stored: StandingRound,
    entries: Mapping[str, BookEntry],
    events: Sequence[Event],
    listing: Listing | None = None,
) -> History:
    chunks = [event for event in events if event.name == "Allocated"]
    digest = packing.allocation_digest(chunk.fields["rows"] for chunk in chunks)
    return History(
        number,
        book.round(number, stored, len(entries)),
        packing.unpack_capacities(book.capacities.at(number)),
        bids={bidder: entry.order for bidder, entry in entries.items()},
        allocations=[
            row
            for chunk in chunks
            for row in packing.unpack_rows(chunk.fields["rows"], chunk.transaction)
        ],
        has_every_allocation=digest == stored.allocation_digest,
        lists_unserved=False,
        lowest_station=max(1, stored.last_station),
        listing=listing,
    )


def low_allowances(history: History, left: Mapping[str, int]) -> dict[str, int]:
    """What is left of each allowance that is below its bid's budget."""
    return {
        bidder: max(0, amount)
        for bidder, amount in left.items()
        if amount < history.bids[bidder].bid.budget
    }


def previous_round(
    number: int, first_round: int, history: Callable[[int], History | None]
) -> PreviousRound | None:
    """The last round finalised shortly before this one, since its terms began in `first_round`."""
    for earlier in map(history, range(number - 1, max(number - LOOK_BACK, first_round) - 1, -1)):
        if earlier and earlier.state.phase == Phase.FINALISED:
            stations = {row.bidder: row.station for row in earlier.allocations}
            return PreviousRound(earlier.state.settlement.prices, stations)
    return None
