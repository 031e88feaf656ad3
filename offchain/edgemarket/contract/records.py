"""The records that every version of the contract has, in the contract's integers.

IEdgeMarket.sol gives the meaning and the unit of each field. Stations count from 1, and addresses
are in lower case.
"""

from enum import IntEnum
from typing import Literal, NamedTuple, cast

NO_STATION = 0

PhaseName = Literal["bidding", "settling", "finalised", "expired"]


class Phase(IntEnum):
    UNOPENED = 0
    BIDDING = 1
    SETTLING = 2
    FINALISED = 3
    EXPIRED = 4

    @property
    def label(self) -> PhaseName:
        return cast(PhaseName, self.name.lower())

    @property
    def is_running(self) -> bool:
        """Whether the round has begun and is not over."""
        return self in (Phase.BIDDING, Phase.SETTLING)


class Terms(NamedTuple):
    bidding_deadline: int
    settlement_deadline: int
    minimum_budget: int
    oracle: str
    mu: int
    min_rendering_price: int
    max_rendering_price: int
    min_bandwidth_price: int
    max_bandwidth_price: int
    noise: int

    @property
    def lowest_prices(self) -> tuple[int, int]:
        return self.min_rendering_price, self.min_bandwidth_price

    @property
    def highest_prices(self) -> tuple[int, int]:
        return self.max_rendering_price, self.max_bandwidth_price


class Capacity(NamedTuple):
    rendering: int
    bandwidth: int


class Bid(NamedTuple):
    """A user's budget and preferences: all that its purchase depends on."""

    budget: int
    alpha: int
    beta: int
    signal_ratio: int
    noise_ratio: int
    gamma: int = 0
    irrational: bool = False


class PlacedBid(NamedTuple):
    """A live bid, and the transaction that placed it."""

    bid: Bid
    transaction: str


class Allocation(NamedTuple):
    """What one bidder gets and pays. `transaction` is None until it is on the ledger."""

    bidder: str
    station: int = NO_STATION
    rendering: int = 0
    bandwidth: int = 0
    payment: int = 0
    transaction: str | None = None


class Settlement(NamedTuple):
    """A round's prices, and the hash of the solver's inputs. All are zero until it is priced."""

    rendering_price: int
    bandwidth_price: int
    input_hash: bytes

    @property
    def prices(self) -> tuple[int, int]:
        return self.rendering_price, self.bandwidth_price


class Round(NamedTuple):
    """A round as the contract stores it."""

    phase: Phase
    open_block: int
    station_count: int
    bid_count: int
    settled_count: int
    revenue: int
    terms: Terms
    settlement: Settlement
    bid_digest: bytes
    allocation_digest: bytes

    @property
    def is_priced(self) -> bool:
        return self.settlement.rendering_price != 0

    def phase_at(self, now: int) -> Phase:
        """The phase by the clock, which an idle development chain's latest block can lag."""
        if not self.phase.is_running or now < self.terms.bidding_deadline:
            return self.phase
        return Phase.SETTLING if now < self.terms.settlement_deadline else Phase.EXPIRED


class Balance(NamedTuple):
    """An account's money in the market."""

    free: int
    locked: int


class Finding(NamedTuple):
    """A fault or a notice, with the check that raised it and the row that it is about."""

    check: str
    message: str
    user: str | None = None
    station: int | None = None
