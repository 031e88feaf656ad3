"""The signed messages that the service has acknowledged, with their fates, in SQLite."""

import json
import math
import sqlite3
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from edgemarket.contract.messages import Message
from edgemarket.contract.versions import read_message
from edgemarket.model.errors import InputError, OperationError
from edgemarket.service import limits

FORMAT_VERSION = 1

Kind = Literal["bid", "cancellation", "deposit", "withdrawal"]
KINDS: dict[str, Kind] = {
    "SignedBid": "bid",
    "Cancellation": "cancellation",
    "Permit": "deposit",
    "Withdrawal": "withdrawal",
}
EXITS = ("cancellation", "withdrawal")

# The exclusive lock keeps a second service out, and the system frees it if the process dies.
_LOCK = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
_TABLES = f"""
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS messages (
    serial INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL, account TEXT NOT NULL,
    state TEXT NOT NULL, mined_in TEXT, reason TEXT, document TEXT, received INTEGER NOT NULL,
    block INTEGER NOT NULL, gas INTEGER NOT NULL
);
CREATE INDEX IF NOT EXISTS by_account ON messages (account, serial);
CREATE INDEX IF NOT EXISTS by_time ON messages (received, gas);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_FATES = "SELECT id, kind, account, state, mined_in, reason FROM messages"
_RECOUNT_SECONDS = 60


class Fate(NamedTuple):
    id: str
    kind: Kind
    account: str
    state: Literal["pending", "mined", "refused"] = "pending"
    transaction: str | None = None
    reason: str | None = None


class Queued(NamedTuple):
    """A pending message. It was not yet mined in `block`, and it may use up to `gas`.

    `passed_at` is when the contract last said that it would take it, by the monotonic clock.
    """

    id: str
    message: Message
    block: int
    gas: int
    passed_at: float = -math.inf

    @property
    def kind(self) -> Kind:
        return KINDS[self.message.kind]


def id_of(message: Message) -> str:
    """A message is named by its EIP-712 digest, which the contract logs when it carries it out."""
    return f"0x{message.digest().hex()}"


class MessageQueue:
    """Every change is on disk when its method returns. Threads may share a queue."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.RLock()
        self._gas_used, self._counted = 0, -float("inf")
        try:
            self._db = sqlite3.connect(path, timeout=0, check_same_thread=False)
            try:
                self._pending = self._load(path)
            except BaseException:
                self._db.close()
                raise
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                problem = f"Another service is using {path.parent}. Stop it, or change `data`."
                raise OperationError(problem) from None
            raise InputError(
                f"Cannot open {path}: {error}. Nothing was removed. Restore it from a copy; or "
                "move it away, which drops the messages that are not yet mined."
            ) from None

    def _load(self, path: Path) -> dict[str, Queued]:
        self._db.executescript(_LOCK)
        if (version := self._rows("PRAGMA user_version")[0][0]) > FORMAT_VERSION:
            raise InputError(f"{path} has format {version}. Upgrade edgemarket to read it.")
        self._db.executescript(_TABLES)
        query = "SELECT id, document, block, gas FROM messages WHERE state = 'pending'"
        return {
            id_: Queued(id_, read_message(document), block, gas)
            for id_, document, block, gas in self._rows(f"{query} ORDER BY serial")
        }

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._db.execute(query, values).fetchall()

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def __len__(self) -> int:
        return len(self._pending)

    def pending(self, account: str | None = None) -> list[Queued]:
        """The messages not yet mined or refused, oldest first."""
        with self._lock:
            if account is None:
                return list(self._pending.values())
            query = "SELECT id FROM messages WHERE account = ? AND state = 'pending'"
            return [
                self._pending[id_] for (id_,) in self._rows(f"{query} ORDER BY serial", account)
            ]

    def fate(self, id_: str) -> Fate | None:
        return next(map(Fate._make, self._rows(f"{_FATES} WHERE id = ?", id_)), None)

    def recent(self, account: str, count: int = 10) -> list[Fate]:
        query = f"{_FATES} WHERE account = ? ORDER BY serial DESC LIMIT ?"
        return list(map(Fate._make, self._rows(query, account, count)))

    def add(self, queued: Queued) -> Fate:
        """Store a message. One that was refused before starts anew, and keeps the gas it used."""
        fate = Fate(queued.id, queued.kind, queued.message.signer)
        values = *fate, json.dumps(queued.message.to_dict()), int(time.time()), queued.block
        with self._lock:
            earlier = self._rows("SELECT total(gas) FROM messages WHERE id = ?", queued.id)[0][0]
            with self._db:
                self._db.execute(
                    "REPLACE INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    (*values, queued.gas + int(earlier)),
                )
            self._pending[queued.id] = queued
            self._gas_used += queued.gas
        return fate

    def mark_mined(self, transactions: Mapping[str, str]) -> None:
        """Anyone may send a signed message, so even one that was refused here can be mined."""
        self._finish("state = 'mined', reason = NULL, mined_in", transactions)

    def mark_refused(self, reasons: Mapping[str, str]) -> None:
        self._finish("state = 'refused', reason", reasons)

    def _finish(self, columns: str, values: Mapping[str, str]) -> None:
        with self._lock:
            self._update(f"document = NULL, {columns} = each.value", values)
            for id_ in values:
                self._pending.pop(id_, None)

    def adjust_gas(self, changes: Mapping[str, int]) -> None:
        """Correct what messages were charged, once it is known what they used."""
        with self._lock:
            self._update("gas = max(0, gas + each.value)", changes)
            self._gas_used += sum(changes.values())

    def _update(self, assignments: str, values: Mapping[str, object]) -> None:
        if values:
            with self._db:
                source = "FROM json_each(?) AS each WHERE messages.id = each.key"
                query = f"UPDATE messages SET {assignments} {source}"
                self._db.execute(query, (json.dumps(values),))

    def gas_used(self, account: str | None = None) -> int:
        """The gas charged for the messages of the last 24 hours: an account's, or everyone's."""
        query = "SELECT total(gas) FROM messages WHERE received > ?"
        since = time.time() - limits.DAY
        if account is not None:
            query = query.replace("WHERE", "INDEXED BY by_account WHERE account = ? AND")
            return int(self._rows(query, account, since)[0][0])
        with self._lock:
            if time.monotonic() > self._counted + _RECOUNT_SECONDS:
                self._gas_used = int(self._rows(query, since)[0][0])
                self._counted = time.monotonic()
            return self._gas_used

    def count_today(self, account: str, kind: Kind) -> int:
        """How many such messages of the last 24 hours used gas, or still may."""
        query = "SELECT count(*) FROM messages WHERE account = ? AND kind = ? AND +received > ?"
        return int(self._rows(f"{query} AND gas", account, kind, time.time() - limits.DAY)[0][0])

    def has_wasted_gas(self, account: str) -> bool:
        """Whether one of the account's messages of the last 24 hours was sent, and then failed."""
        query = "SELECT 1 FROM messages WHERE account = ? AND state = 'refused' AND +received > ?"
        return bool(self._rows(f"{query} AND gas LIMIT 1", account, time.time() - limits.DAY))

    def forget_old(self) -> None:
        oldest = time.time() - limits.MESSAGES_KEPT_SECONDS
        with self._lock, self._db:
            query = "DELETE FROM messages WHERE received < ? AND state != 'pending'"
            self._db.execute(query, (oldest,))
