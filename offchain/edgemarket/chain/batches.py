"""Sends a list in as few transactions as the chain and the node allow."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from edgemarket.chain.calls import Call, RevertedError
from edgemarket.chain.fees import gas_ceiling
from edgemarket.chain.node import RpcError
from edgemarket.chain.pending import Receipt, RefusedError
from edgemarket.chain.sender import Sender

Item = TypeVar("Item")

_MAX_BYTES = 120_000  # geth's pool takes transactions of up to 128 kB.
_FIRST_SIZE = 2_000
# Batches this near in time and in size may share an estimate.
_ESTIMATE_SECONDS, _SIZE_FACTOR = 10, 1.5


class _Estimate(NamedTuple):
    gas: int
    data_bytes: int
    made_at: float


@dataclass
class Batcher(Generic[Item]):
    """Fits batches to the cap on gas, the cap on size, and whatever else the node refuses.

    `call_for` builds the call for a batch, which has at most `size` items. `reserve` gives the gas
    that an item may need beyond its estimate. A batch that fails is halved, whatever the reason,
    and the failure of a single item is raised.
    """

    sender: Sender
    call_for: Callable[[Sequence[Item]], Call]
    size: int = _FIRST_SIZE
    reserve: Callable[[Item], int] = lambda _: 0
    _estimate: _Estimate | None = None

    def send_all(self, items: Sequence[Item]) -> Iterator[tuple[Sequence[Item], Receipt]]:
        """Send every item, yielding each batch once it is mined. No items make one empty batch."""
        while True:
            batch, receipt = self.send_some(items)
            yield batch, receipt
            if not (items := items[len(batch) :]):
                return

    def send_some(self, items: Sequence[Item]) -> tuple[Sequence[Item], Receipt]:
        """Send one transaction, with as many of the first items as fit."""
        while True:
            batch, call, gas = self._fit(items)
            try:
                return batch, self.sender.send(call, gas)
            except (RefusedError, RevertedError) as error:
                # A revert in spite of an estimate is not for lack of room, and has cost gas.
                if len(batch) <= 1 or (isinstance(error, RevertedError) and self.sender.estimates):
                    raise
                self.size = len(batch) // 2

    def batches(self, items: Sequence[Item]) -> Iterator[Sequence[Item]]:
        """The batches for someone else to send, each sized as if it were the first."""
        while True:
            batch = self._fit(items)[0]
            yield batch
            if not (items := items[len(batch) :]):
                return

    def _fit(self, items: Sequence[Item]) -> tuple[Sequence[Item], Call, int]:
        ceiling = gas_ceiling(self.sender.node)
        while True:
            batch = items[: self.size]
            call, count = self.call_for(batch), len(batch)
            if count > 1 and len(call.data) > _MAX_BYTES:
                self.size = max(1, count * _MAX_BYTES // len(call.data))
                continue
            if not self.sender.estimates:
                return batch, call, ceiling
            spare = 20_000 + call.spare_gas + sum(map(self.reserve, batch))
            try:
                needed = self._needed(call, (ceiling - spare) * 8 // 9)
            except (RevertedError, RpcError):
                if count <= 1:
                    raise
                self.size = count // 2
                continue
            gas = needed * 9 // 8 + spare
            if gas <= ceiling or count <= 1:
                return batch, call, max(needed, min(gas, ceiling))
            self.size = max(1, count * ceiling // gas)

    def _needed(self, call: Call, most: int) -> int:
        """Gas that is enough for a call.

        A node estimates by running the call many times. So if a batch of about this size has just
        been estimated, and that comes to no more than `most`, one trial run confirms it instead.
        """
        sender, last, size = self.sender, self._estimate, max(1, len(call.data))
        if last and time.monotonic() - last.made_at < _ESTIMATE_SECONDS:
            growth = size / last.data_bytes
            gas = min(most, int(last.gas * max(1, growth) * 17 / 16))
            is_alike = 1 / _SIZE_FACTOR <= growth <= _SIZE_FACTOR and gas >= last.gas * growth
            if is_alike and sender.succeeds_with(call, gas):
                return gas
        needed = sender.estimate(call)
        # `max_fee` counts all the gas offered. On Arbitrum, a trial leaves out the data's gas.
        is_reusable = sender.max_fee is None and sender.node.block().parent_height is None
        self._estimate = _Estimate(needed, size, time.monotonic()) if is_reusable else None
        return needed
