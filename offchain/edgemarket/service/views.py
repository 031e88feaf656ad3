"""The answers to the API's reads, made from the snapshot and the index."""

import time
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

from edgemarket.chain.addresses import checksummed
from edgemarket.contract.asset import holdings, token_of
from edgemarket.contract.records import Listing, Phase, Round
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.contract.standing.version import StandingAccount
from edgemarket.contract.units import AMOUNT, published_terms, real_prices
from edgemarket.service import schemas
from edgemarket.service.errors import ApiError
from edgemarket.service.index import Index, Outcome
from edgemarket.service.queue import Fate, MessageQueue
from edgemarket.service.watcher import Indexer, Snapshot, Watcher

_BALANCES_KEPT = 4096
_ANYONE = "0x" + "11" * 20


class Views:
    """`offers` has the fields of the market's answer that say what this service offers."""

    def __init__(
        self,
        market: StandingMarket,
        watcher: Watcher,
        indexer: Indexer,
        index: Index,
        queue: MessageQueue,
        offers: dict[str, Any],
    ) -> None:
        self._market, self._watcher, self._indexer = market, watcher, indexer
        self._index, self._queue = index, queue
        calls = {"cancelBid": (), "withdraw": (_ANYONE, 0), "accountOf": (_ANYONE,)}
        self._fixed = offers | {
            "chain_id": market.node.chain_id,
            "contract": market.address,
            "provider": checksummed(market.provider),
            "token": token_of(market),
            "decimals": market.decimals,
            "clock": market.clock._asdict(),
            "selectors": {
                name: f"0x{market.call(name, *arguments).data[:4].hex()}"
                for name, arguments in calls.items()
            },
        }
        self._stations: tuple[object, dict[str, schemas.Station]] = None, {}
        self._balances = lru_cache(_BALANCES_KEPT)(self._read_balances)

    def version(self, path: str) -> Hashable:
        """What changes whenever the answer at a path does; None if it is not to be kept."""
        snapshot = self._watcher.snapshot
        opened = snapshot.open_round
        rounds = self._indexer.changes, opened.number, opened.terms_hash, self._round_in_service()
        if path in ("/api/v1/market", f"/api/v1/rounds/{opened.number}"):
            return rounds, snapshot.block, opened.now
        is_shared = path.startswith(("/api/v1/rounds", "/api/v1/stations/"))
        return rounds if is_shared and not path.endswith("/audit") else None

    def _round_in_service(self) -> int:
        """It goes by the clock, so that a station's answer stays right while the node is away."""
        since = time.monotonic() - self._watcher.refreshed
        return (
            self._market.clock.last_round_by(self._watcher.snapshot.open_round.now + int(since)) + 1
        )

    def market(self) -> schemas.Market:
        snapshot, last = self._watcher.snapshot, self._indexer.last_finalised
        open_round = snapshot.open_round
        terms = published_terms(open_round.terms, open_round.decimals)._asdict()
        fields = {
            "operator": snapshot.operator,
            "units": _listing(snapshot).units(open_round.symbol)._asdict(),
            "timestamp": open_round.now,
            "round": open_round.number,
            "bidding_deadline": open_round.terms.bidding_deadline,
            "bids": snapshot.bids,
            "terms": terms | {"hash": f"0x{open_round.terms_hash.hex()}"},
            "stations": list(self._loaded_stations(snapshot).values()),
            "last_finalised_round": last.number if last else None,
            "prices": _prices(last.state) if last else None,
        }
        return schemas.Market.model_validate(self._fixed | fields)

    def _loaded_stations(self, snapshot: Snapshot) -> dict[str, schemas.Station]:
        open_round, last = snapshot.open_round, self._indexer.last_finalised
        key = open_round.terms_hash, open_round.capacities, last and last.state
        if self._stations[0] != key:
            served, stations = self._index.by_station(last) if last else {}, {}
            for site, capacity in zip(_listing(snapshot).sites, open_round.capacities, strict=True):
                rows = served.get(site.id, [])
                stations[site.id] = schemas.Station(
                    **site._asdict(),
                    rendering_capacity=AMOUNT.real(capacity.rendering),
                    bandwidth_capacity=AMOUNT.real(capacity.bandwidth),
                    rendering=AMOUNT.real(sum(row.rendering for row in rows)),
                    bandwidth=AMOUNT.real(sum(row.bandwidth for row in rows)),
                    users=len(rows),
                )
            self._stations = key, stations
        return self._stations[1]

    # Rounds.

    def rounds(self, offset: int, limit: int) -> schemas.Rounds:
        page, total = self._index.rounds(offset, limit)
        rounds = [self._summary(past.number, past.state) for past in page]
        return schemas.Rounds.model_validate({"rounds": rounds, "total": total})

    def round(self, number: int, offset: int, limit: int) -> schemas.RoundInFull:
        """A round's allocations are listed once it is over."""
        snapshot, done = self._watcher.snapshot, self._indexer.done
        opened, outcomes, total = snapshot.open_round.number, [], 0
        if past := self._index.round(number):
            fields = self._summary(number, past.state)
            if number >= self._index.first_with_outcomes():
                outcomes, total = self._index.outcomes_in(past, offset, limit), past.state.bid_count
        elif number > opened:
            raise ApiError(404, "no_round", f"There is no round {number} yet; {opened} is open.")
        elif number <= done:
            problem = f"Round {number} was never settled, so it is void and charged nobody."
            raise ApiError(404, "void_round", problem)
        elif number >= opened - 1:
            closed = None if number == opened else snapshot.closed
            fields = self._times(number) | {"prices": None, "served": 0, "revenue": "0"}
            fields["status"] = "settling" if closed else "bidding"
            fields["bids"] = closed.bid_count if closed else snapshot.bids
        else:
            problem = f"The service has not read round {number} yet. Try again in a moment."
            raise ApiError(503, "index_behind", problem, retry_after=5)
        rows = {"allocations": list(map(_record, outcomes)), "total": total}
        return schemas.RoundInFull.model_validate(fields | rows)

    def _times(self, number: int) -> dict[str, Any]:
        clock = self._market.clock
        return {"round": number, "start": clock.start_of(number), "end": clock.end_of(number)}

    def _summary(self, number: int, state: Round) -> dict[str, Any]:
        is_final = state.phase == Phase.FINALISED
        return self._times(number) | {
            "status": state.phase.label,
            "prices": _prices(state),
            "bids": state.bid_count,
            "served": state.settled_count if is_final else 0,
            "revenue": self._market.money(state.revenue if is_final else 0),
        }

    def station(self, station: str) -> schemas.StationAllocations:
        snapshot, current, rounds = self._watcher.snapshot, self._round_in_service(), {}
        done, is_known = self._indexer.done, station in self._loaded_stations(snapshot)
        for name, number in (("now", current), ("next", current + 1)):
            past = self._index.round(number) if number <= done else None
            if past and past.state.phase == Phase.FINALISED:
                is_known = is_known or station in past.station_ids
                rows = [
                    schemas.Served(
                        user=checksummed(row.bidder),
                        rendering=AMOUNT.real(row.rendering),
                        bandwidth=AMOUNT.real(row.bandwidth),
                    )
                    for row in self._index.by_station(past).get(station, ())
                ]
                rounds[name] = schemas.StationRound(**self._times(number), allocations=rows)
        if not is_known:
            raise ApiError(404, "no_station", "There is no such station; /api/v1/market has them.")
        # A missing round means that it is void, so that must be certain.
        has_started = snapshot.open_round.now >= self._market.clock.start_of(current)
        if done < current and not (has_started and snapshot.last_over < current):
            problem = "The service is still reading past rounds. Try again in a moment."
            raise ApiError(503, "index_behind", problem, retry_after=5)
        return schemas.StationAllocations(now=rounds.get("now"), next=rounds.get("next"))

    # Accounts.

    def account(self, address: str, offset: int, limit: int) -> schemas.Account:
        # Messages come first, so that the rest is no older than any that is shown as mined.
        messages = list(map(message_state, self._queue.recent(address)))
        snapshot, last, market = self._watcher.snapshot, self._indexer.last_finalised, self._market
        account, wallet = self._balances(address, snapshot.block.number, snapshot.block.hash)
        standing = market.known_standing(
            address, snapshot.open_round.number, account.allowance, last.history if last else None
        )
        outcomes, total = self._index.outcomes_of(address, offset, limit)
        newest = self._index.outcomes_of(address, 0, 1)[0] if offset else outcomes
        fields: dict[str, Any] = {
            "address": checksummed(address),
            "free": market.money(account.free),
            "locked": market.money(account.locked),
            "wallet": market.money(wallet),
            "standing": None,
            "reason": newest[0].reason if newest else None,
            "messages": messages,
            "rounds": [
                self._times(each.round.number)
                | _record(each)
                | {"prices": _prices(each.round.state)}
                for each in outcomes
            ],
            "total": total,
        }
        if standing:
            # A lapsed bid's stations are numbered as in the terms that it accepted.
            is_current = standing.state in ("live", "exhausted") or not newest
            sites = _listing(snapshot).sites
            ids = [site.id for site in sites] if is_current else newest[0].round.station_ids
            fields["standing"] = standing._asdict() | {"stations": _named(standing.stations, ids)}
        return schemas.Account.model_validate(fields)

    def _read_balances(self, address: str, block: int, _: object) -> tuple[StandingAccount, int]:
        """The node is asked about an account at most once for each block."""
        return self._market.account(address, block), holdings(self._market, address, block)


def message_state(fate: Fate) -> schemas.MessageState:
    return schemas.MessageState(**fate._replace(account=checksummed(fate.account))._asdict())


def _listing(snapshot: Snapshot) -> Listing:
    return snapshot.open_round.listing or Listing(())


def _prices(state: Round) -> dict[str, float] | None:
    is_final = state.phase == Phase.FINALISED
    return real_prices(state.settlement.prices)._asdict() if is_final else None


def _named(numbers: Sequence[int], ids: Sequence[str]) -> list[str]:
    return [ids[number - 1] for number in numbers if number <= len(ids)]


def _record(outcome: Outcome) -> dict[str, Any]:
    record, ids = outcome.record, outcome.round.station_ids
    return record._asdict() | {
        "station": ids[record.station - 1] if record.station else None,
        "stations": _named(record.stations, ids),
        "reason": outcome.reason,
    }
