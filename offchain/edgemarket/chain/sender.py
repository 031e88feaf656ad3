"""Sends a transaction and waits for it, even if it is stuck, dropped, replaced or reorganised."""

import logging
import re
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgemarket.chain.accounts import Signer, address_of
from edgemarket.chain.calls import Call, RevertedError, simulate
from edgemarket.chain.node import Node, RpcError
from edgemarket.model.errors import OperationError

_log = logging.getLogger(__name__)

TRANSACTION_GAS_CAP = 1 << 24  # EIP-7825
_MAX_FEE_BUMPS = 8  # Each adds a quarter, so the fee stays under six times the first offer.
_IN_FLIGHT = 50
_FIRST_POLL, _LONGEST_POLL = 0.005, 1.0
_ALREADY_SENT = re.compile(r"already (known|imported|exists)|known transaction|alreadyknown", re.I)
_NONCE_USED = re.compile(r"nonce.*(too low|already)|invalid.*nonce|oldnonce", re.I)
_UNDERPRICED = re.compile(r"underpriced|fee too low|feetoolow|less than.*base ?fee", re.I)
_NO_FUNDS = re.compile(r"insufficient ?funds|(enough|cannot afford).*(balance|funds)", re.I)

# Only one thread at a time picks an account's next nonce and broadcasts with it.
_NONCE_LOCKS: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)


class ReplacedError(OperationError):
    """Another transaction of the account took this one's place, or an earlier one is gone."""

    code = "transaction_replaced"


class Receipt(NamedTuple):
    """A mined transaction. `fee` is in wei; `logs` are in wire form."""

    hash: str
    block: int
    gas: int
    fee: int
    created: str | None
    logs: list[dict[str, Any]]


