"""Builds a round's history from EdgeMarket's events."""

from collections.abc import Sequence

from edgemarket.contract.history import Event, History
from edgemarket.contract.records import Allocation, Bid, Capacity, Order, Round, Terms
from edgemarket.contract.single_round import digests

BID_EVENTS = ("BidPlaced", "BidCancelled")
_ALLOCATED = ("bidder", "station", "rendering", "bandwidth", "payment")


def history_of(number: int, state: Round, events: Sequence[Event]) -> History:
    """`events` are those of this round, in the ledger's order."""
    capacities: list[Capacity] = []
    bids: dict[str, Order] = {}
    allocations, digest = [], b""
    for name, fields, transaction, _ in events:
        if name == "Opened":
            capacities = [Capacity(*capacity) for capacity in fields["capacities"]]
            digest = digests.after_opening(number, Terms(*fields["terms"]), capacities)
        elif name == "BidPlaced":
            bid = Bid(*fields["bid"])
            bids.pop(fields["bidder"], None)  # A replacement goes to the end of the order.
            bids[fields["bidder"]] = Order(bid, transaction)
            digest = digests.after_bid(digest, fields["bidder"], fields["nonce"], bid)
        elif name == "BidCancelled":
            bids.pop(fields["bidder"], None)
            digest = digests.after_cancellation(digest, fields["bidder"], fields["nonce"])
        elif name == "Allocated":
            allocations.append(Allocation._make([*map(fields.get, _ALLOCATED), transaction]))
    return History(
        number,
        state,
        capacities,
        bids,
        allocations,
        has_every_bid=digest == state.bid_digest,
        has_every_allocation=digests.of_allocations(allocations) == state.allocation_digest,
    )
