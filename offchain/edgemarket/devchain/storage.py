"""The folder that keeps a development chain between runs.

`format.json` names the format and its version. `chain.sqlite` holds blocks and state in Ethereum's
own encodings, so opening it runs no transaction again. SQLite makes each block one atomic write.
"""

import json
import sqlite3
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from eth_hash.auto import keccak

from edgemarket.devchain.blocks import Block
from edgemarket.model.errors import EdgemarketError, InputError, OperationError

FORMAT = "edgemarket chain"
FORMAT_VERSION = 1

_LABEL = "format.json"
_DRAFT_LABEL = "format.json.part"
# The exclusive lock lasts as long as the connection, and the system frees it if the process dies.
_OPENING = """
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


class Saved(NamedTuple):
    """Blocks, the state's trie nodes and code by their hashes, and the clock's lead in seconds."""

    blocks: list[Block]
    nodes: dict[bytes, bytes]
    offset: int


class Folder:
    """An open data folder. No other process can open it until `close`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        _require_ours(path)
        try:
            self._db = sqlite3.connect(path / "chain.sqlite", timeout=0, check_same_thread=False)
        except sqlite3.Error as error:
            raise self._unusable(error) from None
        try:
            self._db.executescript(_OPENING)
        except sqlite3.Error as error:
            self._db.close()
            raise self._unusable(error) from None

    def load(self) -> Saved | None:
        """Everything saved so far, or None if nothing is."""
        try:
            head = self._db.execute("SELECT hash, clock_offset FROM head").fetchone()
            rows = self._db.execute("SELECT * FROM blocks ORDER BY number")
            blocks = [Block.decode(*row[1:]) for row in rows]
            nodes = {keccak(node): node for (node,) in self._db.execute("SELECT node FROM state")}
        except Exception as error:  # The decoders raise a dozen unrelated types.
            raise self._unusable(error) from None
        if head is None and not blocks:
            return None
        if head is None or not _is_whole(blocks, nodes, head[0]):
            raise self._unusable("its blocks do not match their hashes")
        return Saved(blocks, nodes, head[1])

    def save(self, head: Block, nodes: list[bytes], offset: int) -> None:
        """Make `head` the last block, and add state. All of it reaches the disk, or none."""
        number = head.header.block_number
        try:
            with self._db:
                self._db.execute("DELETE FROM blocks WHERE number >= ?", (number,))
                self._db.execute("INSERT INTO blocks VALUES (?, ?, ?, ?)", (number, *head.encode()))
                self._db.executemany("INSERT INTO state VALUES (?)", ((node,) for node in nodes))
                self._db.execute("REPLACE INTO head VALUES (0, ?, ?)", (head.header.hash, offset))
        except sqlite3.Error as error:
            raise OperationError(f"Cannot write to {self._path}: {error}. Make room.") from None

    def close(self) -> None:
        self._db.close()

    def _unusable(self, cause: object) -> EdgemarketError:
        if getattr(cause, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            return OperationError(
                f"Another process is using {self._path}. Stop that chain, or give another folder."
            )
        return InputError(
            f"Cannot open the chain in {self._path}: {cause}. Nothing in it was removed. "
            "Check that it is writable, restore it from a copy, or give another folder."
        )


def _is_whole(blocks: list[Block], nodes: dict[bytes, bytes], head: bytes) -> bool:
    return (
        bool(blocks)
        and blocks[0].header.block_number == 0
        and blocks[-1].header.hash == head
        and all(old.header.hash == new.header.parent_hash for old, new in pairwise(blocks))
        and all(block.header.state_root in nodes and block.matches_header() for block in blocks)
    )


def _require_ours(path: Path) -> None:
    """Label a new or empty folder, and refuse any other that this version did not make."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        if all(entry.name == _DRAFT_LABEL for entry in path.iterdir()):
            label = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION})
            (path / _DRAFT_LABEL).write_text(label + "\n")
            (path / _DRAFT_LABEL).replace(path / _LABEL)
        version = _version_in(path / _LABEL)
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


def _version_in(label: Path) -> int | None:
    try:
        fields = json.loads(label.read_bytes())
        return int(fields["format_version"]) if fields["format"] == FORMAT else None
    except (FileNotFoundError, ValueError, TypeError, KeyError):
        return None
