"""Follows the chain, so that requests are answered from a snapshot and the index."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from edgemarket.chain.addresses import checksummed
from edgemarket.chain.fees import Fees
from edgemarket.chain.node import BlockHeader
from edgemarket.contract.asset import symbol_of
from edgemarket.contract.history import History, IncompleteLogsError, digest_mismatch
from edgemarket.contract.market import OpenRound
from edgemarket.contract.records import Phase, Round
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.service.index import Index

# The relayer leaves enough coin to settle this many rounds, at a generous price in gas.
_RESERVED_ROUNDS, _ROUND_GAS, _BID_GAS = 20, 200_000, 30_000
# Of the rounds that passed while the service was away, older ones are indexed only if priced.
_VOID_ROUNDS_INDEXED = 50


class Snapshot(NamedTuple):
    """The market at one block. `closed` is the round before the open one, if there is one.

    `gas_money` is the service's own balance, and `reserve` the part kept for settlements, in wei.
    """

    block: BlockHeader
    open_round: OpenRound
    bids: int
    closed: Round | None
    operator: str
    gas_money: int
    reserve: int

    @property
    def last_over(self) -> int:
        is_running = self.closed is not None and self.closed.phase.is_running
        return self.open_round.number - 1 - is_running

    @property
    def is_sending_settlement(self) -> bool:
        return bool(self.closed and self.closed.phase == Phase.SETTLING and self.closed.is_priced)


class Watcher:
    def __init__(self, market: StandingMarket, own_address: str) -> None:
        self._market, self._own_address = market, own_address
        self._symbol, self._lock = symbol_of(market), threading.Lock()
        self.snapshot, self.refreshed = self._read(), time.monotonic()

    def refresh(self) -> None:
        """Bring the snapshot up to the latest block. While nothing happens, only its time moves."""
        with self._lock:
            node, old = self._market.node, self.snapshot
            now, clock = node.next_timestamp(), self._market.clock
            edges = (clock.close_of(old.open_round.number), clock.start_of(old.last_over + 1))
            block, open_round = node.block(), old.open_round._replace(now=now)
            if now >= min(edges):
                self.snapshot = self._read()
            elif block == old.block:
                self.snapshot = old._replace(open_round=open_round)
            elif self._is_still_open(open_round, block):
                capacities = self._market.capacities(open_round.number, block.number)
                self.snapshot = self._at(block, open_round._replace(capacities=capacities))
            else:
                self.snapshot = self._read()
            self.refreshed = time.monotonic()

    def _is_still_open(self, open_round: OpenRound, block: BlockHeader) -> bool:
        """Whether a block has the same round and terms, which saves most of the requests."""
        return (
            self._market.clock.open_round(block.timestamp) == open_round.number
            and self._market.view("termsHash", block=block.number) == open_round.terms_hash
        )

    def _read(self) -> Snapshot:
        open_round = self._market.open_round()._replace(symbol=self._symbol)
        return self._at(self._market.node.block(), open_round)

    def _at(self, block: BlockHeader, open_round: OpenRound) -> Snapshot:
        market, node, number = self._market, self._market.node, open_round.number
        state = market.round(number, block.number)
        closed = market.round(number - 1, block.number) if number > 1 else None
        gas = _RESERVED_ROUNDS * (_ROUND_GAS + _BID_GAS * state.bid_count)
        return Snapshot(
            block,
            open_round._replace(terms=state.terms),
            state.bid_count,
            closed,
            checksummed(market.operator(block.number)),
            node.balance(self._own_address),
            gas * Fees.offered_at(node).going,
        )


class Indexer:
    """Adds each round to the index once it is over, and tells `on_round`."""

    def __init__(
        self, market: StandingMarket, index: Index, on_round: Callable[[History], None]
    ) -> None:
        self._market, self._index, self._on_round = market, index, on_round
        self._checked: BlockHeader | None = None
        self.changes = 0
        self._start_from_index()

    def _start_from_index(self) -> None:
        self.done = (self._index.newest_block() or (0,))[0]
        self.last_finalised = self._index.last_finalised()
        self.changes += 1

    def catch_up(self, snapshot: Snapshot) -> None:
        if snapshot.block == self._checked:
            return
        self._undo_reorganised()
        market, last = self._market, snapshot.last_over
        recent = max(self.done, last - _VOID_ROUNDS_INDEXED)
        older: list[int] = []
        if recent > self.done:
            topics = [market.version.abi.topic("Priced")]
            priced = market.events(snapshot.block.number, topics=topics)
            older = [n for event in priced if self.done < (n := event.fields["round"]) <= recent]
        for number in (*older, *range(recent + 1, last + 1)):
            block = market.node.block()  # A node may keep the state of recent blocks only.
            history = market.history(number, block.number)
            if history.state.phase.is_running:
                return
            if not (history.has_every_bid and history.has_every_allocation):
                raise IncompleteLogsError(digest_mismatch(f"events of round {number}"))
            if history.state.phase != Phase.UNOPENED:
                self._index.add(history, block)
                self._on_round(history)
            if history.state.phase == Phase.FINALISED and (past := self._index.round(number)):
                self._index.by_station(past)  # The index keeps this, so no request waits for it.
                self.last_finalised = past
            self.done, self.changes = number, self.changes + 1
        self._checked = snapshot.block

    def _undo_reorganised(self) -> None:
        node = self._market.node
        while newest := self._index.newest_block():
            number, block, block_hash = newest
            if block <= node.head() and node.block(block).hash == block_hash:
                return
            self._index.remove_from(number)
            self._start_from_index()
