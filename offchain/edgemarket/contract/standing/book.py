"""The order book: the terms, capacities, operator and bids of every round, rebuilt from events."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from eth_hash.auto import keccak

from edgemarket.chain.abi import hash_words
from edgemarket.chain.addresses import ZERO_ADDRESS
from edgemarket.contract.history import Event, decode_logs
from edgemarket.contract.records import Clock, Order, Phase, Round, Terms
from edgemarket.contract.standing.version import (
    NO_END,
    ONE_ROUND,
    STANDING_MARKET,
    StandingRound,
    StandingTerms,
    decode_bid,
)

# The events that the contract's `bidDigest` covers.
BOOK_EVENTS = ("OperatorSet", "Opened", "CapacitiesSet", "BidPlaced", "BidCancelled")

_COUNTS_KEPT = 4
_NO_TERMS = StandingTerms(0, 0, 0, 0, 0, 0, 0, 0, bytes(32))
_SHARED_TERMS = [name for name in StandingTerms._fields if name in Terms._fields]

Value = TypeVar("Value")


class Timeline(Generic[Value]):
    """A value that changes from round to round. Within a round, the last change counts."""

    __slots__ = ("_rounds", "_values")

    def __init__(self, before: Value) -> None:
        self._rounds, self._values = [0], [before]

    def set(self, number: int, value: Value) -> None:
        if number <= self._rounds[-1]:
            self._values[-1] = value
        else:
            self._rounds.append(number)
            self._values.append(value)

    def at(self, number: int) -> Value:
        return self._values[bisect_right(self._rounds, number) - 1]

    def undo_from(self, number: int) -> None:
        kept = bisect_right(self._rounds, number - 1)
        del self._rounds[kept:], self._values[kept:]

    def forget_before(self, number: int) -> None:
        """From now on, earlier rounds give the value of this one."""
        stale = bisect_right(self._rounds, number) - 1
        del self._rounds[1 : stale + 1], self._values[:stale]

    @property
    def is_constant(self) -> bool:
        return len(self._values) == 1


class Publication(NamedTuple):
    """One `open` call: its terms, the hash by which bids name them, and its round and block."""

    terms: StandingTerms
    hash: bytes
    round: int
    block: int


class BookEntry(NamedTuple):
    """An order with the rounds that it is for. `serial` counts orders as they were placed."""

    order: Order
    serial: int
    terms: bytes
    first_round: int
    last_round: int
    is_cancelled: bool = False


class Book:
    """Takes events in the ledger's order. `digest` is what the contract's should be after them."""

    def __init__(self, clock: Clock) -> None:
        self.digest = bytes(32)
        self.publications: Timeline[Publication | None] = Timeline(None)
        self.capacities = Timeline(b"")
        self._digests = Timeline(self.digest)
        self._operators = Timeline(ZERO_ADDRESS)
        self._entries: dict[str, Timeline[BookEntry | None]] = {}
        # The last bids of those who left long ago. They are in no round that is kept.
        self._departed: dict[str, BookEntry] = {}
        self._clock, self._serial = clock, 0
        self._counts: dict[tuple[int, bytes], int] = {}

    def apply(self, event: Event, digest: bytes) -> None:
        """Take in one event. `digest` is the hash chain's value after it."""
        number, bidder = event.fields["round"], event.fields.get("bidder")
        # A watcher counts the bids at every block, so the count is kept up to date.
        count = self._counts.pop((number, self.digest), None) if bidder else None
        was_in = count is not None and len(self.standing(number, [event.fields["bidder"]]))
        self.digest = digest
        self._digests.set(number, digest)
        self._change(event)
        if count is not None:
            is_in = len(self.standing(number, [event.fields["bidder"]]))
            self._counts[number, digest] = count + is_in - was_in

    def _change(self, event: Event) -> None:
        fields, number = event.fields, event.fields["round"]
        if event.name == "OperatorSet":
            self._operators.set(number, fields["operator"])
        elif event.name == "Opened":
            terms = StandingTerms(*fields["terms"])
            publication = Publication(terms, fields["termsHash"], number, event.block)
            self.publications.set(number, publication)
        elif event.name == "CapacitiesSet":
            self.capacities.set(number, fields["capacities"])
        elif event.name == "BidPlaced":
            if (bidder := fields["bidder"]) not in self._entries:
                self._entries[bidder] = Timeline(self._departed.pop(bidder, None))
            self._entries[bidder].set(number, self._new_entry(event))
        elif (entry := self.entry_of(fields["bidder"], number)) and self.stands(entry, number):
            cancelled = entry._replace(last_round=number - 1, is_cancelled=True)
            self._entries[fields["bidder"]].set(number, cancelled)

    def undo_from(self, number: int) -> None:
        """Take back the events of this round and all later ones."""
        for timeline in self._timelines():
            timeline.undo_from(number)
        self.digest = self._digests.at(number)

    def forget_before(self, number: int) -> None:
        """Keep only what this round and later ones need, and each bidder's last bid."""
        for timeline in self._timelines():
            timeline.forget_before(number)
        for bidder, timeline in list(self._entries.items()):
            if (
                timeline.is_constant
                and (entry := timeline.at(number))
                and not self.stands(entry, number)
            ):
                self._departed[bidder] = entry
                del self._entries[bidder]

    def _timelines(self) -> list[Timeline[Any]]:
        shared = self.publications, self.capacities, self._digests, self._operators
        return [*shared, *self._entries.values()]

    def _new_entry(self, event: Event) -> BookEntry:
        bid, number = decode_bid(event.fields["bid"]), event.fields["round"]
        until = self._clock.end_of(number) if bid.until == ONE_ROUND else bid.until
        end = None if until == NO_END else until
        order = Order(bid.bid, event.transaction, bid.stations, bid.allowance, end)
        self._serial += 1
        return BookEntry(order, self._serial, bid.terms, number, self._clock.last_round_by(until))

    def entry_of(self, bidder: str, number: int) -> BookEntry | None:
        """The last bid that the bidder had placed when a round closed, whether it stood or not."""
        timeline = self._entries.get(bidder)
        return timeline.at(number) if timeline else self._departed.get(bidder)

    def stands(self, entry: BookEntry, number: int) -> bool:
        publication = self.publications.at(number)
        return bool(publication and entry.terms == publication.hash and number <= entry.last_round)

    def standing(self, number: int, among: Iterable[str] | None = None) -> dict[str, BookEntry]:
        """The bids that are in a round, by bidder, in the order they were placed."""
        live = [
            (entry.serial, bidder, entry)
            for bidder in (self._entries if among is None else among)
            if (entry := self.entry_of(bidder, number)) and self.stands(entry, number)
        ]
        return {bidder: entry for _, bidder, entry in sorted(live)}

    def count(self, number: int) -> int:
        """How many bids are in a round. Watchers ask often, so the last few answers are kept."""
        key = number, self._digests.at(number)
        if (count := self._counts.pop(key, None)) is None:
            entries = (timeline.at(number) for timeline in self._entries.values())
            count = sum(self.stands(entry, number) for entry in entries if entry)
        self._counts = dict([*self._counts.items(), (key, count)][-_COUNTS_KEPT:])
        return count

    def round(self, number: int, stored: StandingRound, bid_count: int) -> Round:
        """A round in the form that every contract has, from what is stored and what is logged."""
        publication = self.publications.at(number)
        terms = publication.terms if publication else _NO_TERMS
        return Round(
            # An idle development chain's latest block may be from before the round began.
            phase=max(stored.phase, Phase.BIDDING) if publication else Phase.UNOPENED,
            open_block=0,
            station_count=terms.station_count,
            bid_count=bid_count,
            settled_count=stored.served_count,
            revenue=stored.revenue,
            terms=Terms(
                bidding_deadline=self._clock.close_of(number),
                settlement_deadline=self._clock.start_of(number),
                oracle=self._operators.at(number + 1),  # It settles while the next round is open.
                **{name: getattr(terms, name) for name in _SHARED_TERMS},
            ),
            settlement=stored.settlement,
            bid_digest=self._digests.at(number),
            allocation_digest=stored.allocation_digest,
        )


def chained(digest: bytes, logs: Iterable[dict[str, Any]]) -> Iterator[tuple[Event, bytes]]:
    """The book's events among some logs, each with the hash chain's value after it."""
    topics = {STANDING_MARKET.abi.topic(name) for name in BOOK_EVENTS}
    for log in logs:
        if log["topics"] and log["topics"][0] in topics:
            data = keccak(bytes.fromhex(log["data"][2:]))
            digest = hash_words(digest, *[*log["topics"], 0][:3], data)
            for event in decode_logs(STANDING_MARKET.abi, [log]):
                yield event, digest
