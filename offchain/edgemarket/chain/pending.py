"""Follows a transaction to its end, even if it is refused, stuck, dropped, replaced or undone.

Nodes word their refusals differently, and a gateway may refuse what it has passed on. So nothing
here reads an error's text. It asks the node what it holds, and repeats only at the same nonce,
where at most one version can be mined.
"""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from edgemarket.chain.addresses import checksummed, created_address
from edgemarket.chain.calls import Call, RevertedError, simulate
from edgemarket.chain.fees import Fees, guarded
from edgemarket.chain.journal import Broadcast, annotate, record
from edgemarket.chain.node import NodeError, RpcError
from edgemarket.model.errors import OperationError

if TYPE_CHECKING:
    from edgemarket.chain.sender import Sender

_log = logging.getLogger(__name__)

REFUSAL_PAUSE = 0.03  # The pause after the nth refusal is n times this.
_MAX_FEE_BUMPS = 8  # Each adds a quarter, so the fee stays under six times the first offer.
_FIRST_POLL, _LONGEST_POLL = 0.005, 1.0
_QUIET_SECONDS = 1.0
_REORGANISED_BLOCKS = 8


class ReplacedError(OperationError):
    """Another transaction of the account took this one's place, or an earlier one is gone."""

    code = "transaction_replaced"


class StaleNonceError(ReplacedError):
    """The nonce came from a replica that lagged, and was already used. The call can be repeated."""


class RefusedError(OperationError):
    """The node took no version of a transaction. A smaller one may pass."""

    code = "node_refused"


class Receipt(NamedTuple):
    """A mined transaction. `fee` is in wei; `logs` are in wire form."""

    hash: str
    block: int
    gas: int
    fee: int
    created: str | None
    logs: list[dict[str, Any]]


def too_poor(address: str) -> RefusedError:
    return RefusedError(
        f"Account {address} has too little of the chain's coin for this transaction and its gas. "
        "Send it more, and try again.",
        code="insufficient_gas_money",
    )


