# mypy: disable-error-code="import-untyped, misc"
"""eth-tester's py-evm backend, with a real clock, a data folder and indexed look-ups."""

from collections.abc import Callable
from typing import Any

from eth.abc import BlockHeaderAPI, MiningChainAPI, StateAPI
from eth.constants import GENESIS_PARENT_HASH, ZERO_ADDRESS
from eth.db.atomic import AtomicDB
from eth.db.backends.memory import MemoryDB
from eth.exceptions import TransactionNotFound as NotInIndex
from eth.vm.forks.prague.blocks import PragueBlock
from eth.vm.spoof import SpoofTransaction
from eth_hash.auto import keccak
from eth_tester import PyEVMBackend
from eth_tester.backends.pyevm import serializers
from eth_tester.exceptions import TransactionNotFound
from eth_typing import BlockNumber

from edgemarket.devchain import evm
from edgemarket.devchain.logs import LogIndex
from edgemarket.devchain.storage import Folder, StoredBlock
from edgemarket.devchain.tester import to_wire
from edgemarket.devchain.wire import INVALID_PARAMS, REFUSED, Json, RefusalError

# These are anvil's and Hardhat's accounts, so their keys are public.
_ACCOUNTS = {"mnemonic": "test " * 11 + "junk", "hd_path": "m/44'/60'/0'/0"}
_BALANCE = 10**27
_MAX_TIMESTAMP = 2**63 - 1


class _TrackingDB(MemoryDB):
    """Remembers the keys written since the last save."""

    def __init__(self, contents: dict[bytes, bytes]) -> None:
        super().__init__(contents)
        self.unsaved: set[bytes] = set()

    def __setitem__(self, key: bytes, value: bytes) -> None:
        super().__setitem__(key, value)
        self.unsaved.add(key)


