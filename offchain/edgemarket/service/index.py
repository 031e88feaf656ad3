"""The rounds that are over, in SQLite. All of it follows from the chain, so it can be deleted.

Rows travel in and out as one JSON text. sqlite3 gives up the interpreter's lock for each row that
it steps over, and waits to get it back from any thread that is computing.
"""

import json
import logging
import sqlite3
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from edgemarket.chain.node import BlockHeader
from edgemarket.contract.bid_record import BidRecord, bid_records
from edgemarket.contract.history import History
from edgemarket.contract.records import Allocation, Bid, Order, Phase, Round, Settlement, Terms
from edgemarket.contract.unserved import room_left, unserved_reason
from edgemarket.model.errors import InputError
from edgemarket.service import limits

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_RECENT_ROUNDS = 1024
_ROWS_AT_ONCE, _PAUSE_SECONDS = 250, 0.008

Row = TypeVar("Row")

_TABLES = f"""
BEGIN;
CREATE TABLE station_lists (id INTEGER PRIMARY KEY, ids TEXT NOT NULL UNIQUE);
CREATE TABLE rounds (
    number INTEGER PRIMARY KEY, phase INTEGER NOT NULL, state TEXT NOT NULL,
    station_list INTEGER NOT NULL, block INTEGER NOT NULL, block_hash TEXT
);
CREATE TABLE bids (
    id INTEGER PRIMARY KEY, user TEXT NOT NULL, placed_in TEXT NOT NULL, terms TEXT NOT NULL
);
CREATE INDEX bids_by_user ON bids (user);
CREATE TABLE outcomes (
    round INTEGER NOT NULL, bid INTEGER NOT NULL, outcome TEXT NOT NULL, PRIMARY KEY (round, bid)
) WITHOUT ROWID;
CREATE INDEX outcomes_by_bid ON outcomes (bid, round);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_JOINED = "outcomes JOIN bids ON bids.id = outcomes.bid"
_ROW = "round, bid, user, placed_in, json(terms), json(outcome)"
_ROUND = "number, json(state), station_list"


class PastRound(NamedTuple):
    number: int
    state: Round
    station_ids: Sequence[str]

    @property
    def history(self) -> History:
        """The round without its bids."""
        return History(self.number, self.state, (), {}, lists_unserved=False)


class Outcome(NamedTuple):
    """A bid in a round, and why it was unserved, if it was."""

    round: PastRound
    record: BidRecord
    reason: str | None


class Index:
    """One thread writes, and any may read."""

    def __init__(self, path: Path, decimals: int) -> None:
        self._decimals, self._lock = decimals, threading.RLock()
        try:
            self._writer = _open_or_replace(path)
            self._reader = sqlite3.connect(path, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"Cannot write {path}: {error}. Give a writable folder.") from None
        self._recent: dict[int, PastRound] = {}
        self._station_ids = lru_cache(4)(self._read_station_ids)
        self._by_station = lru_cache(4)(self._read_by_station)

    def close(self) -> None:
        with self._lock:
            self._reader.close()
        self._writer.close()

    # Writing.

    def newest_block(self) -> tuple[int, int, str] | None:
        """The newest round, with the number and the hash of the block at which it was read."""
        query = "SELECT number, block, block_hash FROM rounds ORDER BY number DESC LIMIT 1"
        found: tuple[int, int, str] | None = self._writer.execute(query).fetchone()
        return found

    def remove_from(self, number: int) -> None:
        with self._writer as db:
            db.execute("DELETE FROM rounds WHERE number >= ?", (number,))
            db.execute("DELETE FROM outcomes WHERE round >= ?", (number,))
        with self._lock:
            self._recent.clear()

    def add(self, history: History, block: BlockHeader) -> None:
        """Add the next round that is over. A bid that was in the one before is stored only once."""
        db, state = self._writer, history.state
        before = _select(
            db,
            "user, placed_in, bid, json(outcome)",
            f"{_JOINED} WHERE round = (SELECT max(number) FROM rounds)",
        )
        known = {
            (user, placed): (bid, outcome[-2]) for user, placed, bid, outcome in _paced(before)
        }
        last_id = db.execute("SELECT coalesce(max(id), 0) FROM bids").fetchone()[0]
        is_final, room = state.phase == Phase.FINALISED, room_left(history)
        served = {each.bidder: each for each in history.allocations if is_final}
        bids: list[Any] = []
        outcomes = []
        for user, order in _paced(history.bids.items()):
            bid, left = known.get((user, order.transaction), (None, order.locks))
            if bid is None:
                bid = last_id + len(bids) + 1
                bids.append((bid, user, order.transaction, _text([order.bid, *order[2:]])))
            got, reason = served.get(user), None
            if got is None:
                got = Allocation(user)
                reason = unserved_reason(history, user, self._decimals, left, room)
            outcomes.append((bid, _text([*got[1:], left - got.payment, reason])))

        ids = _text([site.id for site in history.listing.sites] if history.listing else [])
        with db:
            db.execute("INSERT OR IGNORE INTO station_lists (ids) VALUES (?)", (ids,))
            db.execute(
                "INSERT INTO rounds SELECT ?, ?, ?, id, ?, ? FROM station_lists WHERE ids = ?",
                (history.number, state.phase, _text(state), block.number, block.hash, ids),
            )
            db.execute(f"INSERT INTO bids SELECT {_members(4)}", (_text(bids),))
            query = f"INSERT INTO outcomes SELECT ?, {_members(2)}"
            db.execute(query, (history.number, _text(outcomes)))
            kept = max(limits.ROUNDS_KEPT, limits.OUTCOMES_KEPT // max(1, len(outcomes)))
            for _ in range(2):  # No more at once, so that a brief flood of bids costs little.
                self._remove_oldest_outcomes(before=history.number - kept)

    def _remove_oldest_outcomes(self, before: int) -> None:
        db = self._writer
        (oldest,) = db.execute("SELECT min(round) FROM outcomes").fetchone()
        if oldest is not None and oldest <= before:
            ended = "SELECT bid FROM outcomes AS old WHERE round = ?1 AND NOT EXISTS"
            ended += " (SELECT 1 FROM outcomes WHERE bid = old.bid AND round > ?1)"
            db.execute(f"DELETE FROM bids WHERE id IN ({ended})", (oldest,))
            db.execute("DELETE FROM outcomes WHERE round = ?", (oldest,))

    # Reading.

    def _select(self, columns: str, source: str, *values: object) -> list[Any]:
        with self._lock:
            return _select(self._reader, columns, source, *values)

    def _count(self, source: str, *values: object) -> int:
        with self._lock:
            return int(self._reader.execute(f"SELECT count(*) FROM {source}", values).fetchone()[0])

    def _rounds(self, condition: str, *values: object) -> list[PastRound]:
        return [
            PastRound(number, _round_from(state), self._station_ids(stations))
            for number, state, stations in self._select(_ROUND, f"rounds {condition}", *values)
        ]

    def _read_station_ids(self, station_list: int) -> list[str]:
        return list(self._select("json(ids)", "station_lists WHERE id = ?", station_list)[0][0])

    def round(self, number: int) -> PastRound | None:
        """Nearly every request is about a recent round, so the last ones read are kept."""
        if past := self._recent.get(number):
            return past
        with self._lock:
            for past in self._rounds("WHERE number = ?", number):
                if len(self._recent) >= _RECENT_ROUNDS:
                    del self._recent[next(iter(self._recent))]
                self._recent[number] = past
        return past

    def first_with_outcomes(self) -> int:
        """Older rounds are listed without their bids."""
        return int(self._select("round", "(SELECT min(round) AS round FROM outcomes)")[0][0] or 0)

    def rounds(self, offset: int, limit: int) -> tuple[list[PastRound], int]:
        """A page of rounds, newest first, and how many there are."""
        page = self._rounds("ORDER BY number DESC LIMIT ? OFFSET ?", limit, offset)
        return page, self._count("rounds")

    def last_finalised(self) -> PastRound | None:
        found = self._rounds("WHERE phase = ? ORDER BY number DESC LIMIT 1", Phase.FINALISED)
        return next(iter(found), None)

    def outcomes_in(self, past: PastRound, offset: int, limit: int) -> list[Outcome]:
        """A page of a round's bids, in the order placed."""
        page = "SELECT * FROM outcomes WHERE round = ? ORDER BY bid LIMIT ? OFFSET ?"
        source = f"({page}) AS outcomes JOIN bids ON bids.id = outcomes.bid ORDER BY bid"
        rows = self._select(_ROW, source, past.number, limit, offset)
        return [self._outcome(past, *row[2:]) for row in rows]

    def outcomes_of(self, user: str, offset: int, limit: int) -> tuple[list[Outcome], int]:
        """A page of the rounds that an account was in, newest first, and how many there are."""
        source = f"{_JOINED} WHERE user = ?"
        page = f"{source} ORDER BY round DESC LIMIT ? OFFSET ?"
        rows = self._select(_ROW, page, user, limit, offset)
        outcomes = [self._outcome(past, *row[2:]) for row in rows if (past := self.round(row[0]))]
        is_whole = offset == 0 and len(rows) < limit
        return outcomes, len(rows) if is_whole else self._count(source, user)

    def _outcome(
        self, past: PastRound, user: str, placed_in: str, terms: list[Any], outcome: list[Any]
    ) -> Outcome:
        bid, stations, allowance, until = terms
        order = Order(Bid(*bid), placed_in, tuple(stations), allowance, until)
        history = History(past.number, past.state, (), {user: order}, [_allocation(user, outcome)])
        return Outcome(past, bid_records(history, self._decimals)[0], outcome[-1])

    def by_station(self, past: PastRound) -> dict[str, list[Allocation]]:
        """Whom each station serves in a round, by the station's id."""
        return self._by_station(past.number, past.state.allocation_digest, past.state.phase)

    def _read_by_station(self, number: int, *_: object) -> dict[str, list[Allocation]]:
        """The other arguments tell the cache when a reorganisation has changed the round."""
        past, stations = self.round(number), defaultdict(list)
        for row in self._select("user, json(outcome)", f"{_JOINED} WHERE round = ?", number):
            if past and (allocation := _allocation(*row)).station:
                stations[past.station_ids[allocation.station - 1]].append(allocation)
        return dict(stations)


