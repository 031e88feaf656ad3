"""A round's sums, stations and bids, in the units that people read."""

from collections import Counter
from collections.abc import Iterator
from math import isnan

from edgemarket.audit.outcome import RoundMoney, StationLoad
from edgemarket.audit.rounds import RoundUnderAudit
from edgemarket.contract.bid_record import BidRecord, Position, bid_records
from edgemarket.contract.records import Phase
from edgemarket.contract.units import AMOUNT, coins, real_stations
from edgemarket.model.parties import Stations, Users
from edgemarket.oracle.inputs import rows_by_address


def money_of(case: RoundUnderAudit) -> RoundMoney:
    budgets = sum(bid.budget for bid in case.bids.values())
    paid = case.state.revenue if case.state.phase == Phase.FINALISED else 0
    locked = budgets if case.state.phase.is_running else 0
    sums = (budgets, paid, budgets - paid - locked, locked)
    return RoundMoney(*(coins(amount, case.decimals) for amount in sums))


def stations_of(case: RoundUnderAudit, known: Stations | None) -> Iterator[StationLoad]:
    is_valid = case.state.phase != Phase.EXPIRED
    users = Counter(row.station for row in case.history.allocations if is_valid)
    capacities = dict(enumerate(case.history.capacities))
    if case.history.listing:
        known = real_stations(case.history.listing.sites)
    if known is not None and len(known) != len(case.loads):
        known = None
    for index, load in enumerate(case.loads):
        capacity = capacities.get(index)
        yield StationLoad(
            index + 1,
            known.ids[index] if known else None,
            users[index + 1],
            AMOUNT.real(load.rendering * is_valid),
            AMOUNT.real(load.bandwidth * is_valid),
            AMOUNT.real(capacity.rendering) if capacity else None,
            AMOUNT.real(capacity.bandwidth) if capacity else None,
            coins(load.payment * is_valid, case.decimals),
            _position(known, index) if known else None,
        )


def records_of(case: RoundUnderAudit, known: Users | None) -> Iterator[BidRecord]:
    """Each bid's record, with the name and the position that the provider's file has for it."""
    rows = rows_by_address(known) if known else {}
    for record in bid_records(case.history, case.decimals):
        if known and (row := rows.get(record.user.lower())) is not None:
            record = record._replace(name=known.ids[row], position=_position(known, row))
        yield record


def _position(table: Stations | Users, row: int) -> Position | None:
    latitude, longitude = float(table.latitude[row]), float(table.longitude[row])
    return None if isnan(latitude) else (latitude, longitude)