class Backend(PyEVMBackend):
    """Expects one transaction in a block, and `sync_clock` before each request. Not thread-safe."""

    def __init__(self, folder: Folder | None, now: Callable[[], float]) -> None:
        super().__init__(
            {"gas_limit": 30_000_000, "timestamp": int(now()), "difficulty": 0},
            self.generate_genesis_state({"balance": _BALANCE}, **_ACCOUNTS),
            vm_configuration=((0, evm.DevVM),),
            **_ACCOUNTS,
        )
        type(self.chain).chain_id = evm.CHAIN_ID  # eth-tester makes a new class for each chain.
        self.logs = LogIndex()
        self.clock_offset = 0  # Seconds by which the chain's clock is ahead of the machine's.
        self._next_timestamp: int | None = None
        self._now = now
        self._folder = folder

        saved = folder.load() if folder else None
        self._db = _TrackingDB(saved.nodes if saved else self.chain.chaindb.db.wrapped_db.kv_store)
        chaindb = self.chain.get_chaindb_class()(AtomicDB(self._db))
        if saved:
            self.clock_offset = saved.clock_offset
            for stored in saved.blocks:
                for _, nodes in stored.tries:
                    chaindb.persist_trie_data_dict(nodes)
                block = PragueBlock(stored.header, stored.transactions)
                chaindb.persist_block(block)
                self._index_logs(block, stored.receipts)
            self._db.unsaved.clear()
        else:
            self._db.unsaved.update(self._db.kv_store)
        self.chain: Any = type(self.chain)(chaindb.db)
        if not saved:
            self._save(self.head, self.clock_offset)

    @property
    def head(self) -> BlockHeaderAPI:
        return self.header("latest")

    def header(self, block: int | str) -> BlockHeaderAPI:
        """The header of a mined block's number, "latest" or "pending"."""
        chain: MiningChainAPI = self.chain
        if isinstance(block, int):
            return chain.get_canonical_block_header_by_number(BlockNumber(block))
        return chain.header if block == "pending" else chain.get_canonical_head()

    def block_number_of(self, block_hash: bytes) -> int | None:
        try:
            number: int = self.chain.get_block_header_by_hash(block_hash).block_number
        except Exception:  # The hash may be that of a trie node, which fails to decode in any way.
            return None
        is_canonical = number <= self.head.block_number and self.header(number).hash == block_hash
        return number if is_canonical else None

    # The clock. Stock eth-tester adds a second for each block, so a burst of transactions would
    # use up a deadline.

    def sync_clock(self) -> None:
        """Give the pending block the timestamp that it would have if it were mined now."""
        timestamp = self._next_timestamp or max(self.head.timestamp, self._clock())
        if timestamp != self.chain.header.timestamp:
            self.chain.set_header_timestamp(timestamp)

    def is_behind_clock(self) -> bool:
        return self._next_timestamp is None and self._clock() > self.head.timestamp

    def increase_time(self, seconds: int) -> None:
        self._check_timestamp(self.chain.header.timestamp + seconds)
        self._save(self.head, self.clock_offset + seconds)
        if self._next_timestamp is not None:
            self._next_timestamp += seconds

    def set_next_timestamp(self, timestamp: int) -> None:
        self._check_timestamp(timestamp)
        self._next_timestamp = timestamp
        self.sync_clock()

    def _clock(self) -> int:
        return int(self._now()) + self.clock_offset

    def _check_timestamp(self, timestamp: int) -> None:
        if not self.head.timestamp <= timestamp <= _MAX_TIMESTAMP:
            message = f"the timestamp must be from {self.head.timestamp} to {_MAX_TIMESTAMP}"
            raise RefusalError(INVALID_PARAMS, message)

    # The data folder. Every change reaches the disk before its request is answered, or is undone.

    def mine_blocks(self, num_blocks: int = 1, coinbase: bytes = ZERO_ADDRESS) -> list[bytes]:
        return [self._mine_and_save(coinbase) for _ in range(num_blocks)]

    def _mine_and_save(self, coinbase: bytes) -> bytes:
        parent, offset = self.head, self.clock_offset
        if self._next_timestamp is not None:
            offset += self._next_timestamp - self._clock()
        try:
            (block_hash,) = super().mine_blocks(1, coinbase)
            self._save(self.head, offset)
        except Exception:
            self._set_head(parent)
            raise
        self._next_timestamp = None
        block = self.chain.get_block_by_hash(block_hash)
        self._index_logs(block, block.get_receipts(self.chain.chaindb))
        return bytes(block_hash)

    def set_balance(self, address: bytes, balance: int) -> None:
        """Change a balance in the pending block, so that earlier blocks keep their state."""
        state = self.chain.get_vm().state
        state.set_balance(address, balance)
        state.persist()
        self.chain.header = self.chain.header.copy(state_root=state.state_root)

    def take_snapshot(self) -> tuple[BlockHeaderAPI, int]:
        return self.head, self.clock_offset

    def revert_to_snapshot(self, snapshot: tuple[BlockHeaderAPI, int]) -> None:
        # The stock method runs the snapshot's block again, which fails after `set_balance`.
        header, offset = snapshot
        self._save(header, offset)
        self._next_timestamp = None
        self._set_head(header)

    def _set_head(self, header: BlockHeaderAPI) -> None:
        chaindb = self.chain.chaindb
        chaindb._set_as_canonical_chain_head(chaindb.db, header, GENESIS_PARENT_HASH)
        self.chain.header = self.chain.create_header_from_parent(header)
        self.logs.remove_after(header.block_number)

    def _save(self, head: BlockHeaderAPI, clock_offset: int) -> None:
        if self._folder is not None:
            block = self.chain.get_block_by_header(head)
            stored = StoredBlock(head, block.transactions, block.get_receipts(self.chain.chaindb))
            # State is keyed by its hash. The other entries are rebuilt from the blocks on opening.
            keys = self._db.unsaved - {head.hash, head.transaction_root, head.receipt_root}
            written = ((key, self._db.kv_store.get(key, b"")) for key in keys)
            nodes = [node for key, node in written if key == keccak(node)]
            self._folder.save(stored, nodes, clock_offset)
        self._db.unsaved.clear()
        self.clock_offset = clock_offset

    # Look-ups. To find a transaction or a receipt, stock eth-tester decodes every later block
    # (0.3 ms each, measured), and it finds logs by fetching each receipt in that way.

    def get_transaction_by_hash(self, transaction_hash: bytes) -> Any:
        block = self._block_containing(transaction_hash)
        return serializers.serialize_transaction(block, block.transactions[0], 0, is_pending=False)

    def get_transaction_receipt(self, transaction_hash: bytes) -> Json:
        block = self._block_containing(transaction_hash)
        receipts = block.get_receipts(self.chain.chaindb)
        fields = serializers.serialize_transaction_receipt(
            block, receipts, block.transactions[0], 0, is_pending=False, vm=None
        )
        logs = _serialize_logs(block, receipts)
        return {**fields, "logs": logs, "logs_bloom": receipts[0].bloom.to_bytes(256)}

    def _block_containing(self, transaction_hash: bytes) -> Any:
        try:
            number, _ = self.chain.get_canonical_transaction_index(transaction_hash)
        except NotInIndex:
            raise TransactionNotFound from None
        # py-evm's index keeps the transactions of blocks that were reverted.
        if number <= self.head.block_number:
            block = self.chain.get_canonical_block_by_number(number)
            if any(each.hash == transaction_hash for each in block.transactions):
                return block
        raise TransactionNotFound

    def _index_logs(self, block: Any, receipts: Any) -> None:
        for log in _serialize_logs(block, receipts):
            self.logs.add(block.number, to_wire(log))

    def get_fee_history(self, count: int, newest: int, percentiles: list[Any]) -> Json:
        """The stock method reports the wrong blocks and no rewards, and wallets need both."""
        numbers = range(max(0, newest + 1 - count), newest + 1)
        blocks = [self.chain.get_canonical_block_by_number(number) for number in numbers]
        headers = [block.header for block in blocks]
        following = self.chain.create_header_from_parent(self.header(newest))
        return {
            "oldest_block": numbers.start,
            "base_fee_per_gas": [header.base_fee_per_gas for header in (*headers, following)],
            "gas_used_ratio": [header.gas_used / header.gas_limit for header in headers],
            "reward": [[_priority_fee(block)] * len(percentiles) for block in blocks],
        }

    # Execution.

    def send_raw_transaction(self, raw_transaction: bytes) -> bytes:
        try:
            transaction = evm.DevVM.get_transaction_builder().decode(raw_transaction)
            transaction.sender  # noqa: B018 - recovering the sender checks the signature
        except Exception:  # The decoders raise many unrelated types.
            raise RefusalError(REFUSED, "failed to decode signed transaction") from None
        self.chain.apply_transaction(transaction)
        return transaction.hash

    def call(self, transaction: Json, block_number: int | str = "latest") -> bytes:
        """The stock method charges the caller a fee, and turns a revert's data into text."""
        return evm.call(*self._prepare_call(transaction, block_number)).output

    def estimate_gas(self, transaction: Json, block_number: int | str = "latest") -> int:
        """The stock search may be 21,000 gas too high, and took 15 ms where this takes 2 ms."""
        return evm.estimate_gas(*self._prepare_call(transaction, block_number))

    def _prepare_call(self, fields: Json, block_number: int | str) -> tuple[StateAPI, Any]:
        state = self.chain.get_vm(self.header(block_number)).state
        unsigned = self._get_normalized_and_unsigned_evm_transaction(
            {
                **fields,
                "nonce": state.get_nonce(fields["from"]),
                "gas": min(fields.get("gas") or evm.GAS_CAP, evm.GAS_CAP),
                "max_fee_per_gas": 0,
                "max_priority_fee_per_gas": 0,
            }
        )
        return state, SpoofTransaction(unsigned, from_=fields["from"])


def _serialize_logs(block: Any, receipts: Any) -> list[Json]:
    logs = [
        serializers.serialize_log(block, transaction, 0, log, index, is_pending=False)
        for transaction, receipt in zip(block.transactions, receipts, strict=True)
        for index, log in enumerate(receipt.logs)
    ]
    for log in logs:
        del log["type"]
        log.update(block_timestamp=block.header.timestamp, removed=False)
    return logs


def _priority_fee(block: Any) -> int:
    """What the block's transaction paid for a unit of gas above the base fee, or 0."""
    base_fee = block.header.base_fee_per_gas
    return sum(
        min(each.max_priority_fee_per_gas, each.max_fee_per_gas - base_fee)
        for each in block.transactions
    )
