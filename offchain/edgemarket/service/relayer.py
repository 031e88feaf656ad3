"""Sends the queue's messages in batches, and learns from the chain's logs what became of each.

The contract carries a message out at most once, and then logs its digest. So nothing about a
transaction needs to be stored: after a crash the logs say what was mined, and the rest is sent.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from edgemarket.chain.batches import Batcher
from edgemarket.chain.calls import Call
from edgemarket.chain.node import RpcError
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.service.intake import USUAL_GAS, can_pay_for
from edgemarket.service.queue import EXITS, MessageQueue, Queued
from edgemarket.service.watcher import Watcher

_log = logging.getLogger(__name__)

# A settlement shares the key, and waits behind at most one batch of this size.
_BATCH = 60
# The contract is not asked again about a message that it passed this recently.
_FRESH_SECONDS = 3.0
# A stuck batch holds up the settlement behind it, so its fee rises early in the lead time.
_PATIENCE_SHARE, _LEAST_PATIENCE = 1 / 6, 2.0


class _Tried(NamedTuple):
    """The block as of which a message was mined, or was refused for `reason`."""

    block: int
    reason: str | None


class Relayer:
    def __init__(
        self, market: StandingMarket, sender: Sender, queue: MessageQueue, watcher: Watcher
    ) -> None:
        self._market, self._queue, self._watcher = market, queue, watcher
        patience = min(sender.patience, max(_LEAST_PATIENCE, _PATIENCE_SHARE * market.clock.lead))
        self._confirmations = sender.confirmations
        self._sender = replace(sender, confirmations=0, patience=patience)
        self._batcher: Batcher[Queued] = Batcher(self._sender, self._call_for, reserve=_reserve)
        self._tried: dict[str, _Tried] = {}
        self._searched: set[str] = set()
        self._next_block = watcher.snapshot.block.number

    def step(self) -> bool:
        """Send one batch, if any message is ready. Returns whether the next is due at once."""
        if not len(self._queue) and self._watcher.snapshot.block.number < self._next_block:
            return False
        self._record_fates()
        if not (ready := self._ready()):
            return False
        chosen = ready[:_BATCH]
        if batch := [each for each in chosen if self._would_pass(each)]:
            self._batcher.size = _BATCH  # Whatever made the last batch shrink has gone with it.
            with self._market.explaining_reverts():
                self._note(*self._batcher.send_some(batch))
        # Messages that arrived meanwhile wait for the next step, so that they share a transaction.
        signers = {each.message.signer for each in chosen}
        has_more = len(ready) > _BATCH or any(e.message.signer in signers for e in self._ready())
        self._record_fates()
        return has_more

    def _ready(self) -> list[Queued]:
        """Each account's oldest message that has not been tried. Those who are leaving go first."""
        snapshot, untried = self._watcher.snapshot, self._queue.pending()
        untried = [each for each in untried if each.id not in self._tried]
        exits = {each.message.signer: each for each in untried if each.kind in EXITS}
        first: dict[str, Queued] = {}
        for each in untried:
            first.setdefault(each.message.signer, each)
        leaving = [first[account] for account, last in exits.items() if can_pay_for(last, snapshot)]
        if snapshot.is_sending_settlement:
            return leaving
        others = (each for account, each in first.items() if account not in exits)
        return [*leaving, *(each for each in others if can_pay_for(each, snapshot))]

    def _would_pass(self, queued: Queued) -> bool:
        self._sender.pause(0)
        if time.monotonic() - queued.passed_at < _FRESH_SECONDS:
            return True
        try:
            refusal = self._market.refusal_of(queued.message)
        except RpcError:  # A wallet's code may be too much for the node. In a batch, gas is capped.
            return True
        if refusal:
            self._note_tried(queued, _Tried(self._market.node.head(), str(refusal)))
            self._queue.adjust_gas({queued.id: -queued.gas})
        return refusal is None

    def _call_for(self, batch: Sequence[Queued]) -> Call:
        number = self._watcher.snapshot.open_round.number
        return self._market.relay_call(number, [each.message for each in batch])

    def _note(self, batch: Sequence[Queued], receipt: Receipt) -> None:
        skipped, charged = self._market.skipped_in(receipt), sum(each.gas for each in batch)
        for position, each in enumerate(batch):
            self._note_tried(each, _Tried(receipt.block, skipped.get(position)))
        shares = {each.id: receipt.gas * each.gas // charged - each.gas for each in batch}
        self._queue.adjust_gas(shares)
        _log.info("Relayed %d messages in %s, for %d gas.", len(batch), receipt.hash, receipt.gas)

    def _note_tried(self, queued: Queued, tried: _Tried) -> None:
        self._tried[queued.id] = tried
        if tried.reason:  # A node's logs may have lagged, so all since its arrival are read again.
            self._searched.discard(queued.id)

    def _record_fates(self) -> None:
        """A message counts as refused only once confirmed logs show that nobody had it mined."""
        pending, head = self._queue.pending(), self._market.node.head()
        last = head - self._confirmations
        new = [each.block for each in pending if each.id not in self._searched]
        topics = [self._market.version.abi.topic("Executed")]
        events = self._market.events(last, first=min([self._next_block, *new]), topics=topics)
        mined = {f"0x{event.fields['digest'].hex()}": event.transaction for event in events}
        if mined and self._watcher.snapshot.block.number < last:
            self._watcher.refresh()  # Whoever is told "mined" must find the effect in the account.
        self._queue.mark_mined(mined)
        self._next_block, self._searched = last + 1, {each.id for each in pending} - mined.keys()

        # One that was mined and has no log was undone by a reorganisation, and is sent again.
        decided = {id_: tried for id_, tried in self._tried.items() if tried.block <= last}
        refused = {
            id_: tried.reason
            for id_, tried in decided.items()
            if tried.reason and id_ in self._searched
        }
        self._queue.mark_refused(refused)
        self._searched -= refused.keys()
        for id_ in decided:
            del self._tried[id_]


def _reserve(queued: Queued) -> int:
    """A message that runs a stranger's code may use all its gas, whatever an estimate says."""
    return queued.gas if queued.gas > USUAL_GAS else 0
