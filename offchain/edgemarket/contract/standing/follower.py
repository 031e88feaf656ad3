"""Keeps the order book up to date, reading only the logs that are new since the last look."""

import threading
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from edgemarket.contract.history import Event
from edgemarket.contract.market import MarketContract
from edgemarket.contract.records import Clock
from edgemarket.contract.standing.book import BOOK_EVENTS, Book, chained

# After a mismatch, this many blocks are read again before the whole history is.
_REORGANISATION_DEPTH = 256


class Follower:
    """Every look compares the book with the contract's digest, which catches reorganisations."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.RLock()
        self._events: list[tuple[Event, bytes]] = []
        self._book = Book(clock)
        self._next_block = 0

    @contextmanager
    def book_at(self, market: MarketContract, block: int) -> Iterator[tuple[Book, bool]]:
        """The book as of this block or a later one, and whether its logs are proven complete."""
        stored = market.view("bidDigest", block=block)
        with self._lock:
            known = min(self._next_block, block)
            for first in dict.fromkeys((known, max(0, known - _REORGANISATION_DEPTH), 0)):
                if self._digest_at(block) != stored:
                    self._read(market, first, block)
                if self._digest_at(block) != stored:
                    # The block may have changed since the first answer, and going back is slow.
                    stored = market.view("bidDigest", block=block)
            yield self._book, self._digest_at(block) == stored

    @contextmanager
    def known_book(self) -> Iterator[Book]:
        """The book as of the last look."""
        with self._lock:
            yield self._book

    def _count_before(self, block: int) -> int:
        return bisect_left(self._events, block, key=lambda pair: pair[0].block)

    def _digest_at(self, block: int) -> bytes:
        count = self._count_before(block + 1)
        return self._events[count - 1][1] if count else bytes(32)

    def _read(self, market: MarketContract, first: int, last: int) -> None:
        """Replace what is known from block `first` on."""
        topics = [[market.version.abi.topic(name) for name in BOOK_EVENTS]]
        logs = list(market.logs(last, first=first, topics=topics))
        start = self._count_before(first)
        if start < len(self._events):
            del self._events[start:]
            self._book, start = Book(self._clock), 0
        self._events += list(chained(self._digest_at(first - 1), logs))
        for event, digest in islice(self._events, start, None):
            self._book.apply(event, digest)
        self._next_block = last + 1
