"""The blocks of a development chain, their state, and its clock."""

import time
from collections.abc import Callable
from itertools import islice

from eth.abc import BlockHeaderAPI, SignedTransactionAPI, StateAPI
from eth.db.atomic import AtomicDB
from eth.db.backends.memory import MemoryDB
from eth_hash.auto import keccak
from eth_tester import PyEVMBackend  # type: ignore[import-untyped]
from eth_typing import Address

from edgemarket.devchain import machine
from edgemarket.devchain.blocks import Block
from edgemarket.devchain.storage import Folder
from edgemarket.devchain.wire import INVALID_PARAMS, RpcError

# Anvil's and Hardhat's accounts. Everyone knows these keys.
_MNEMONIC = "test test test test test test test test test test test junk"
_ACCOUNTS = 10
_BALANCE = 10**27
_LAST_TIMESTAMP = 2**63 - 1


class Chain:
    """Mines each transaction at once, in a block of its own. Not safe across threads."""

    def __init__(self, folder: Folder | None = None, now: Callable[[], float] = time.time) -> None:
        backend = PyEVMBackend.from_mnemonic(
            _MNEMONIC,
            genesis_state_overrides={"balance": _BALANCE},
            num_accounts=_ACCOUNTS,
            genesis_parameters={"gas_limit": 30_000_000, "timestamp": int(now()), "difficulty": 0},
            hd_path="m/44'/60'/0'/0",
        )
        self.keys = {key.public_key.to_canonical_address(): key for key in backend.account_keys}
        self.blocks: list[Block] = []
        self.by_hash: dict[bytes, Block] = {}
        self.by_transaction: dict[bytes, Block] = {}
        self.offset = 0  # seconds ahead of the machine's clock
        self._next_timestamp: int | None = None
        self._now = now
        self._folder = folder
        saved = folder and folder.load()
        if saved:
            self._nodes, self.offset = saved.nodes, saved.offset
            self._nodes_saved = len(self._nodes)
            for block in saved.blocks:
                self._index(block)
        else:
            genesis = backend.chain.chaindb.db.wrapped_db.kv_store
            self._nodes = {key: node for key, node in genesis.items() if key == keccak(node)}
            self._nodes_saved = 0
            self._append(Block(backend.chain.get_canonical_head()))
        self._db = AtomicDB(MemoryDB(self._nodes))

    @property
    def head(self) -> BlockHeaderAPI:
        return self.blocks[-1].header

    def pending(self) -> BlockHeaderAPI:
        """The header that an empty block would have, if it were mined now."""
        timestamp = self._next_timestamp or max(self.head.timestamp, self._clock())
        return machine.next_header(self.head, timestamp)

    def state(self, header: BlockHeaderAPI) -> StateAPI:
        earlier = reversed(range(header.block_number))
        return machine.state_at(self._db, header, (self.blocks[n].header.hash for n in earlier))

    def mine(self, signed: SignedTransactionAPI | None = None) -> None:
        header = self.pending()
        self._append(
            machine.mine(self.state(header), self.head, signed) if signed else Block(header)
        )

    def set_balance(self, address: Address, balance: int) -> None:
        """Mine an empty block in which the balance changes, so that no earlier block does."""
        state = self.state(self.pending())
        state.set_balance(address, balance)
        state.persist()
        header = machine.next_header(self.head, state.timestamp, state_root=state.state_root)
        self._append(Block(header))

    def tick(self) -> None:
        """Mine an empty block if the latest is behind the clock."""
        if self._next_timestamp is None and self._clock() > self.head.timestamp:
            self.mine()

    def increase_time(self, seconds: int) -> None:
        self._require_possible(self.pending().timestamp + seconds)
        self.offset += seconds
        if self._next_timestamp is not None:
            self._next_timestamp += seconds
        self._save(self.blocks[-1])

    def set_next_timestamp(self, timestamp: int) -> None:
        self._require_possible(timestamp)
        self._next_timestamp = timestamp

    def rewind(self, length: int, offset: int) -> None:
        """Forget all but the first blocks, and set the clock back."""
        self.offset, self._next_timestamp = offset, None
        self._save(self.blocks[length - 1])
        for block in self.blocks[length:]:
            del self.by_hash[block.header.hash]
            if block.body:
                del self.by_transaction[block.body[0].hash]
        del self.blocks[length:]

    def _clock(self) -> int:
        return int(self._now()) + self.offset

    def _require_possible(self, timestamp: int) -> None:
        if not self.head.timestamp <= timestamp <= _LAST_TIMESTAMP:
            message = f"the timestamp must be from {self.head.timestamp} to {_LAST_TIMESTAMP}"
            raise RpcError(INVALID_PARAMS, message)

    def _append(self, block: Block) -> None:
        if self._next_timestamp is not None:
            self.offset += self._next_timestamp - self._clock()
            self._next_timestamp = None
        self._save(block)
        self._index(block)

    def _index(self, block: Block) -> None:
        self.blocks.append(block)
        self.by_hash[block.header.hash] = block
        if block.body:
            self.by_transaction[block.body[0].hash] = block

    def _save(self, head: Block) -> None:
        if self._folder is None:
            return
        # State is only ever added to, and a dict keeps its order: what is new is at the end.
        newest = islice(reversed(self._nodes.values()), len(self._nodes) - self._nodes_saved)
        self._folder.save(head, list(newest), self.offset)
        self._nodes_saved = len(self._nodes)
