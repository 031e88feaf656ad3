"""What the logs say happened in a round. Nothing here refuses logs that do not add up."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edgemarket.chain.logs import read_logs
from edgemarket.contract import digests
from edgemarket.contract.artifact import interface
from edgemarket.contract.binding import Ledger
from edgemarket.contract.records import Bid, Capacity, Round, Terms


class Event(NamedTuple):
    """A log, with its fields by their Solidity names. Addresses are in lower case."""

    name: str
    fields: dict[str, Any]
    transaction: str
    block: int


class BidEntry(NamedTuple):
    """A bid that went live, or with no `bid`, a cancellation. `nonce` is the bidder's next."""

    bidder: str
    nonce: int
    bid: Bid | None
    transaction: str


class Allocated(NamedTuple):
    """A settled bid. Stations count from 1, and 0 is unserved."""

    bidder: str
    station: int
    rendering: int
    bandwidth: int
    payment: int
    transaction: str


@dataclass
class History:
    """A round's stored `state`, beside its events in the ledger's order."""

    number: int
    state: Round
    logged_terms: Terms | None = None
    capacities: list[Capacity] = field(default_factory=list)
    entries: list[BidEntry] = field(default_factory=list)
    allocations: list[Allocated] = field(default_factory=list)
    others: list[Event] = field(default_factory=list)  # Opened, Priced, Finalised and so on.

    @classmethod
    def of(cls, number: int, state: Round, events: Iterable[Event]) -> "History":
        """Gather the events that name this round."""
        history = cls(number, state)
        for event in events:
            if event.fields.get("round") == number:
                history._add(event)
        return history

    def _add(self, event: Event) -> None:
        fields = event.fields
        if event.name in ("BidPlaced", "BidCancelled"):
            bid = Bid(*fields["bid"]) if "bid" in fields else None
            self.entries.append(BidEntry(fields["bidder"], fields["nonce"], bid, event.transaction))
        elif event.name == "Allocated":
            self.allocations.append(
                Allocated._make([*map(fields.get, Allocated._fields[:-1]), event.transaction])
            )
        else:
            self.others.append(event)
        if event.name == "Opened":
            self.logged_terms = Terms(*fields["terms"])
            self.capacities = [Capacity(*capacity) for capacity in fields["capacities"]]

    def live_bids(self) -> dict[str, Bid]:
        """Each bidder's last bid unless it was cancelled, in the order they were placed."""
        live: dict[str, Bid] = {}
        for entry in self.entries:
            live.pop(entry.bidder, None)
            if entry.bid is not None:
                live[entry.bidder] = entry.bid
        return live

    def has_every_bid(self) -> bool:
        """Whether the terms, capacities, bids and cancellations hash to the stored digest."""
        if self.logged_terms is None:
            return False
        digest = digests.after_opening(self.number, self.logged_terms, self.capacities)
        for bidder, nonce, bid, _ in self.entries:
            if bid is None:
                digest = digests.after_cancellation(digest, bidder, nonce)
            else:
                digest = digests.after_bid(digest, bidder, nonce, bid)
        return digest == self.state.bid_digest

    def has_every_allocation(self) -> bool:
        """Whether the allocations hash to the stored digest."""
        digest = digests.EMPTY
        for allocated in self.allocations:
            digest = digests.after_allocation(digest, *allocated[:-1])
        return digest == self.state.allocation_digest


def events_in(logs: Iterable[dict[str, Any]]) -> Iterator[Event]:
    """Decode logs. One that is not the market's is left out."""
    for log in logs:
        if decoded := interface().event(log["topics"], log["data"]):
            yield Event(*decoded, log["transactionHash"], int(log["blockNumber"], 16))


def read_events(
    ledger: Ledger, last: int, *, first: int = 0, topics: Sequence[Any] = ()
) -> Iterator[Event]:
    """The market's events up to block `last`, from no earlier than its deployment."""
    first = max(first, ledger.deployment_block)
    return events_in(read_logs(ledger.node, ledger.address, list(topics), first, last))


def read_history(ledger: Ledger, number: int, last: int, *, bidder: str | None = None) -> History:
    """A round as of block `last`; with `bidder`, only that account's bids and allocation."""
    state = ledger.round(number, last)
    keys = [number] if bidder is None else [number, int(bidder, 16)]
    topics = [None, *(f"0x{key:064x}" for key in keys)]
    return History.of(
        number, state, read_events(ledger, last, first=state.open_block, topics=topics)
    )
