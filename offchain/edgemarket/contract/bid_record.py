"""A bid with its allocation, in the units that people read. Status, audit and reports share it."""

from decimal import Decimal
from typing import Literal, NamedTuple

from edgemarket.chain.addresses import checksummed
from edgemarket.contract.history import History
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import NO_STATION, Allocation, Order, Phase
from edgemarket.contract.units import AMOUNT, COEFFICIENT, RATIO, SHARE, coins

Position = tuple[float, float]
BidState = Literal["live", "exhausted", "cancelled", "ended", "lapsed"]


class BidRecord(NamedTuple):
    """One live bid in one round, and what became of it. Money is in coins, exactly.

    The bid's own fields are None if its log is missing. `name` and `position` come from the
    provider's scenario, if there is one. The last three fields are a standing bid's limits.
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
    allowance: Decimal | None = None
    until: int | None = None
    stations: tuple[int, ...] = ()


class Standing(NamedTuple):
    """How a standing bid fares. `reason` says why it is not "live".

    `rounds_left` is how many more rounds it lasts if it pays its whole budget in each, and
    `rounds_expected` how many at the last prices, if it buys anything at those.
    """

    state: BidState
    reason: str | None
    budget: Decimal
    allowance: Decimal
    allowance_left: Decimal
    until: int | None
    stations: tuple[int, ...]
    rounds_left: int
    rounds_expected: int | None


def bid_records(
    history: History, decimals: int, *, only: str | None = None, keep_void: bool = False
) -> list[BidRecord]:
    """A record for each live bid in the order placed, then for each allocation without one.

    In an expired round the allocations are void, and are shown only with `keep_void`.
    """
    is_void, is_final = (history.state.phase == each for each in (Phase.EXPIRED, Phase.FINALISED))
    settled = {allocation.bidder: allocation for allocation in history.allocations}
    records = []
    bidders = dict.fromkeys([*history.bids, *settled])
    for bidder in bidders if only is None else bidders.keys() & {only}:
        allocation = None if is_void and not keep_void else settled.get(bidder)
        if is_final and not history.lists_unserved:
            allocation = allocation or Allocation(bidder)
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


def _with_bid(record: BidRecord, order: Order, decimals: int) -> BidRecord:
    bid = order.bid
    return record._replace(
        bid_transaction=order.transaction,
        budget=coins(bid.budget, decimals),
        alpha=COEFFICIENT.real(bid.alpha),
        beta=COEFFICIENT.real(bid.beta),
        signal_ratio=RATIO.real(bid.signal_ratio),
        noise_ratio=RATIO.real(bid.noise_ratio),
        gamma=SHARE.real(bid.gamma) if bid.irrational else None,
        allowance=None if order.allowance is None else coins(order.allowance, decimals),
        until=order.until,
        stations=order.stations,
    )


def standing_of(
    order: Order,
    left: int,
    rounds: int,
    ending: tuple[BidState, str] | None,
    last: History | None,
    decimals: int,
) -> Standing:
    """`left` is the rest of the allowance, and `rounds` how many more rounds the end time allows.

    `ending` is the state and the reason of a bid that no longer stands. `last` gives the prices.
    """
    terms, prices = (last.state.terms, last.state.settlement.prices) if last else (None, (0, 0))
    payment = quote(order.bid, terms.mu, *prices, decimals).payment if terms else 0
    if ending is None and left < max(1, payment):
        ending = "exhausted", "Its allowance cannot pay for another round at the last prices."
    return Standing(
        state=ending[0] if ending else "live",
        reason=ending[1] if ending else None,
        budget=coins(order.bid.budget, decimals),
        allowance=coins(order.locks, decimals),
        allowance_left=coins(left, decimals),
        until=order.until,
        stations=order.stations,
        rounds_left=min(rounds, left // order.bid.budget),
        rounds_expected=min(rounds, left // payment) if payment else None,
    )
