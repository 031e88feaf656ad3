"""A round and an account as they stand. Reading them sends nothing, and mines nothing."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

from edgemarket.chain.addresses import checksummed
from edgemarket.contract.asset import holdings, token_of
from edgemarket.contract.bid_record import BidRecord, bid_records
from edgemarket.contract.documents import Document, as_document
from edgemarket.contract.history import IncompleteLogsError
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
    """A market at the chain's time `timestamp`. `round` is None until one has been opened.

    `unverified` says why the contract is not known to be a released one, if it is not.
    """

    chain_id: int
    contract: str
    provider: str
    token: str | None
    decimals: int
    timestamp: int
    round: RoundStatus | None
    account: AccountStatus | None
    unverified: str | None = None

    def to_dict(self) -> Document:
        """The document that `status --json` prints."""
        return {"format_version": FORMAT_VERSION} | as_document(vars(self))


def read_status(market: MarketContract, chosen: int | None, address: str | None) -> Status:
    """The chosen round, or the latest, and the part that an address has in it."""
    unverified = market.verification_failure
    status = market.at_one_block(lambda fixed, block: _status(fixed, block.number, chosen, address))
    return replace(status, unverified=unverified)


def _status(market: MarketContract, head: int, chosen: int | None, address: str | None) -> Status:
    number = market.latest_round(head) if chosen is None else market.round_number(chosen)
    now = market.node.now()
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
    state, capacities = market.round(number, head), market.capacities(number, head)
    if len(capacities) != state.station_count:
        raise _incomplete(number)
    return RoundStatus(
        round=number,
        status=state.phase_at(now).label,
        **published_terms(state.terms, market.decimals)._asdict(),
        stations=[
            StationStatus(AMOUNT.real(capacity.rendering), AMOUNT.real(capacity.bandwidth))
            for capacity in capacities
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
    if history and not (history.has_every_bid and history.has_every_allocation):
        raise _incomplete(number)
    records = bid_records(history, decimals, keep_void=True) if history else []
    return AccountStatus(
        address=checksummed(address),
        free=coins(balance.free, decimals),
        locked=coins(balance.locked, decimals),
        wallet=coins(holdings(market, address, head), decimals),
        nonce=market.next_nonce(address, number, head),
        bid=records[0] if records else None,
    )


def _incomplete(number: int) -> IncompleteLogsError:
    return IncompleteLogsError(
        f"The node lacks some logs of round {number}: it is behind, or has pruned them. Try "
        "again, or use another node."
    )


def _part(record: BidRecord | None, names: tuple[str, ...]) -> Document | None:
    return None if record is None else {name: getattr(record, name) for name in names}