def _paced(rows: Iterable[Row]) -> Iterator[Row]:
    """Pause now and then, so that requests do not pile up behind a large round."""
    for count, row in enumerate(rows, start=1):
        if count % _ROWS_AT_ONCE == 0:
            time.sleep(_PAUSE_SECONDS)
        yield row


def _open_or_replace(path: Path) -> sqlite3.Connection:
    try:
        return _open(path)
    except sqlite3.DatabaseError as error:
        _log.warning("Building the index anew, since the old one cannot be used: %s.", error)
    for suffix in ("", "-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    return _open(path)


def _open(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, check_same_thread=False)
    try:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
        if not (version := db.execute("PRAGMA user_version").fetchone()[0]):
            db.executescript(_TABLES)
        elif version != FORMAT_VERSION:
            raise sqlite3.DatabaseError(f"it has format {version}")
        db.execute("SELECT max(number) FROM rounds").fetchone()
    except sqlite3.Error:
        db.close()
        raise
    return db


def _select(db: sqlite3.Connection, columns: str, source: str, *values: object) -> list[Any]:
    rows = f"SELECT json_array({columns}) AS row FROM {source}"
    (text,) = db.execute(f"SELECT group_concat(row) FROM ({rows})", values).fetchone()
    return list(json.loads(f"[{text or ''}]"))


def _members(count: int) -> str:
    columns = ", ".join(f"json_extract(value, '$[{index}]')" for index in range(count))
    return f"{columns} FROM json_each(?)"


_text = json.JSONEncoder(separators=(",", ":"), default=bytes.hex).encode


def _allocation(user: str, outcome: list[Any]) -> Allocation:
    """An outcome is an allocation's fields, then the allowance left, then the reason."""
    return Allocation(user, *outcome[:-2])


def _round_from(values: list[Any]) -> Round:
    raw = Round(*values)
    *_, (rendering_price, bandwidth_price, input_hash), bid_digest, allocation_digest = values
    return raw._replace(
        phase=Phase(raw.phase),
        terms=Terms(*raw.terms),
        settlement=Settlement(rendering_price, bandwidth_price, bytes.fromhex(input_hash)),
        bid_digest=bytes.fromhex(bid_digest),
        allocation_digest=bytes.fromhex(allocation_digest),
    )