class Pending:
    """One call at one nonce, with every version of it that was broadcast."""

    def __init__(self, sender: Sender, call: Call, gas: int, nonce: int, fees: Fees) -> None:
        self._sender, self._node, self._call = sender, sender.node, call
        self._gas, self.nonce, self._fees = gas, nonce, fees
        creates = None if call.to else checksummed(created_address(sender.address, nonce))
        self._sent = Broadcast(sender.address, nonce, creates)
        self._first_block = self._node.head()
        self._next_searched = max(0, self._first_block - _REORGANISED_BLOCKS)
        self._found_in: int | None = None
        self._was_refused = False
        self._warned: set[str] = set()
        record(self._sent)
        try:
            self._broadcast()
        except BaseException as error:
            annotate(error, self._sent)
            raise

    # Broadcasting.

    def _broadcast(self) -> None:
        reason, first = "", self._fees
        for attempt, self._fees in enumerate(self._offers(first)):  # noqa: B020
            self._sender.pause(attempt * REFUSAL_PAUSE)
            try:
                self._was_refused = False
                self._sign_and_send()
            except RpcError as error:
                self._was_refused = not error.was_repeated
                if error.was_repeated or self._may_have_arrived():
                    return
                reason = reason or error.reason
            except NodeError:  # The request may have arrived, though its answer did not.
                return
            else:
                return
        self._sent.state = "unsent"
        if self._node.balance(self._sender.address) < self._call.value + self._gas * first.max_fee:
            raise too_poor(self._sender.address)
        raise RefusedError(f"The node refused the transaction, so it was not sent: {reason}")

    def _offers(self, first: Fees) -> Iterator[Fees]:
        """The usual offer; then higher ones, for a busy pool; then a lean one, for a fee cap."""
        yield (fees := first)
        # A wallet behind the node may be asking a person, whose refusal must stand.
        if isinstance(self._sender.signer, str) and self._count("pending") <= self.nonce:
            return
        for _ in range(_MAX_FEE_BUMPS):
            yield (fees := self._affordable(fees.bumped()))
        yield first.capped(first.going * 9 // 8)

    def _affordable(self, fees: Fees) -> Fees:
        most = self._sender.max_fee
        return fees if most is None else fees.capped(most // self._gas)

    def _may_have_arrived(self) -> bool:
        """Whether the node holds a version that it refused, or shows the nonce as newly taken."""
        try:
            block = "latest" if self._sender.replaces_pending else "pending"
            if self._count(block) > self.nonce:
                return True
        except NodeError:
            return True
        for hash_ in reversed(self._sent.hashes[-2:]):
            with contextlib.suppress(NodeError):
                if self._node.request("eth_getTransactionByHash", hash_):
                    return True
        return False

    def _sign_and_send(self) -> None:
        call, signer = self._call, self._sender.signer
        fields: dict[str, Any] = {"nonce": self.nonce, "gas": self._gas} | self._fees.fields()
        if isinstance(signer, str):
            request = call.fields(signer) | {name: hex(value) for name, value in fields.items()}
            self._sent.state = "pending"
            self._remember(self._node.request("eth_sendTransaction", request))
            return
        fields |= {"to": bytes.fromhex((call.to or "")[2:]), "data": call.data, "value": call.value}
        signed = signer.sign_transaction(fields | {"chainId": self._node.chain_id})
        self._remember(signed.hash.to_0x_hex())
        self._sent.state = "pending"
        self._node.request("eth_sendRawTransaction", signed.raw_transaction.to_0x_hex())

    def _remember(self, hash_: str) -> None:
        if hash_ and hash_ not in self._sent.hashes:
            self._sent.hashes.append(hash_)

    def _speed_up(self) -> None:
        """Offer more, within the limit on fees. The same offer revives a dropped transaction."""
        before, fees = self._fees, self._affordable(self._fees.bumped())
        with contextlib.suppress(OperationError):  # A spike is waited out, not followed.
            going = guarded(
                self._node, Fees.offered_at(self._node), self._gas, self._sender.max_fee
            )
            fees = fees._replace(max_fee=max(fees.max_fee, going.max_fee))
        step = "offering a higher fee" if fees.max_fee > before.max_fee else "`max_fee` is reached"
        _log.warning("Transaction %s is stuck; %s.", self._sent.name, step)
        for self._fees in (fees, before):
            with contextlib.suppress(NodeError):
                self._sign_and_send()
                return

    # Waiting.

    def wait(self) -> Receipt:
        try:
            return self._outcome(self._confirmed_receipt())
        except BaseException as error:
            annotate(error, self._sent)
            raise

    def _confirmed_receipt(self) -> dict[str, Any]:
        patience, started = self._sender.patience, time.monotonic()
        pause, due, periods, is_announced = _FIRST_POLL, started + patience, 0, False
        while True:
            mined = failure = None
            try:
                if (mined := self._mined()) and self._is_confirmed(mined):
                    return mined
            except NodeError as error:
                failure = error
                if is_announced:
                    self._warn_once(f"Still waiting for transaction {self._sent.name}. {error}")
            if not is_announced and time.monotonic() - started > _QUIET_SECONDS:
                is_announced = True
                _log.info("Sent transaction %s; waiting for it.", self._sent.name)
            if time.monotonic() >= due:
                periods = 0 if mined and not failure else periods + 1
                self._lose_patience(periods, mined is not None, failure)
                due = time.monotonic() + patience
            self._sender.pause(pause)
            pause = min(2 * pause, _LONGEST_POLL, patience / 2)

    def _lose_patience(self, periods: int, is_mined: bool, failure: NodeError | None) -> None:
        if periods > _MAX_FEE_BUMPS and failure:
            problem = f"Gave up waiting for the node. {failure}"
            raise OperationError(problem, code="transaction_unknown")
        if periods > _MAX_FEE_BUMPS:
            offer = "six times the first offer" if self._sender.max_fee is None else "`max_fee`"
            problem = f"Gave up waiting, after offering up to {offer}."
            raise OperationError(problem, code="transaction_stuck")
        if is_mined:
            self._warn_once(
                f"Transaction {self._sent.name} is mined, and waits for more blocks. On a chain "
                "that makes blocks only for transactions, set `confirmations` to 0."
            )
        elif not failure:
            self._speed_up()

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning("%s", message)

    def _count(self, block: str) -> int:
        return self._node.number("eth_getTransactionCount", self._sender.address, block)

    def _mined(self) -> dict[str, Any] | None:
        failure = None
        try:
            if receipt := self._receipt():
                return receipt
        except RpcError as error:  # geth refuses while it indexes, but its blocks can be read.
            failure = error
        used = self._count("latest")
        if used > self.nonce:
            return self._receipt_from_block()
        self._sent.state, self._found_in = "pending", None
        is_next_in_line = used in self._node.nonces_in_flight[self._sender.address]
        if used < self.nonce and self._sender.replaces_pending and not is_next_in_line:
            raise ReplacedError("A reorganisation undid an earlier transaction of this account.")
        if failure:
            self._warn_once(f"Still waiting for transaction {self._sent.name}. {failure}")
        return None

    def _receipt(self) -> dict[str, Any] | None:
        for hash_ in reversed(self._sent.hashes):
            receipt: dict[str, Any] | None = self._node.request("eth_getTransactionReceipt", hash_)
            # A rollup's preconfirmation has a block number, but a block hash of zero.
            if receipt and receipt.get("blockNumber") and int(receipt.get("blockHash") or "0", 16):
                return self._noted(receipt)
        return None

    def _noted(self, receipt: dict[str, Any]) -> dict[str, Any]:
        """Make the mined version the one that messages name."""
        hash_ = receipt["transactionHash"]
        self._sent.hashes = [*(other for other in self._sent.hashes if other != hash_), hash_]
        self._sent.state = "mined" if int(receipt["status"], 16) else "reverted"
        return receipt

    def _receipt_from_block(self) -> dict[str, Any]:
        """The nonce is used. A missing receipt does not say by what, so look in the blocks."""
        with contextlib.suppress(RpcError):  # It may have been mined since it was asked for.
            if receipt := self._receipt():
                return receipt
        if self._found_in is None:
            self._search_blocks()
        if self._found_in is not None:
            with contextlib.suppress(RpcError):
                for each in self._node.request("eth_getBlockReceipts", hex(self._found_in)) or ():
                    if each["transactionHash"] in self._sent.hashes:
                        return self._noted(each)
        raise NodeError("The node counts the transaction's nonce as used, but has no receipt.")

    def _search_blocks(self) -> None:
        own = self._sender.address.lower(), self.nonce
        for number in range(self._next_searched, self._node.head() + 1):
            for each in self._node.full_block(number)["transactions"]:
                if (each["from"].lower(), int(each.get("nonce") or "-1", 16)) != own:
                    continue
                # A wallet may have sent the same call again with another fee.
                may_be_ours = isinstance(self._sender.signer, str) or not self._was_refused
                is_resent = (
                    may_be_ours and number > self._first_block and self._call.is_made_by(each)
                )
                if not (each["hash"] in self._sent.hashes or is_resent):
                    raise self._replaced()
                self._remember(each["hash"])
                self._found_in = number
                return
            self._next_searched = max(self._next_searched, number - _REORGANISED_BLOCKS)
        before = max(0, self._first_block - _REORGANISED_BLOCKS)
        if self._was_refused and self._count(hex(before)) > self.nonce:
            raise self._replaced()

    def _replaced(self) -> ReplacedError:
        self._sent.state = "replaced"
        return (StaleNonceError if self._was_refused else ReplacedError)(
            f"Another transaction from {self._sender.address} took the place of this one. Check "
            "`status`, and repeat the step if it is still needed."
        )

    def _is_confirmed(self, mined: dict[str, Any]) -> bool:
        depth = self._sender.confirmations
        if depth == 0:
            return True
        number = int(mined["blockNumber"], 16)
        is_deep = self._node.head() >= number + depth
        return is_deep and self._node.block(number).hash == mined["blockHash"]

    def _outcome(self, mined: dict[str, Any]) -> Receipt:
        block, gas = int(mined["blockNumber"], 16), int(mined["gasUsed"], 16)
        self._node.mined_nonces[self._sender.address] = self.nonce
        if int(mined["status"], 16) == 0:
            with contextlib.suppress(NodeError):  # The node may have pruned that block's state.
                simulate(self._node, "eth_call", self._call, self._sender.address, block)
            cause = "ran out of gas" if gas >= self._gas * 63 // 64 else "was reverted"
            raise RevertedError(f"The call {cause}. Try again.")
        fee = gas * int(mined.get("effectiveGasPrice") or hex(self._fees.max_fee), 16)
        fee += int(mined.get("l1Fee") or "0x0", 16)  # The OP stack charges for data apart from gas.
        return Receipt(mined["transactionHash"], block, gas, fee, self._sent.creates, mined["logs"])
