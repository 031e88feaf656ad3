"""A round's terms, rows and sums, in the units that people read."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from math import isnan
from typing import Any

from eth_utils.address import to_checksum_address

from edgemarket.audit.outcome import Allocation, Position, RoundMoney, Station, Terms
from edgemarket.audit.rounds import RoundCase
from edgemarket.contract.history import Allocated
from edgemarket.contract.records import NO_STATION, Bid, Phase
from edgemarket.contract.units import AMOUNT, COEFFICIENT, NOISE, RATE, RATIO, SHARE, format_money
from edgemarket.model.parties import Stations, Users
from edgemarket.oracle.inputs import rows_by_address


def coins(amount: int, decimals: int) -> Decimal:
    return Decimal(format_money(amount, decimals))


def terms_of(case: RoundCase) -> Terms:
    terms = case.state.terms
    return Terms(
        to_checksum_address(terms.oracle),
        terms.bidding_deadline,
        terms.settlement_deadline,
        coins(terms.minimum_budget, case.decimals),
        RATE.real(terms.mu),
        NOISE.real(terms.noise),
        (RATE.real(terms.min_rendering_price), RATE.real(terms.max_rendering_price)),
        (RATE.real(terms.min_bandwidth_price), RATE.real(terms.max_bandwidth_price)),
    )


def money_of(case: RoundCase) -> RoundMoney:
    budgets = sum(bid.budget for bid in case.bids.values())
    paid = case.state.revenue if case.state.phase == Phase.FINALISED else 0
    locked = budgets if case.state.phase in (Phase.BIDDING, Phase.SETTLING) else 0
    sums = (budgets, paid, budgets - paid - locked, locked)
    return RoundMoney(*(coins(amount, case.decimals) for amount in sums))


def stations_of(case: RoundCase, known: Stations | None) -> Iterator[Station]:
    stands = case.state.phase != Phase.EXPIRED
    users = Counter(row.station for row in case.history.allocations if stands)
    capacities = dict(enumerate(case.history.capacities))
    if known is not None and len(known) != len(case.loads):
        known = None
    for index, load in enumerate(case.loads):
        capacity = capacities.get(index)
        yield Station(
            index + 1,
            known.ids[index] if known else None,
            users[index + 1],
            AMOUNT.real(load.rendering * stands),
            AMOUNT.real(load.bandwidth * stands),
            AMOUNT.real(capacity.rendering) if capacity else None,
            AMOUNT.real(capacity.bandwidth) if capacity else None,
            coins(load.payment * stands, case.decimals),
            _position(known, index) if known else None,
        )


def allocations_of(case: RoundCase, known: Users | None) -> Iterator[Allocation]:
    """A row for each live bid in the order placed, then for each allocation without one."""
    placed = {entry.bidder: entry.transaction for entry in case.history.entries}
    settled = {row.bidder: row for row in case.history.allocations}
    rows = rows_by_address(known) if known else {}
    for bidder in dict.fromkeys([*case.bids, *settled]):
        fields: dict[str, Any] = {"name": None, **_settled_fields(case, settled.get(bidder))}
        if bidder in case.bids:
            fields |= _bid_fields(case.bids[bidder], case.decimals)
            fields["bid_transaction"] = placed[bidder]
        if known and bidder in rows:
            fields |= {"name": known.ids[rows[bidder]], "position": _position(known, rows[bidder])}
        yield Allocation(user=to_checksum_address(bidder), **fields)


def _settled_fields(case: RoundCase, row: Allocated | None) -> dict[str, Any]:
    if case.state.phase == Phase.EXPIRED:
        outcome, row = "refunded", None
    elif row is None:
        outcome = "pending"
    else:
        outcome = "unserved" if row.station == NO_STATION else "served"
    return {
        "outcome": outcome,
        "station": (row.station or None) if row else None,
        "rendering": AMOUNT.real(row.rendering if row else 0),
        "bandwidth": AMOUNT.real(row.bandwidth if row else 0),
        "payment": coins(row.payment if row else 0, case.decimals),
        "settle_transaction": row.transaction if row else None,
    }


def _bid_fields(bid: Bid, decimals: int) -> dict[str, Any]:
    return {
        "budget": coins(bid.budget, decimals),
        "alpha": COEFFICIENT.real(bid.alpha),
        "beta": COEFFICIENT.real(bid.beta),
        "signal_ratio": RATIO.real(bid.signal_ratio),
        "noise_ratio": RATIO.real(bid.noise_ratio),
        "gamma": SHARE.real(bid.gamma) if bid.irrational else None,
    }


def _position(table: Stations | Users, row: int) -> Position | None:
    latitude, longitude = float(table.latitude[row]), float(table.longitude[row])
    return None if isnan(latitude) else (latitude, longitude)
