"""Replays a StandingMarket's whole history for the audit."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from edgemarket.contract import funds
from edgemarket.contract.history import (
    Event,
    History,
    RoundEvidence,
    decode_logs,
    settlement_faults,
)
from edgemarket.contract.records import Allocation, Clock, Finding, Listing, Phase
from edgemarket.contract.reverts import format_time
from edgemarket.contract.standing.book import BOOK_EVENTS, Book, BookEntry, Publication, chained
from edgemarket.contract.standing.listing import read_listing
from edgemarket.contract.standing.rounds import (
    SETTLEMENT_EVENTS,
    history_of,
    low_allowances,
    previous_round,
)
from edgemarket.contract.standing.version import STANDING_MARKET, StandingRound
from edgemarket.contract.units import format_money

CHECKS = ("stations", "allowances", "end_times")

# A spent bid can stand for ever, so a run of rounds without any event is shown only this far.
_SILENT_ROUNDS_SHOWN = 10


class Replay:
    """Goes through the rounds in order, keeping what each bid has been charged so far."""

    def __init__(self, logs: Sequence[dict[str, Any]], clock: Clock, decimals: int) -> None:
        self._clock, self._decimals = clock, decimals
        self.book = Book(clock)
        self.transfers: list[Event] = []
        self.histories: dict[int, History] = {}
        self._bidders: defaultdict[int, set[str]] = defaultdict(set)
        self._settlements: defaultdict[int, list[Event]] = defaultdict(list)
        self._listed: list[Event] = []
        self._charged: Counter[int] = Counter()  # By the serial number of the bid.
        self._listing: Callable[[Publication], Listing | None] = cache(
            lambda publication: read_listing(publication.terms, self._listed)
        )

        for event, digest in chained(bytes(32), logs):
            self.book.apply(event, digest)
            if "bidder" in event.fields:
                self._bidders[event.fields["round"]].add(event.fields["bidder"])
        in_book = [[STANDING_MARKET.abi.topic(name)] for name in BOOK_EVENTS]
        others = (log for log in logs if log["topics"][:1] not in in_book)
        for event in decode_logs(STANDING_MARKET.abi, others):
            if event.name in funds.TRANSFERS:
                self.transfers.append(event)
            elif event.name in SETTLEMENT_EVENTS:
                self._settlements[event.fields["round"]].append(event)
            elif event.name == "Listed":
                self._listed.append(event)

    def rounds(
        self, last: int, only: int | None, stored: Callable[[int], StandingRound]
    ) -> Iterator[RoundEvidence]:
        """Each round up to `last` that had a bid or a settlement; or, if it is given, `only`.

        Most of a long run of void rounds is passed over. If the logs hid a charge there, the
        balances would not add up.
        """
        eventful = sorted({*self._bidders, *self._settlements, last - 1, last}, reverse=True)
        entries: dict[str, BookEntry] = {}
        number = last_event = 0
        while number < last:
            while eventful[-1] <= number:
                last_event = eventful.pop()
            is_shown = entries and number - last_event < _SILENT_ROUNDS_SHOWN
            number = number + 1 if is_shown else eventful[-1]
            entries = self.book.standing(number, {*entries, *self._bidders.get(number, ())})
            if not (entries or number in self._settlements or number == only):
                continue
            history = self.histories[number] = self._history(number, stored(number), entries)
            if only in (None, number):
                yield RoundEvidence(history, self._faults(history))
            for row in history.allocations if history.state.phase == Phase.FINALISED else ():
                if row.bidder in entries:
                    self._charged[entries[row.bidder].serial] += row.payment

    def _history(
        self, number: int, stored: StandingRound, entries: Mapping[str, BookEntry]
    ) -> History:
        publication = self.book.publications.at(number)
        listing = self._listing(publication) if publication else None
        events = self._settlements.get(number, ())
        history = history_of(self.book, number, stored, entries, events, listing)
        left = {bidder: self._left(entry) for bidder, entry in entries.items()}
        first = publication.round if publication else number
        return replace(
            history,
            low_allowances=low_allowances(history, left),
            previous=previous_round(number, first, self.histories.get),
        )

    def _left(self, entry: BookEntry) -> int:
        return entry.order.locks - self._charged[entry.serial]

    def _faults(self, history: History) -> dict[str, list[Finding]]:
        events = self._settlements.get(history.number, [])
        faults = {"bids": [], "allocations": list(settlement_faults(history, events))}
        if history.state.phase != Phase.UNOPENED and history.listing is None:
            faults["bids"].append(Finding("bids", "The logs lack the listing of the stations."))
        if history.state.is_priced:
            faults |= {name: [] for name in CHECKS}
        for row in history.allocations:
            if entry := self.book.entry_of(row.bidder, history.number):
                for finding in self._breaches(entry, history.number, row):
                    faults.setdefault(finding.check, []).append(finding)
        return faults

    def _breaches(self, entry: BookEntry, number: int, row: Allocation) -> Iterator[Finding]:
        order, end = entry.order, self._clock.end_of(number)
        if order.stations and row.station not in order.stations:
            message = f"It is served by station {row.station}, which its bid did not accept."
            yield Finding("stations", message, row.bidder)
        if row.payment > (left := self._left(entry)):
            paid, had = (format_money(amount, self._decimals) for amount in (row.payment, left))
            message = f"It pays {paid}, but its allowance had only {had} left."
            yield Finding("allowances", message, row.bidder)
        if order.until is not None and end > order.until:
            message = (
                f"It pays for a round that ends at {format_time(end)}, but its bid ended at "
                f"{format_time(order.until)}."
            )
            yield Finding("end_times", message, row.bidder)

    def locks(self, open_round: int) -> Counter[str]:
        """What each account should have locked, once every round has been replayed."""
        standing = self.book.standing(open_round)
        locks = Counter({bidder: self._left(entry) for bidder, entry in standing.items()})
        closed = self.histories.get(open_round - 1)
        if closed and closed.state.phase == Phase.SETTLING:
            charges = {row.bidder: row.payment for row in closed.allocations}
            for bidder, entry in self.book.standing(closed.number, closed.bids).items():
                if bidder not in standing or standing[bidder].serial != entry.serial:
                    most = min(self._left(entry), entry.order.bid.budget)
                    locks[bidder] += charges.get(bidder, most)
        return locks
