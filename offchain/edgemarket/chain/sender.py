"""Sending a transaction and seeing it through: stuck, dropped, replaced or reorganised."""

import logging
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgemarket.chain.calls import Call, RevertedError, simulate
from edgemarket.chain.keys import Key
from edgemarket.chain.node import Node, RpcError
from edgemarket.model.errors import OperationError

_log = logging.getLogger(__name__)

TRANSACTION_GAS_CAP = 1 << 24  # EIP-7825
_MOST_RAISES = 8  # Of a quarter each, so the fee stays under six times the first offer.
_IN_FLIGHT = 50
_FIRST_POLL, _LONGEST_POLL = 0.005, 1.0
_ALREADY_SENT = re.compile(r"already (known|imported|exists)|known transaction|alreadyknown", re.I)
_NONCE_USED = re.compile(r"nonce.*(too low|already)|invalid.*nonce|oldnonce", re.I)
_UNDERPRICED = re.compile(r"underpriced|fee too low|feetoolow|less than.*base ?fee", re.I)
_NO_FUNDS = re.compile(r"insufficient ?funds|(enough|cannot afford).*(balance|funds)", re.I)


class ReplacedError(OperationError):
    """Another transaction of the account took this one's place, or an earlier one is gone."""


class Receipt(NamedTuple):
    """A mined transaction. `fee` is in wei; `logs` are in wire form."""

    hash: str
    block: int
    gas: int
    fee: int
    created: str | None
    logs: list[dict[str, Any]]


class Fees(NamedTuple):
    """An offer for a unit of gas. A chain without EIP-1559 has no tip."""

    most: int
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

    def raised(self) -> "Fees":
        return Fees(self.most * 5 // 4 + 1, None if self.tip is None else self.tip * 5 // 4 + 1)

    def fields(self) -> dict[str, int]:
        if self.tip is None:
            return {"gasPrice": self.most}
        return {"maxFeePerGas": self.most, "maxPriorityFeePerGas": self.tip}


@dataclass(frozen=True)
class Sender:
    """One account's way to a node.

    A transaction not mined after `patience` seconds is offered again at a higher fee. It is done
    when `confirmations` blocks lie on top of its own. With `takes_over`, it replaces whatever the
    account left waiting, where otherwise it queues behind that. Without `estimates`, it offers the
    most gas allowed, which spares a slow chain a trial run of each call.
    """

    node: Node
    key: Key
    confirmations: int = 0
    patience: float = 45.0
    takes_over: bool = False
    estimates: bool = True

    @property
    def address(self) -> str:
        return self.key.address

    @property
    def _basis(self) -> str:
        return "latest" if self.takes_over else "pending"

    def send(self, call: Call, gas: int | None = None) -> Receipt:
        return self.submit(call, gas).wait()

    def submit(self, call: Call, gas: int | None = None, fees: Fees | None = None) -> "Pending":
        """Broadcast without waiting. A call whose gas estimate reverts is not sent."""
        try:
            gas = gas or self._gas_for(call)
            nonce = self.node.number("eth_getTransactionCount", self.address, self._basis)
            return Pending(self, call, gas, nonce, fees or Fees.offered_at(self.node))
        except RpcError as error:
            if not _NO_FUNDS.search(error.reason):
                raise
            raise OperationError(
                f"Account {self.address} has too little of the chain's coin for this transaction "
                "and its gas. Send it more, and try again."
            ) from None

    def _gas_for(self, call: Call) -> int:
        if not self.estimates:
            return gas_ceiling(self.node)
        block = "latest" if self.takes_over else None  # Not every node estimates on "pending".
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
        self._gas, self._nonce, self._fees = gas, nonce, fees
        self._hashes: list[str] = []
        self._raises = 0
        self._broadcast()

    def wait(self) -> Receipt:
        pause, due = _FIRST_POLL, time.monotonic() + self._sender.patience
        while True:
            if (mined := self._mined()) is None:
                if time.monotonic() >= due:
                    self._offer_more()
                    due = time.monotonic() + self._sender.patience
            elif self._is_confirmed(mined):
                return self._outcome(mined)
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_POLL, self._sender.patience / 2)

    def _broadcast(self) -> None:
        while True:
            try:
                self._node.request("eth_sendRawTransaction", self._signed())
            except RpcError as error:
                if _UNDERPRICED.search(error.reason):
                    if self._raise_fees():
                        continue
                # After a dropped connection the request was repeated, so both can mean success.
                elif not (_ALREADY_SENT.search(error.reason) or _NONCE_USED.search(error.reason)):
                    raise
            return

    def _signed(self) -> str:
        call = self._call
        fields: Any = {"chainId": self._node.chain_id, "nonce": self._nonce, "gas": self._gas}
        fields |= {"to": bytes.fromhex((call.to or "")[2:]), "data": call.data, "value": call.value}
        signed = self._sender.key.sign_transaction(fields | self._fees.fields())
        self._hashes.append(signed.hash.to_0x_hex())
        return signed.raw_transaction.to_0x_hex()

    def _raise_fees(self) -> bool:
        if self._raises == _MOST_RAISES:
            return False
        self._raises += 1
        self._fees = self._fees.raised()
        return True

    def _offer_more(self) -> None:
        if not self._raise_fees():
            raise OperationError(
                f"Transaction {self._hashes[-1]} is not mined even at six times the going fee. It "
                "may be yet: run `edgemarket status` before you send it again."
            )
        going = Fees.offered_at(self._node)
        self._fees = self._fees._replace(most=max(self._fees.most, going.most))
        _log.warning("Transaction %s is stuck; offering a higher fee.", self._hashes[-1])
        self._broadcast()

    def _mined(self) -> dict[str, Any] | None:
        if receipt := self._receipt():
            return receipt
        used = self._node.number("eth_getTransactionCount", self._sender.address, "latest")
        if used < self._nonce and self._sender.takes_over:
            raise ReplacedError("A reorganisation undid an earlier transaction of this account.")
        if used <= self._nonce:
            return None
        # A node may count a transaction a moment before it serves the receipt.
        for pause in (0, 0.05, 0.25, min(2.0, self._sender.patience)):
            time.sleep(pause)
            if receipt := self._receipt():
                return receipt
        raise ReplacedError(
            f"Another transaction from {self._sender.address} took the place of {self._hashes[-1]}."
            " Run `edgemarket status`, and repeat the command if it is still needed."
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
        fee = gas * int(mined.get("effectiveGasPrice") or hex(self._fees.most), 16)
        created = mined.get("contractAddress")
        return Receipt(mined["transactionHash"], block, gas, fee, created, mined["logs"])
