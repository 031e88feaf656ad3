"""A round and an account as they stand. Reading them sends nothing, and mines nothing."""

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from edgemarket.chain.addresses import checksummed
from edgemarket.contract.asset import holdings, token_of
from edgemarket.contract.bid_record import BidRecord, bid_records
from edgemarket.contract.documents import Document, as_document
from edgemarket.contract.market import MarketContract
from edgemarket.contract.records import PhaseName
from edgemarket.contract.units import AMOUNT, coins, published_terms, real_prices
from edgemarket.model.parties import Band
from edgemarket.model.scenario import Prices

FORMAT_VERSION = 1

_BID_FIELDS = ("budget", "alpha", "beta", "signal_ratio", "noise_ratio", "gamma")
_ALLOCATION_FIELDS = ("station", "rendering", "bandwidth", "payment")


class StationStatus(NamedTuple):
    rendering_capacity: float
    bandwidth_capacity: float


@dataclass(frozen=True, kw_only=True)
class RoundStatus:
    """A round's terms, and how far it has got. `bids` and `settled` are counts."""

    round: int
    status: PhaseName
    oracle: str
    bidding_deadline: int
    settlement_deadline: int
    minimum_budget: Decimal
    mu: float
    noise: float
    rendering_price_band: Band
    bandwidth_price_band: Band
    stations: list[StationStatus]
    bids: int
    settled: int
    prices: Prices | None
    revenue: Decimal


@dataclass(frozen=True, kw_only=True)
class AccountStatus:
    """An account's money in the market and in its wallet, and its bid in the round."""

    address: str
    free: Decimal
    locked: Decimal
    wallet: Decimal
    nonce: int
    bid: BidRecord | None

    @property
    def allocation(self) -> BidRecord | None:
        """The same record as `bid`, once the oracle has decided on it."""
        is_decided = self.bid and (self.bid.settle_transaction or self.bid.outcome == "unserved")
        return self.bid if is_decided else None

    def to_dict(self) -> Document:
        bid = _part(self.bid, _BID_FIELDS)
        allocation = _part(self.allocation, _ALLOCATION_FIELDS)
        return as_document(vars(self) | {"bid": bid, "allocation": allocation})


@dataclass(frozen=True, kw_only=True)
class Status:
    """A market at the chain's time `timestamp`. `round` is None until one has been opened."""

    chain_id: int
    contract: str
    provider: str
    token: str | None
    decimals: int
    timestamp: int
    round: RoundStatus | None
    account: AccountStatus | None

    def to_dict(self) -> Document:
        """The document that `status --json` prints."""
        return {"format_version": FORMAT_VERSION} | as_document(vars(self))


def read_status(market: MarketContract, chosen: int | None, address: str | None) -> Status:
    """The chosen round, or the latest, and the part that an address has in it."""
    number = market.round_number(chosen) if chosen is not None or market.latest_round() else 0
    head, now = market.node.head(), market.node.now()
    return Status(
        chain_id=market.node.chain_id,
        contract=market.address,
        provider=checksummed(market.provider),
        token=token_of(market),
        decimals=market.decimals,
        timestamp=now,
        round=_round(market, number, head, now) if number else None,
        account=_account(market, number, head, now, address) if address else None,
    )


def _round(market: MarketContract, number: int, head: int, now: int) -> RoundStatus:
    state = market.round(number, head)
    return RoundStatus(
        round=number,
        status=state.phase_at(now).label,
        **published_terms(state.terms, market.decimals)._asdict(),
        stations=[
            StationStatus(AMOUNT.real(capacity.rendering), AMOUNT.real(capacity.bandwidth))
            for capacity in market.capacities(number, head)
        ],
        bids=state.bid_count,
        settled=state.settled_count,
        prices=real_prices(state.settlement.prices) if state.is_priced else None,
        revenue=coins(state.revenue, market.decimals),
    )


def _account(
    market: MarketContract, number: int, head: int, now: int, address: str
) -> AccountStatus:
    balance, decimals = market.balance_at(address, head, now), market.decimals
    history = market.history(number, head, bidder=address) if number else None
    records = bid_records(history, decimals, keep_void=True) if history else []
    return AccountStatus(
        address=checksummed(address),
        free=coins(balance.free, decimals),
        locked=coins(balance.locked, decimals),
        wallet=coins(holdings(market, address, head), decimals),
        nonce=market.next_nonce(address, number, head),
        bid=records[0] if records else None,
    )


def _part(record: BidRecord | None, names: tuple[str, ...]) -> Document | None:
    return None if record is None else {name: getattr(record, name) for name in names}
