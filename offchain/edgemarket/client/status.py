"""A round and an account as they stand. Reading them sends nothing, and mines nothing."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple

from edgemarket.chain.addresses import checksummed
from edgemarket.contract.asset import holdings, symbol_of, token_of
from edgemarket.contract.bid_record import BidRecord, Standing, bid_records
from edgemarket.contract.documents import Document, as_document
from edgemarket.contract.history import History, IncompleteLogsError
from edgemarket.contract.market import MarketContract
from edgemarket.contract.records import Clock, Listing, Phase, PhaseName, UnitNames
from edgemarket.contract.reverts import wrong_phase
from edgemarket.contract.units import AMOUNT, coins, parse_money, published_terms, real_prices
from edgemarket.contract.unserved import unserved_reason
from edgemarket.model.parties import Band
from edgemarket.model.scenario import Prices

FORMAT_VERSION = 1

_BID_FIELDS = ("budget", "alpha", "beta", "signal_ratio", "noise_ratio", "gamma")
_ALLOCATION_FIELDS = ("station", "rendering", "bandwidth", "payment")


class StationStatus(NamedTuple):
    """Only a standing market publishes a station's id and place."""

    rendering_capacity: float
    bandwidth_capacity: float
    id: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    radius_km: float | None = None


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
    terms_hash: str | None = None


@dataclass(frozen=True, kw_only=True)
class AccountStatus:
    """An account's money in the market and in its wallet, and its bid in the round.

    `allocation` is what became of its bid in `allocation_round`. In a standing market, unless a
    round was chosen, that is the last round that it was in. `reason` says why it was unserved.
    """

    address: str
    free: Decimal
    locked: Decimal
    wallet: Decimal
    nonce: int
    bid: BidRecord | None
    allocation: BidRecord | None
    allocation_round: int | None
    station_id: str | None
    reason: str | None
    standing: Standing | None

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
    version: int = 1
    units: UnitNames = field(default_factory=UnitNames)
    clock: Clock | None = None

    def to_dict(self) -> Document:
        """The document that `status --json` prints."""
        return {"format_version": FORMAT_VERSION} | as_document(vars(self))


def read_status(market: MarketContract, chosen: int | None, address: str | None) -> Status:
    """The chosen round, or the latest, and the part that an address has in it."""
    unverified = market.verification_failure
    status = market.at_one_block(lambda fixed, block: _status(fixed, block.number, chosen, address))
    return replace(status, unverified=unverified)


def _status(market: MarketContract, head: int, chosen: int | None, address: str | None) -> Status:
    number = market.current_round(head) if chosen is None else market.round_number(chosen)
    now = market.node.now()
    return Status(
        chain_id=market.node.chain_id,
        contract=market.address,
        provider=checksummed(market.provider),
        token=token_of(market),
        decimals=market.decimals,
        timestamp=now,
        round=_round(market, number, head, now) if number else None,
        account=_account(market, number, head, now, address, chosen is None) if address else None,
        version=market.version.number,
        units=(market.listing(number, head)[1] or Listing(())).units(symbol_of(market)),
        clock=market.clock,
    )


def _round(market: MarketContract, number: int, head: int, now: int) -> RoundStatus:
    state, capacities = market.round(number, head), market.capacities(number, head)
    if len(capacities) != state.station_count:
        raise _incomplete(number)
    if state.phase == Phase.UNOPENED:
        raise wrong_phase(number, state.phase)
    terms_hash, listing = market.listing(number, head)
    sites = [site._asdict() for site in listing.sites] if listing else [{}] * len(capacities)
    return RoundStatus(
        round=number,
        status=state.phase_at(now).label,
        **published_terms(state.terms, market.decimals)._asdict(),
        stations=[
            StationStatus(AMOUNT.real(capacity.rendering), AMOUNT.real(capacity.bandwidth), **site)
            for capacity, site in zip(capacities, sites, strict=True)
        ],
        bids=state.bid_count,
        settled=state.settled_count,
        prices=real_prices(state.settlement.prices) if state.is_priced else None,
        revenue=coins(state.revenue, market.decimals),
        terms_hash=f"0x{terms_hash.hex()}" if terms_hash else None,
    )


def _account(
    market: MarketContract, number: int, head: int, now: int, address: str, is_latest: bool
) -> AccountStatus:
    balance, decimals = market.balance_at(address, head, now), market.decimals
    history = market.history(number, head, bidder=address) if number else None
    standing, past = market.standing(address, head, now)
    past = past if past and is_latest else history
    for each in filter(None, (history, past)):
        if not (each.has_every_bid and each.has_every_allocation):
            raise _incomplete(each.number)

    def record_in(each: History | None) -> BidRecord | None:
        records = bid_records(each, decimals, only=address, keep_void=True) if each else []
        return records[0] if records else None

    outcome, reason = record_in(past), None
    is_void = past and not past.lists_unserved and past.state.phase_at(now) == Phase.EXPIRED
    if not (outcome and (outcome.settle_transaction or outcome.outcome == "unserved" or is_void)):
        outcome = None
    elif past and address in past.bids and (is_void or outcome.station is None):
        # What is left of the allowance is known only for the bid that still stands.
        is_same_bid = is_latest and history and history.bids.get(address) == past.bids[address]
        left = parse_money(standing.allowance_left, decimals) if standing and is_same_bid else None
        reason = unserved_reason(past, address, decimals, left)
        if is_void:  # Nothing that a void round settled is charged.
            outcome = outcome._replace(station=None, rendering=0, bandwidth=0, payment=Decimal())
    number_served = outcome.station if outcome else None
    return AccountStatus(
        address=checksummed(address),
        free=coins(balance.free, decimals),
        locked=coins(balance.locked, decimals),
        wallet=coins(holdings(market, address, head), decimals),
        nonce=market.next_nonce(address, number, head),
        bid=record_in(history),
        allocation=outcome,
        allocation_round=past.number if past and outcome else None,
        station_id=past.listing.sites[number_served - 1].id
        if past and past.listing and number_served
        else None,
        reason=reason,
        standing=standing,
    )


def _incomplete(number: int) -> IncompleteLogsError:
    return IncompleteLogsError(
        f"The node lacks some logs of round {number}: it is behind, or has pruned them. Try "
        "again, or use another node."
    )


def _part(record: BidRecord | None, names: tuple[str, ...]) -> Document | None:
    return None if record is None else {name: getattr(record, name) for name in names}
