"""A bid with its allocation, in the units that people read. Status, audit and reports share it."""

from decimal import Decimal
from typing import Literal, NamedTuple

from edgemarket.chain.addresses import checksummed
from edgemarket.contract.history import History
from edgemarket.contract.records import NO_STATION, Allocation, Phase, PlacedBid
from edgemarket.contract.units import AMOUNT, COEFFICIENT, RATIO, SHARE, coins

Position = tuple[float, float]


class BidRecord(NamedTuple):
    """One live bid in one round, and what became of it. Money is in coins, exactly.

    The bid's own fields are None if its log is missing. `name` and `position` come from the
    provider's scenario, if there is one.
    """

    user: str
    name: str | None
    outcome: Literal["served", "unserved", "pending", "refunded"]
    station: int | None
    rendering: float
    bandwidth: float
    payment: Decimal
    settle_transaction: str | None
    bid_transaction: str | None = None
    budget: Decimal | None = None
    alpha: float | None = None
    beta: float | None = None
    signal_ratio: float | None = None
    noise_ratio: float | None = None
    gamma: float | None = None
    position: Position | None = None


def bid_records(history: History, decimals: int, *, keep_void: bool = False) -> list[BidRecord]:
    """A record for each live bid in the order placed, then for each allocation without one.

    In an expired round the allocations are void, and are shown only with `keep_void`.
    """
    is_void = history.state.phase == Phase.EXPIRED
    settled = {allocation.bidder: allocation for allocation in history.allocations}
    records = []
    for bidder in dict.fromkeys([*history.bids, *settled]):
        allocation = None if is_void and not keep_void else settled.get(bidder)
        record = _with_allocation(bidder, allocation, decimals)
        if bidder in history.bids:
            record = _with_bid(record, history.bids[bidder], decimals)
        records.append(record._replace(outcome="refunded") if is_void else record)
    return records


def _with_allocation(bidder: str, allocation: Allocation | None, decimals: int) -> BidRecord:
    got = allocation or Allocation(bidder)
    return BidRecord(
        user=checksummed(bidder),
        name=None,
        outcome="served" if got.station != NO_STATION else "unserved" if allocation else "pending",
        station=got.station or None,
        rendering=AMOUNT.real(got.rendering),
        bandwidth=AMOUNT.real(got.bandwidth),
        payment=coins(got.payment, decimals),
        settle_transaction=got.transaction,
    )


def _with_bid(record: BidRecord, placed: PlacedBid, decimals: int) -> BidRecord:
    bid = placed.bid
    return record._replace(
        bid_transaction=placed.transaction,
        budget=coins(bid.budget, decimals),
        alpha=COEFFICIENT.real(bid.alpha),
        beta=COEFFICIENT.real(bid.beta),
        signal_ratio=RATIO.real(bid.signal_ratio),
        noise_ratio=RATIO.real(bid.noise_ratio),
        gamma=SHARE.real(bid.gamma) if bid.irrational else None,
    )