class Fees(NamedTuple):
    """The price offered for a unit of gas, in wei. A chain without EIP-1559 has no tip."""

    max_fee: int
    tip: int | None

    @classmethod
    def offered_at(cls, node: Node) -> "Fees":
        base_fee = node.block().base_fee
        if base_fee is None:
            return cls(node.number("eth_gasPrice"), None)
        try:
            tip = node.number("eth_maxPriorityFeePerGas")
        except RpcError:
            tip = max(0, node.number("eth_gasPrice") - base_fee)
        return cls(2 * base_fee + tip, tip)

    def bumped(self) -> "Fees":
        return Fees(self.max_fee * 5 // 4 + 1, None if self.tip is None else self.tip * 5 // 4 + 1)

    def fields(self) -> dict[str, int]:
        if self.tip is None:
            return {"gasPrice": self.max_fee}
        return {"maxFeePerGas": self.max_fee, "maxPriorityFeePerGas": self.tip}


@dataclass(frozen=True)
class Sender:
    """Signs, sends and tracks one account's transactions. Threads may share it.

    A transaction not mined after `patience` seconds is sent again with a higher fee. It is done
    when `confirmations` blocks lie on top of its own. With `replaces_pending`, it replaces what an
    earlier run left in the pool, where otherwise it queues behind that. Without `estimates`, it
    offers the most gas allowed, which spares a slow chain a trial run of each call.
    """

    node: Node
    signer: Signer
    confirmations: int = 0
    patience: float = 45.0
    replaces_pending: bool = False
    estimates: bool = True

    @property
    def address(self) -> str:
        return address_of(self.signer)

    def send(self, call: Call, gas: int | None = None) -> Receipt:
        """Broadcast a call, and wait until it is mined and confirmed."""
        in_flight = self.node.nonces_in_flight[self.address]
        with _NONCE_LOCKS[self.address]:
            pending = self.submit(call, gas)
            in_flight.add(pending.nonce)
        try:
            return pending.wait()
        finally:
            with _NONCE_LOCKS[self.address]:
                in_flight.discard(pending.nonce)

    def submit(self, call: Call, gas: int | None = None, fees: Fees | None = None) -> "Pending":
        """Broadcast without waiting. A call whose gas estimate reverts is not sent."""
        try:
            gas = gas or self._gas_for(call)
            return Pending(self, call, gas, self._next_nonce(), fees or Fees.offered_at(self.node))
        except RpcError as error:
            if not _NO_FUNDS.search(error.reason):
                raise
            raise OperationError(
                f"Account {self.address} has too little of the chain's coin for this transaction "
                "and its gas. Send it more, and try again.",
                code="insufficient_gas_money",
            ) from None

    def _next_nonce(self) -> int:
        block = "latest" if self.replaces_pending else "pending"
        nonce = self.node.number("eth_getTransactionCount", self.address, block)
        # A node may not count a transaction that another thread has only just broadcast.
        while nonce in self.node.nonces_in_flight[self.address]:
            nonce += 1
        return nonce

    def _gas_for(self, call: Call) -> int:
        if not self.estimates:
            return gas_ceiling(self.node)
        block = (
            "latest" if self.replaces_pending else None
        )  # Not every node estimates on "pending".
        needed = int(simulate(self.node, "eth_estimateGas", call, self.address, block), 16)
        return max(needed, min(needed * 5 // 4 + 20_000, gas_ceiling(self.node)))


def send_each(calls: Sequence[tuple[Sender, Call]], gas: int) -> Iterator[Receipt]:
    """Send many small transactions, a block's worth at a time, to one node."""
    for first in range(0, len(calls), _IN_FLIGHT):
        some = calls[first : first + _IN_FLIGHT]
        fees = Fees.offered_at(some[0][0].node)
        for pending in [sender.submit(call, gas, fees) for sender, call in some]:
            yield pending.wait()


def gas_ceiling(node: Node) -> int:
    """The most gas that one transaction may have on this chain."""
    return min(TRANSACTION_GAS_CAP, node.block().gas_limit * 99 // 100)


class Pending:
    """One call at one nonce, with every version of it that was broadcast."""

    def __init__(self, sender: Sender, call: Call, gas: int, nonce: int, fees: Fees) -> None:
        self._sender, self._node, self._call = sender, sender.node, call
        self._gas, self.nonce, self._fees = gas, nonce, fees
        self._hashes: list[str] = []
        self._bumps = 0
        self._broadcast()

    def wait(self) -> Receipt:
        pause, due = _FIRST_POLL, time.monotonic() + self._sender.patience
        while True:
            if (mined := self._mined()) is None:
                if time.monotonic() >= due:
                    self._speed_up()
                    due = time.monotonic() + self._sender.patience
            elif self._is_confirmed(mined):
                return self._outcome(mined)
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_POLL, self._sender.patience / 2)

    def _broadcast(self) -> None:
        while True:
            try:
                self._sign_and_send()
            except RpcError as error:
                if _UNDERPRICED.search(error.reason):
                    if self._bump_fees():
                        continue
                # After a dropped connection the request was repeated, so both can mean success.
                elif not (_ALREADY_SENT.search(error.reason) or _NONCE_USED.search(error.reason)):
                    raise
                if not self._hashes:  # The node signs, and has accepted no version.
                    raise
            return

    def _sign_and_send(self) -> None:
        call, signer = self._call, self._sender.signer
        fields: dict[str, Any] = {"nonce": self.nonce, "gas": self._gas} | self._fees.fields()
        if isinstance(signer, str):
            request = call.fields(signer) | {name: hex(value) for name, value in fields.items()}
            self._hashes.append(self._node.request("eth_sendTransaction", request))
            return
        fields |= {"to": bytes.fromhex((call.to or "")[2:]), "data": call.data, "value": call.value}
        signed = signer.sign_transaction(fields | {"chainId": self._node.chain_id})
        self._hashes.append(signed.hash.to_0x_hex())
        self._node.request("eth_sendRawTransaction", signed.raw_transaction.to_0x_hex())

    def _bump_fees(self) -> bool:
        if self._bumps == _MAX_FEE_BUMPS:
            return False
        self._bumps += 1
        self._fees = self._fees.bumped()
        return True

    def _speed_up(self) -> None:
        if not self._bump_fees():
            raise OperationError(
                f"Transaction {self._hashes[-1]} is not mined even at six times the going fee. It "
                "may still be mined, so check `status` before you send it again.",
                code="transaction_stuck",
            )
        going = Fees.offered_at(self._node)
        self._fees = self._fees._replace(max_fee=max(self._fees.max_fee, going.max_fee))
        _log.warning("Transaction %s is stuck; offering a higher fee.", self._hashes[-1])
        self._broadcast()

    def _mined(self) -> dict[str, Any] | None:
        if receipt := self._receipt():
            return receipt
        used = self._node.number("eth_getTransactionCount", self._sender.address, "latest")
        is_next_in_line = used in self._node.nonces_in_flight[self._sender.address]
        if used < self.nonce and self._sender.replaces_pending and not is_next_in_line:
            raise ReplacedError("A reorganisation undid an earlier transaction of this account.")
        if used <= self.nonce:
            return None
        # A node may count a transaction a moment before it serves the receipt.
        for pause in (0, 0.05, 0.25, min(2.0, self._sender.patience)):
            time.sleep(pause)
            if receipt := self._receipt():
                return receipt
        raise ReplacedError(
            f"Another transaction from {self._sender.address} took the place of {self._hashes[-1]}."
            " Check `status`, and repeat the step if it is still needed."
        )

    def _receipt(self) -> dict[str, Any] | None:
        for hash_ in reversed(self._hashes):
            receipt: dict[str, Any] | None = self._node.request("eth_getTransactionReceipt", hash_)
            if receipt and receipt.get("blockNumber"):
                return receipt
        return None

    def _is_confirmed(self, mined: dict[str, Any]) -> bool:
        depth = self._sender.confirmations
        if depth == 0:
            return True
        deep = self._node.head() >= int(mined["blockNumber"], 16) + depth
        return deep and (self._receipt() or {}).get("blockHash") == mined["blockHash"]

    def _outcome(self, mined: dict[str, Any]) -> Receipt:
        block, gas = int(mined["blockNumber"], 16), int(mined["gasUsed"], 16)
        if int(mined["status"], 16) == 0:
            simulate(self._node, "eth_call", self._call, self._sender.address, block)
            cause = "ran out of gas" if gas >= self._gas * 63 // 64 else "was reverted"
            raise RevertedError(f"Transaction {mined['transactionHash']} {cause}. Try again.")
        fee = gas * int(mined.get("effectiveGasPrice") or hex(self._fees.max_fee), 16)
        created = mined.get("contractAddress")
        return Receipt(mined["transactionHash"], block, gas, fee, created, mined["logs"])
