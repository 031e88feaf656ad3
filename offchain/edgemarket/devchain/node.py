"""The JSON-RPC methods of the development chain."""

import inspect
import json
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from eth.abc import BlockHeaderAPI, SignedTransactionAPI, StateAPI
from eth.vm.forks.prague.transactions import PragueTransactionBuilder
from eth_account.messages import encode_typed_data
from eth_hash.auto import keccak
from eth_keys.datatypes import PrivateKey
from eth_typing import Address

from edgemarket.devchain import machine, wire
from edgemarket.devchain.blocks import Block, copy_of_log
from edgemarket.devchain.chain import Chain
from edgemarket.devchain.storage import Folder
from edgemarket.devchain.wire import INVALID_PARAMS, REFUSED, Json, RpcError, hex_of
from edgemarket.model.errors import OperationError

_TIP = 10**9
_MOST_FEE_BLOCKS = 1024


class DevNode:
    """A development chain that answers as a node does on the wire. Safe across threads."""

    def __init__(self, folder: Folder | None = None, now: Callable[[], float] = time.time) -> None:
        self._chain = Chain(folder, now)
        self._lock = threading.Lock()
        self._snapshots: dict[int, tuple[int, int]] = {}
        self._snapshots_taken = 0
        self._methods = {
            name: (method, inspect.signature(method)) for name, method in self._table().items()
        }

    def request(self, method: str, params: Sequence[Any] = ()) -> Json:
        """Answer with a response's `result` or `error` member."""
        try:
            with self._lock:
                return {"result": self._find(method, params)(*params)}
        except RpcError as error:
            return {"error": error.to_json()}
        except OperationError as error:
            return {"error": RpcError(REFUSED, str(error)).to_json()}

    def tick(self) -> None:
        """Bring the latest block up to the clock, by mining an empty one if need be."""
        with self._lock:
            self._chain.tick()

    def _find(self, name: str, params: Sequence[Any]) -> Callable[..., Any]:
        if name not in self._methods:
            raise RpcError(wire.UNKNOWN_METHOD, f"the method {name[:80]} does not exist")
        method, signature = self._methods[name]
        try:
            signature.bind(*params)
        except TypeError as error:
            raise RpcError(INVALID_PARAMS, str(error)) from None
        return method

    def _table(self) -> dict[str, Callable[..., Any]]:
        chain = self._chain
        return {
            "web3_clientVersion": lambda: "edgemarket/eth-tester",
            "net_version": lambda: str(machine.CHAIN_ID),
            "net_listening": lambda: True,
            "eth_syncing": lambda: False,
            "eth_chainId": lambda: hex(machine.CHAIN_ID),
            "eth_accounts": lambda: [hex_of(address) for address in chain.keys],
            "eth_blockNumber": lambda: hex(chain.head.block_number),
            "eth_gasPrice": lambda: hex(Block(chain.pending()).base_fee + _TIP),
            "eth_maxPriorityFeePerGas": lambda: hex(_TIP),
            "eth_feeHistory": self._fee_history,
            "eth_getBalance": lambda address, block=None: hex(
                self._state(block).get_balance(wire.read_address(address))
            ),
            "eth_getTransactionCount": lambda address, block=None: hex(
                self._state(block).get_nonce(wire.read_address(address))
            ),
            "eth_getCode": lambda address, block=None: hex_of(
                self._state(block).get_code(wire.read_address(address))
            ),
            "eth_getStorageAt": self._storage,
            "eth_getBlockByNumber": self._block_json,
            "eth_getBlockByHash": lambda block_hash, full=False: self._block_json(
                {"blockHash": block_hash}, full
            ),
            "eth_getBlockReceipts": lambda block: (
                (found := self._block(block)) and ([found.receipt()] if found.body else [])
            ),
            "eth_getTransactionByHash": lambda transaction: (
                (found := self._block_holding(transaction)) and found.transaction()
            ),
            "eth_getTransactionReceipt": lambda transaction: (
                (found := self._block_holding(transaction)) and found.receipt()
            ),
            "eth_getLogs": self._logs,
            "eth_call": lambda call, block=None: hex_of(
                machine.call(self._state(block), wire.read_call(call))
            ),
            "eth_estimateGas": self._estimate_gas,
            "eth_sendRawTransaction": lambda raw: self._mine(
                machine.decode_transaction(wire.read_bytes(raw))
            ),
            "eth_sendTransaction": lambda call: self._mine(self._sign(wire.read_call(call))),
            "eth_signTypedData_v4": self._sign_typed_data,
            "evm_mine": self._mine_empty,
            "evm_increaseTime": self._increase_time,
            "evm_setNextBlockTimestamp": lambda timestamp: chain.set_next_timestamp(
                wire.read_quantity(timestamp)
            ),
            "anvil_setBalance": lambda address, balance: chain.set_balance(
                wire.read_address(address), wire.read_quantity(balance)
            ),
            "evm_snapshot": self._snapshot,
            "evm_revert": self._revert,
        }

    def _block(self, name: object) -> Block | None:
        """The block with a tag, number or hash, which may come in an object (EIP-1898)."""
        chain = self._chain
        if isinstance(name, dict):
            if "blockHash" in name:
                return chain.by_hash.get(wire.read_bytes(name["blockHash"], 32))
            name = name.get("blockNumber")
        if name in (None, "latest", "safe", "finalized"):
            return chain.blocks[-1]
        if name == "pending":
            return Block(chain.pending())
        if isinstance(name, str) and len(name) == 66:
            return chain.by_hash.get(wire.read_bytes(name))
        number = 0 if name == "earliest" else wire.read_quantity(name)
        return chain.blocks[number] if number < len(chain.blocks) else None

    def _header(self, name: object) -> BlockHeaderAPI:
        block = self._block(name)
        if block is None:
            raise RpcError(REFUSED, "header not found")
        return block.header

    def _state(self, block: object) -> StateAPI:
        return self._chain.state(self._header(block))

    def _block_holding(self, transaction: object) -> Block | None:
        return self._chain.by_transaction.get(wire.read_bytes(transaction, 32))

    def _block_json(self, block: object, full: object = False) -> Json | None:
        found = self._block(block)
        return None if found is None else found.to_json(full=bool(full))

    def _storage(self, address: object, slot: object, block: object = None) -> str:
        value = self._state(block).get_storage(wire.read_address(address), wire.read_quantity(slot))
        return f"0x{value:064x}"

    def _logs(self, query: object) -> list[Json]:
        fields = wire.read_object(query)
        addresses = wire.read_choices(fields.get("address"), 20)
        topics = [wire.read_choices(each, 32) for each in wire.read_list(fields.get("topics", []))]
        if "blockHash" in fields:
            first = last = self._header(fields).block_number
        else:
            first = self._header(fields.get("fromBlock")).block_number
            last = (
                self._block(fields.get("toBlock")) or self._chain.blocks[-1]
            ).header.block_number
        if first > last:
            raise RpcError(INVALID_PARAMS, "invalid block range params")
        return [
            copy_of_log(log)
            for block in self._chain.blocks[first : last + 1]
            for log in block.logs
            if (not addresses or log["address"] in addresses) and _has_topics(log, topics)
        ]

    def _fee_history(self, count: object, newest: object, percentiles: object = None) -> Json:
        last = min(self._header(newest).block_number, self._chain.head.block_number)
        first = max(0, last + 1 - min(wire.read_quantity(count), _MOST_FEE_BLOCKS))
        blocks = self._chain.blocks[first : last + 1]
        following = Block(machine.next_header(self._chain.blocks[last].header, 0))
        columns = len(wire.read_list(percentiles or [])[:100])
        return {
            "oldestBlock": hex(first),
            "baseFeePerGas": [hex(block.base_fee) for block in (*blocks, following)],
            "gasUsedRatio": [block.header.gas_used / block.header.gas_limit for block in blocks],
            "reward": [[hex(block.tip)] * columns for block in blocks],
        }

    def _estimate_gas(self, call: object, block: object = None) -> str:
        state = self._state("pending" if block in (None, "latest") else block)
        return hex(machine.estimate_gas(state, wire.read_call(call)))

    def _key(self, address: Address) -> PrivateKey:
        if address not in self._chain.keys:
            raise RpcError(REFUSED, "unknown account: only those of eth_accounts are unlocked")
        key: PrivateKey = self._chain.keys[address]
        return key

    def _sign(self, call: wire.Call) -> SignedTransactionAPI:
        key = self._key(call.sender)
        state = self._state("pending")
        tip = _TIP if call.tip is None else call.tip
        max_fee = 2 * state.base_fee + tip if call.max_fee is None else call.max_fee
        nonce = state.get_nonce(call.sender) if call.nonce is None else call.nonce
        gas = machine.estimate_gas(state, call) if call.gas is None else call.gas
        unsigned = PragueTransactionBuilder.new_unsigned_dynamic_fee_transaction(
            machine.CHAIN_ID, nonce, min(tip, max_fee), max_fee, gas, *call[1:4], access_list=[]
        )
        signed: SignedTransactionAPI = unsigned.as_signed_transaction(key)
        return signed

    def _sign_typed_data(self, address: object, typed_data: Any) -> str:
        key = self._key(wire.read_address(address))
        try:
            fields = json.loads(typed_data) if isinstance(typed_data, str) else typed_data
            message = encode_typed_data(full_message=fields)
        except Exception as error:  # The encoder raises a dozen unrelated types.
            raise RpcError(INVALID_PARAMS, f"this is not EIP-712 typed data: {error}") from None
        signature = key.sign_msg_hash(keccak(b"\x19" + b"".join(message)))
        return hex_of(signature.to_bytes()[:64] + bytes([27 + signature.v]))

    def _mine(self, signed: SignedTransactionAPI) -> str:
        self._chain.mine(signed)
        return hex_of(signed.hash)

    def _mine_empty(self, timestamp: object = None) -> str:
        if isinstance(timestamp, dict):
            timestamp = timestamp.get("timestamp")
        if timestamp is not None:
            self._chain.set_next_timestamp(wire.read_quantity(timestamp))
        self._chain.mine()
        return "0x0"

    def _increase_time(self, seconds: object) -> int:
        self._chain.increase_time(wire.read_quantity(seconds))
        return self._chain.offset

    def _snapshot(self) -> str:
        self._snapshots_taken += 1
        self._snapshots[self._snapshots_taken] = len(self._chain.blocks), self._chain.offset
        return hex(self._snapshots_taken)

    def _revert(self, snapshot: object) -> bool:
        number = wire.read_quantity(snapshot)
        if number not in self._snapshots:
            return False
        self._chain.rewind(*self._snapshots[number])
        self._snapshots = {key: kept for key, kept in self._snapshots.items() if key < number}
        return True


def _has_topics(log: Json, topics: list[set[str]]) -> bool:
    return len(topics) <= len(log["topics"]) and all(
        not choices or topic in choices
        for choices, topic in zip(topics, log["topics"], strict=False)
    )
