"""The JSON-RPC methods of the development chain."""

import inspect
import json
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from eth.exceptions import VMError
from eth_account.messages import encode_typed_data
from eth_hash.auto import keccak
from eth_tester.exceptions import TransactionNotFound  # type: ignore[import-untyped]
from eth_utils.exceptions import ValidationError
from web3 import EthereumTesterProvider
from web3.types import RPCEndpoint

from edgemarket.devchain import wire
from edgemarket.devchain.backend import Backend
from edgemarket.devchain.evm import CHAIN_ID
from edgemarket.devchain.storage import Folder
from edgemarket.devchain.tester import to_wire, wire_tester
from edgemarket.devchain.wire import INVALID_PARAMS, REFUSED, Json, RefusalError, hex_of
from edgemarket.model.errors import OperationError

_PRIORITY_FEE = 10**9
_MAX_FEE_HISTORY_BLOCKS = 1024
_MAX_PERCENTILES = 100


class DevNode:
    """An eth-tester chain that answers JSON-RPC requests as a real node does. Thread-safe.

    Args:
        folder: Where the chain is stored. Without one, it is kept in memory only.
        now: The machine's clock, in seconds since 1970.
    """

    def __init__(self, folder: Folder | None = None, now: Callable[[], float] = time.time) -> None:
        self._backend = Backend(folder, now)
        self._tester = wire_tester(self._backend)
        self._provider = EthereumTesterProvider(self._tester)
        self._keys = dict(zip(self._tester.get_accounts(), self._backend.account_keys, strict=True))
        self._lock = threading.Lock()
        self._snapshots: list[int] = []
        self._methods = {
            name: (method, inspect.signature(method)) for name, method in self._table().items()
        }

    def request(self, method: str, params: Sequence[Any] = ()) -> Json:
        """Return a response's `result` or `error` member, in wire form."""
        try:
            with self._lock:
                self._backend.sync_clock()
                return {"result": self._find(method, params)(*params)}
        except RefusalError as error:
            return {"error": error.to_json()}
        except (ValidationError, VMError) as error:
            return {"error": RefusalError(REFUSED, f"invalid transaction: {error}").to_json()}
        except OperationError as error:
            return {"error": RefusalError(REFUSED, str(error)).to_json()}

    def tick(self) -> None:
        """Mine an empty block if the latest block is behind the clock."""
        with self._lock:
            if self._backend.is_behind_clock():
                self._backend.sync_clock()
                self._tester.mine_block()

    def _find(self, name: str, params: Sequence[Any]) -> Callable[..., Any]:
        if name not in self._methods:
            raise RefusalError(wire.UNKNOWN_METHOD, f"the method {name[:80]} does not exist")
        method, signature = self._methods[name]
        try:
            signature.bind(*params)
        except TypeError as error:
            raise RefusalError(INVALID_PARAMS, str(error)) from None
        return method

    def _table(self) -> dict[str, Callable[..., Any]]:
        backend, forward, address = self._backend, self._forward, wire.read_address
        return {
            "web3_clientVersion": lambda: "edgemarket/eth-tester",
            "net_version": lambda: str(CHAIN_ID),
            "net_listening": lambda: True,
            "eth_syncing": lambda: False,
            "eth_chainId": lambda: hex(CHAIN_ID),
            "eth_accounts": lambda: forward("eth_accounts"),
            "eth_blockNumber": lambda: hex(backend.head.block_number),
            "eth_gasPrice": lambda: hex(backend.get_base_fee("pending") + _PRIORITY_FEE),
            "eth_maxPriorityFeePerGas": lambda: hex(_PRIORITY_FEE),
            "eth_feeHistory": self._fee_history,
            "eth_getBalance": lambda account, block=None: hex(
                forward("eth_getBalance", address(account), self._block(block))
            ),
            "eth_getTransactionCount": lambda account, block=None: hex(
                forward("eth_getTransactionCount", address(account), self._block(block))
            ),
            "eth_getCode": lambda account, block=None: forward(
                "eth_getCode", address(account), self._block(block)
            ),
            "eth_getStorageAt": lambda account, slot, block=None: forward(
                "eth_getStorageAt",
                address(account),
                hex(wire.read_quantity(slot)),
                self._block(block),
            ),
            "eth_getBlockByNumber": self._get_block,
            "eth_getBlockByHash": lambda block_hash, full=False: self._get_block(
                {"blockHash": block_hash}, full
            ),
            "eth_getBlockReceipts": lambda block: (
                (found := self._get_block(block))
                and [self._get_receipt(each) for each in found["transactions"]]
            ),
            "eth_getTransactionByHash": lambda transaction: forward(
                "eth_getTransactionByHash", wire.read_hex(transaction, 32)
            ),
            "eth_getTransactionReceipt": self._get_receipt,
            "eth_getLogs": self._get_logs,
            "eth_call": lambda call, block=None: forward(
                "eth_call", wire.read_transaction(call), self._block(block)
            ),
            "eth_estimateGas": self._estimate_gas,
            "eth_sendRawTransaction": self._send_raw_transaction,
            "eth_sendTransaction": self._send_transaction,
            "eth_signTypedData_v4": self._sign_typed_data,
            "evm_mine": self._mine,
            "evm_increaseTime": self._increase_time,
            "evm_setNextBlockTimestamp": lambda timestamp: backend.set_next_timestamp(
                wire.read_quantity(timestamp)
            ),
            "anvil_setBalance": self._set_balance,
            "evm_snapshot": self._snapshot,
            "evm_revert": self._revert,
        }

    def _forward(self, method: str, *params: object) -> Any:
        """Pass parsed parameters to web3's eth-tester provider."""
        return self._provider.make_request(RPCEndpoint(method), params)["result"]

    def _find_block(self, name: object) -> int | str | None:
        """Resolve a tag, number, hash or EIP-1898 object to a number, "pending" or None."""
        if isinstance(name, dict):
            if "blockHash" in name:
                return self._backend.block_number_of(wire.read_bytes(name["blockHash"], 32))
            name = name.get("blockNumber")
        head = self._backend.head.block_number
        if name in (None, "latest", "safe", "finalized"):
            return head
        if name == "pending":
            return "pending"
        if isinstance(name, str) and len(name) == 66:
            return self._backend.block_number_of(wire.read_bytes(name))
        number = 0 if name == "earliest" else wire.read_quantity(name)
        return number if number <= head else None

    def _block(self, name: object) -> int | str:
        block = self._find_block(name)
        if block is None:
            raise RefusalError(REFUSED, "header not found")
        return block

    def _block_number(self, name: object) -> int:
        block = self._block(name)
        return block if isinstance(block, int) else self._backend.head.block_number + 1

    def _get_block(self, name: object, full: object = False) -> Any:
        block = self._find_block(name)
        return None if block is None else self._forward("eth_getBlockByNumber", block, bool(full))

    def _get_receipt(self, transaction: object) -> Any:
        try:  # web3's endpoint cannot read a receipt that is already in wire form.
            return self._tester.get_transaction_receipt(wire.read_hex(transaction, 32))
        except TransactionNotFound:
            return None

    def _get_logs(self, query: object) -> list[Json]:
        fields = wire.read_object(query)
        addresses = wire.read_choices(fields.get("address"), 20)
        topics = [wire.read_choices(each, 32) for each in wire.read_list(fields.get("topics", []))]
        if "blockHash" in fields:
            first = last = self._block_number(fields)
        else:
            first, end = self._block_number(fields.get("fromBlock")), fields.get("toBlock")
            last = self._block_number("latest" if self._find_block(end) is None else end)
        if first > last:
            raise RefusalError(INVALID_PARAMS, "invalid block range params")
        return self._backend.logs.find(first, last, [addresses, *topics])

    def _fee_history(self, count: object, newest: object, percentiles: object = None) -> Any:
        history = self._forward(
            "eth_feeHistory",
            min(wire.read_quantity(count), _MAX_FEE_HISTORY_BLOCKS),
            min(self._block_number(newest), self._backend.head.block_number),
            wire.read_list(percentiles or [])[:_MAX_PERCENTILES],
        )
        return to_wire(history)

    def _estimate_gas(self, call: object, block: object = None) -> str:
        at = "pending" if block in (None, "latest") else self._block(block)
        return hex(self._forward("eth_estimateGas", wire.read_transaction(call), at))

    def _send_raw_transaction(self, raw: object) -> Any:
        if not wire.read_bytes(raw):
            raise RefusalError(REFUSED, "failed to decode signed transaction")
        return self._forward("eth_sendRawTransaction", raw)

    def _send_transaction(self, call: object) -> Any:
        fields = wire.read_transaction(call)
        self._key(fields["from"])
        tip = fields.get("max_priority_fee_per_gas", _PRIORITY_FEE)
        if "max_fee_per_gas" not in fields:
            fields["max_fee_per_gas"] = min(
                2 * self._backend.get_base_fee("pending") + tip, wire.MAX_QUANTITY
            )
        fields["max_priority_fee_per_gas"] = min(tip, fields["max_fee_per_gas"])
        if "gas" not in fields:
            fields["gas"] = self._forward("eth_estimateGas", fields, "pending")
        return self._forward("eth_sendTransaction", fields)

    def _key(self, address: str) -> Any:
        if address not in self._keys:
            raise RefusalError(REFUSED, "unknown account: only those of eth_accounts are unlocked")
        return self._keys[address]

    def _sign_typed_data(self, address: object, typed_data: Any) -> str:
        key = self._key(wire.read_address(address))
        try:
            fields = json.loads(typed_data) if isinstance(typed_data, str) else typed_data
            message = encode_typed_data(full_message=fields)
        except Exception as error:  # The encoder raises many unrelated types.
            raise RefusalError(INVALID_PARAMS, f"this is not EIP-712 typed data: {error}") from None
        signature = key.sign_msg_hash(keccak(b"\x19" + b"".join(message)))
        return hex_of(signature.to_bytes()[:64] + bytes([27 + signature.v]))

    def _mine(self, timestamp: object = None) -> str:
        if isinstance(timestamp, dict):
            timestamp = timestamp.get("timestamp")
        if timestamp is not None:
            self._backend.set_next_timestamp(wire.read_quantity(timestamp))
        self._tester.mine_block()
        return "0x0"

    def _increase_time(self, seconds: object) -> int:
        self._backend.increase_time(wire.read_quantity(seconds))
        return self._backend.clock_offset

    def _set_balance(self, address: object, balance: object) -> None:
        self._backend.set_balance(wire.read_bytes(address, 20), wire.read_quantity(balance))
        self._tester.mine_block()

    def _snapshot(self) -> str:
        self._snapshots.append(self._tester.take_snapshot())
        return hex(self._snapshots[-1] + 1)  # eth-tester counts from 0, and this chain from 1.

    def _revert(self, snapshot: object) -> bool:
        """Go back to a snapshot. That uses it up, along with every later one."""
        number = wire.read_quantity(snapshot) - 1
        if number not in self._snapshots:
            return False
        self._tester.revert_to_snapshot(number)
        del self._snapshots[self._snapshots.index(number) :]
        return True
