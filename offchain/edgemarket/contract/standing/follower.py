"""Keeps the order book up to date, reading only the logs that are new since the last look."""

import math
import threading
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from edgemarket.contract.market import MarketContract
from edgemarket.contract.records import Clock
from edgemarket.contract.standing.book import BOOK_EVENTS, Book, chained
from edgemarket.contract.standing.rounds import LOOK_BACK

# After a mismatch, this many blocks are read again before the whole history is.
_REORGANISATION_DEPTH = 256
# Once in this many rounds, the book forgets those that nobody has asked about since the last time.
_ROUNDS_KEPT = LOOK_BACK + 1


class _Checkpoint(NamedTuple):
    """A block that changed the book, the round that was open in it, and the digest after it."""

    block: int
    round: int
    digest: bytes


class Follower:
    """Every look compares the book with the contract's digest, which catches reorganisations.

    A market runs for ever, so old rounds are forgotten. Asking for one reads all the logs again.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.RLock()
        self._oldest_asked, self._next_cleaning = math.inf, 0
        self._start_over()

    def _start_over(self) -> None:
        self._book, self._checkpoints = Book(self._clock), [_Checkpoint(-1, 0, bytes(32))]
        self._first_round = self._next_block = 0

    @contextmanager
    def book_at(
        self, market: MarketContract, number: int, block: int
    ) -> Iterator[tuple[Book, bool]]:
        """The book as of this block or a later one, and whether its logs are proven complete.

        It may be asked about round `number` and later ones.
        """
        stored = market.view("bidDigest", block=block)
        with self._lock:
            if number < self._first_round or block < self._checkpoints[0].block:
                self._start_over()
            newest = self._checkpoints[-1].block
            if block < newest and market.node.head() < newest:
                self._read(market, block, block)  # A reorganisation has shortened the chain.
            known = min(self._next_block, block)
            for first in (self._next_block, known, known - _REORGANISATION_DEPTH, 0):
                if self._digest_at(block) != stored:
                    self._read(market, first, block)
                if self._digest_at(block) != stored:
                    # The block may have changed since the first answer, and going back is slow.
                    stored = market.view("bidDigest", block=block)
            is_complete = self._digest_at(block) == stored
            self._forget_unused(number)
            yield self._book, is_complete

    @contextmanager
    def known_book(self) -> Iterator[Book]:
        """The book as of the last look."""
        with self._lock:
            yield self._book

    def _count_through(self, block: int) -> int:
        return bisect_right(self._checkpoints, block, key=lambda each: each.block)

    def _count_before_round(self, number: int) -> int:
        return bisect_right(self._checkpoints, number - 1, key=lambda each: each.round)

    def _digest_at(self, block: int) -> bytes:
        return self._checkpoints[self._count_through(block) - 1].digest

    def _read(self, market: MarketContract, first: int, last: int) -> None:
        """Replace what is known from block `first` on. The book goes back by whole rounds."""
        if first > last:
            return
        kept = self._count_through(first - 1)
        undone = self._checkpoints[kept].round if kept < len(self._checkpoints) else None
        if undone is not None:
            kept = self._count_before_round(undone) if undone > self._first_round else 0
            first = min(first, self._checkpoints[kept - 1].block + 1) if kept else 0
        topics = [[market.version.abi.topic(name) for name in BOOK_EVENTS]]
        logs = list(market.logs(last, first=first, topics=topics))  # A failure changes nothing.
        if not kept:
            self._start_over()
        elif undone is not None:
            self._book.undo_from(undone)
            del self._checkpoints[kept:]
        for event, digest in chained(self._book.digest, logs):
            self._book.apply(event, digest)
            if self._checkpoints[-1].block == event.block:
                self._checkpoints.pop()
            self._checkpoints.append(_Checkpoint(event.block, event.fields["round"], digest))
        self._next_block = last + 1

    def _forget_unused(self, asked: int) -> None:
        self._oldest_asked = min(self._oldest_asked, asked)
        # Anyone may ask about a round far ahead, so the book's own last round counts the time.
        latest = self._checkpoints[-1].round
        if latest < self._next_cleaning:
            return
        first = int(min(self._oldest_asked, latest)) - _ROUNDS_KEPT
        if self._next_cleaning and first > self._first_round:
            self._book.forget_before(first)
            del self._checkpoints[: self._count_before_round(first) - 1]
            self._first_round = first
        self._oldest_asked, self._next_cleaning = asked, latest + _ROUNDS_KEPT
