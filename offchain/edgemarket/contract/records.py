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


class Order(NamedTuple):
    """A bid with its limits, and the transaction that placed it, once it has been placed.

    It accepts only `stations`, or any if there are none. With an `allowance` for all rounds
    together, it stands for every round that ends by `until`. Without one it is for a single round.
    """

    bid: Bid
    transaction: str | None = None
    stations: tuple[int, ...] = ()
    allowance: int | None = None
    until: int | None = None

    @property
    def locks(self) -> int:
        """The money that placing it takes out of the free balance."""
        return self.bid.budget if self.allowance is None else self.allowance


class Clock(NamedTuple):
    """When the rounds of a standing market close, start and end, in seconds since 1970."""

    genesis: int
    period: int
    lead: int

    def open_round(self, now: int) -> int:
        return max(0, now - self.genesis) // self.period + 1

    def close_of(self, number: int) -> int:
        return self.genesis + number * self.period

    def start_of(self, number: int) -> int:
        return self.close_of(number) + self.lead

    def end_of(self, number: int) -> int:
        return self.start_of(number + 1)

    def last_round_by(self, until: int) -> int:
        """The last round that ends by this time."""
        return (until - self.start_of(1)) // self.period


class Site(NamedTuple):
    """A station's name and place, as the provider publishes them."""

    id: str
    latitude: float | None = None
    longitude: float | None = None
    radius_km: float | None = None


class UnitNames(NamedTuple):
    """What money and the two resources are counted in, where that is known."""

    symbol: str | None = None
    rendering: str | None = None
    bandwidth: str | None = None


class Listing(NamedTuple):
    """A standing market's stations, in the order of their numbers, and the names of its units."""

    sites: tuple[Site, ...]
    rendering_unit: str | None = None
    bandwidth_unit: str | None = None

    def units(self, symbol: str | None) -> UnitNames:
        return UnitNames(symbol, self.rendering_unit, self.bandwidth_unit)

    @classmethod
    def numbered(cls, count: int) -> "Listing":
        """The listing of stations of which nothing is known but their numbers."""
        return cls(tuple(Site(str(number)) for number in range(1, count + 1)))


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
