"""The folder that keeps a development chain between runs.

`format.json` names the format and its version. `chain.sqlite` holds blocks and state in Ethereum's
own encodings, so opening it runs no transaction again. SQLite makes each block one atomic write.
"""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

import rlp  # type: ignore[import-untyped]
from eth.abc import BlockHeaderAPI, ReceiptAPI, SignedTransactionAPI
from eth.db.trie import make_trie_root_and_nodes
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.blocks import PragueBlockHeader
from eth_hash.auto import keccak
from eth_typing import Hash32

from edgemarket.model.errors import EdgemarketError, InputError, OperationError

FORMAT = "edgemarket chain"
FORMAT_VERSION = 1

_FORMAT_FILE = "format.json"
_PARTIAL_FORMAT_FILE = "format.json.part"
# The exclusive lock lasts as long as the connection, and the system frees it if the process dies.
_SETUP = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS blocks (
    number INTEGER PRIMARY KEY, header BLOB NOT NULL, signed_transaction BLOB, receipt BLOB
);
CREATE TABLE IF NOT EXISTS state (node BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS head (id INTEGER PRIMARY KEY, hash BLOB, clock_offset INTEGER);
COMMIT;
"""


@dataclass(frozen=True)
class StoredBlock:
    """A row of the `blocks` table: a header, and at most one transaction with its receipt."""

    header: BlockHeaderAPI
    transactions: Sequence[SignedTransactionAPI] = ()
    receipts: Sequence[ReceiptAPI] = ()

    def encode(self) -> tuple[bytes, bytes | None, bytes | None]:
        if not self.transactions:
            return rlp.encode(self.header), None, None
        return rlp.encode(self.header), self.transactions[0].encode(), self.receipts[0].encode()

    @classmethod
    def decode(cls, header: bytes, transaction: bytes | None, receipt: bytes | None) -> Self:
        decoded = rlp.decode(header, PragueBlockHeader)
        if transaction is None or receipt is None:
            return cls(decoded)
        signed = PragueVM.get_transaction_builder().decode(transaction)
        return cls(decoded, [signed], [PragueVM.get_receipt_builder().decode(receipt)])

    @cached_property
    def tries(self) -> list[tuple[Hash32, dict[Hash32, bytes]]]:
        """The root and nodes of the transaction trie, then those of the receipt trie."""
        return [make_trie_root_and_nodes(items) for items in (self.transactions, self.receipts)]

    def matches_header(self) -> bool:
        roots = [root for root, _ in self.tries]
        return roots == [self.header.transaction_root, self.header.receipt_root]


class Saved(NamedTuple):
    """A folder's blocks, its trie nodes and code by hash, and the clock's offset in seconds."""

    blocks: list[StoredBlock]
    nodes: dict[bytes, bytes]
    clock_offset: int


class Folder:
    """An open data folder. No other process can open it until `close`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        _check_format(path)
        try:
            self._db = sqlite3.connect(path / "chain.sqlite", timeout=0, check_same_thread=False)
        except sqlite3.Error as error:
            raise self._open_error(error) from None
        try:
            self._db.executescript(_SETUP)
        except sqlite3.Error as error:
            self._db.close()
            raise self._open_error(error) from None

    def load(self) -> Saved | None:
        """Everything saved so far, or None if nothing is."""
        try:
            head = self._db.execute("SELECT hash, clock_offset FROM head").fetchone()
            rows = self._db.execute("SELECT * FROM blocks ORDER BY number")
            blocks = [StoredBlock.decode(*row[1:]) for row in rows]
            nodes = {keccak(node): node for (node,) in self._db.execute("SELECT node FROM state")}
        except Exception as error:  # The decoders raise many unrelated types.
            raise self._open_error(error) from None
        if head is None and not blocks:
            return None
        if head is None or not _is_intact(blocks, nodes, head[0]):
            raise self._open_error("its blocks do not match their hashes")
        return Saved(blocks, nodes, head[1])

    def save(self, head: StoredBlock, nodes: list[bytes], offset: int) -> None:
        """Make `head` the last block, and add state. All of it reaches the disk, or none."""
        number = head.header.block_number
        try:
            with self._db:
                self._db.execute("DELETE FROM blocks WHERE number >= ?", (number,))
                self._db.execute("INSERT INTO blocks VALUES (?, ?, ?, ?)", (number, *head.encode()))
                self._db.executemany("INSERT INTO state VALUES (?)", ((node,) for node in nodes))
                self._db.execute("REPLACE INTO head VALUES (0, ?, ?)", (head.header.hash, offset))
        except sqlite3.Error as error:
            message = f"Cannot write to {self._path}: {error}. Free some disk space."
            raise OperationError(message) from None

    def close(self) -> None:
        self._db.close()

    def _open_error(self, cause: object) -> EdgemarketError:
        if getattr(cause, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            return OperationError(
                f"Another process is using {self._path}. Stop that chain, or give another folder."
            )
        return InputError(
            f"Cannot open the chain in {self._path}: {cause}. Nothing in it was removed. "
            "Check that it is writable, restore it from a copy, or give another folder."
        )


def _is_intact(blocks: list[StoredBlock], nodes: dict[bytes, bytes], head: bytes) -> bool:
    return (
        bool(blocks)
        and blocks[0].header.block_number == 0
        and blocks[-1].header.hash == head
        and all(old.header.hash == new.header.parent_hash for old, new in pairwise(blocks))
        and all(block.header.state_root in nodes and block.matches_header() for block in blocks)
    )


def _check_format(path: Path) -> None:
    """Write the format file in a new or empty folder. Refuse a folder in any other format."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        if all(entry.name == _PARTIAL_FORMAT_FILE for entry in path.iterdir()):
            text = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION})
            (path / _PARTIAL_FORMAT_FILE).write_text(text + "\n")
            (path / _PARTIAL_FORMAT_FILE).replace(path / _FORMAT_FILE)
        version = _version_in(path / _FORMAT_FILE)
    except OSError as error:
        raise InputError(f"Cannot use {path}: {error.strerror}. Give a writable folder.") from None
    if version is None:
        raise InputError(
            f"{path} holds other files, and no chain of edgemarket's. Give a new or empty folder."
        )
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} holds a chain in format {version}, and this edgemarket reads format "
            f"{FORMAT_VERSION}. Upgrade edgemarket, or give another folder."
        )


def _version_in(format_file: Path) -> int | None:
    try:
        fields = json.loads(format_file.read_bytes())
        return int(fields["format_version"]) if fields["format"] == FORMAT else None
    except (FileNotFoundError, ValueError, TypeError, KeyError):
        return None
