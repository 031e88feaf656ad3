"""Sends one account's transactions: picks their nonces, their gas and their fees."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from edgemarket.chain.accounts import Signer, address_of
from edgemarket.chain.calls import Call, simulate
from edgemarket.chain.fees import Fees, gas_ceiling, guarded
from edgemarket.chain.node import Node, RpcError, lag_pauses
from edgemarket.chain.pending import Pending, Receipt, StaleNonceError, too_poor
from edgemarket.model.errors import OperationError

__all__ = ["Receipt", "Sender", "StoppedError", "send_each"]

_IN_FLIGHT = 50
_TRANSFER_GAS = 21_000
_IDLE_SECONDS = 30

# Only one thread at a time picks an account's next nonce and broadcasts with it.
_NONCE_LOCKS: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)


class StoppedError(OperationError):
    """The sender's `stop` was set."""

    code = "stopped"


@dataclass(frozen=True)
class Sender:
    """Signs, sends and tracks one account's transactions. Threads may share it.

    A transaction not mined after `patience` seconds is sent again with a higher fee. It is done
    when `confirmations` blocks lie on top of its own. With `replaces_pending`, it replaces what an
    earlier run left in the pool, where otherwise it queues behind that. Without `estimates`, it
    offers the most gas allowed, which spares a slow chain a trial run of each call. `max_fee` is
    the most wei that one transaction's gas may cost. Once `stop` is set, nothing more is sent, and
    each wait ends with a StoppedError.
    """

    node: Node
    signer: Signer
    confirmations: int = 0
    patience: float = 45.0
    replaces_pending: bool = False
    estimates: bool = True
    max_fee: int | None = None
    stop: threading.Event = field(default_factory=threading.Event, compare=False)

    @property
    def address(self) -> str:
        return address_of(self.signer)

    def pause(self, seconds: float) -> None:
        if self.stop.wait(seconds):
            raise StoppedError("The work was stopped before it was done.")

    def send(self, call: Call, gas: int | None = None) -> Receipt:
        """Broadcast a call, and wait until it is mined and confirmed."""
        for pause in lag_pauses()[:-1]:
            self.pause(pause)
            try:
                return self._send_once(call, gas)
            except StaleNonceError:
                if self.replaces_pending:  # Its caller decides anew what is still to be sent.
                    raise
        return self._send_once(call, gas)

    def _send_once(self, call: Call, gas: int | None) -> Receipt:
        in_flight = self.node.nonces_in_flight[self.address]
        with _NONCE_LOCKS[self.address]:
            pending = self.submit(call, gas)
            in_flight.add(pending.nonce)
        try:
            return pending.wait()
        finally:
            with _NONCE_LOCKS[self.address]:
                in_flight.discard(pending.nonce)

    def submit(self, call: Call, gas: int | None = None, fees: Fees | None = None) -> Pending:
        """Broadcast without waiting. A call whose gas estimate reverts is not sent."""
        nonce = self._next_nonce()
        gas = gas or self.gas_for(call)
        fees = guarded(self.node, fees or Fees.offered_at(self.node), gas, self.max_fee)
        return Pending(self, call, gas, nonce, fees)

    def estimate(self, call: Call, after: Receipt | None = None) -> int:
        """The gas that the node says a call needs, in a state that includes `after`."""
        # Not every node estimates on "pending".
        block: int | str | None = "latest" if self.replaces_pending else None
        if after:  # Asked for a block by number, a replica that lags refuses and is asked again.
            block = max(after.block, self.node.head())
        try:
            return int(simulate(self.node, "eth_estimateGas", call, self.address, block), 16)
        except RpcError:
            least = call.value + _TRANSFER_GAS * Fees.offered_at(self.node).going
            if self.node.balance(self.address) < least:
                raise too_poor(self.address) from None
            if call.to:
                raise
        # Under EIP-8037 a creation needs more gas than a node tries unless it is told to.
        most = self.node.block().gas_limit
        return int(simulate(self.node, "eth_estimateGas", call, self.address, block, most), 16)

    def succeeds_with(self, call: Call, gas: int) -> bool:
        """Whether the node runs a call to its end with this much gas."""
        try:
            self.node.request("eth_call", call.fields(self.address) | {"gas": hex(gas)}, "latest")
        except RpcError:
            return False
        return True

    def gas_for(self, call: Call, after: Receipt | None = None) -> int:
        """The gas to offer: the estimate, with room for the state to change."""
        if not self.estimates:
            return gas_ceiling(self.node)
        needed = self.estimate(call, after)
        return max(needed, min(needed * 5 // 4 + 20_000 + call.spare_gas, gas_ceiling(self.node)))

    def make_block_after(self, deadline: int) -> bool:
        """Send an empty transaction, if the chain is idle and a deadline has passed by the clock.

        Where blocks are made only for transactions, calls see the time of the last one.
        """
        if self.node.is_development:
            return False
        now, latest = self.node.next_timestamp(), self.node.block().timestamp
        if is_due := now > max(deadline, latest + _IDLE_SECONDS):
            replace(self, confirmations=0).send(Call(self.address))
        return is_due

    def _next_nonce(self) -> int:
        block = "latest" if self.replaces_pending else "pending"
        # A count below what we saw mined is a replica's that lags; if it lasts, a reorganisation's.
        mined = self.node.mined_nonces.pop(self.address, -1)
        for pause in lag_pauses():
            self.pause(pause)
            nonce = self.node.number("eth_getTransactionCount", self.address, block)
            if nonce > mined:
                break
        # A node may not count a transaction that another thread has only just broadcast.
        while nonce in self.node.nonces_in_flight[self.address]:
            nonce += 1
        return nonce


def send_each(calls: Sequence[tuple[Sender, Call]], gas: int) -> Iterator[Receipt]:
    """Send many small transactions, a block's worth at a time, to one node."""
    for first in range(0, len(calls), _IN_FLIGHT):
        some = calls[first : first + _IN_FLIGHT]
        fees = Fees.offered_at(some[0][0].node)
        for pending in [sender.submit(call, gas, fees) for sender, call in some]:
            yield pending.wait()
