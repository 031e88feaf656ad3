"""The contract's structs, field for field, in its integers. IEdgeMarket.sol gives their meaning.

Being tuples in the ABI's order, they can be encoded as they are. Stations count from 1.
"""

from enum import IntEnum
from typing import Any, NamedTuple, Self

NO_STATION = 0


class Phase(IntEnum):
    UNOPENED = 0
    BIDDING = 1
    SETTLING = 2
    FINALISED = 3
    EXPIRED = 4


class Stage(IntEnum):
    NONE = 0
    LIVE = 1
    SETTLED = 2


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


class Capacity(NamedTuple):
    rendering: int
    bandwidth: int


class Bid(NamedTuple):
    budget: int
    alpha: int
    beta: int
    signal_ratio: int
    noise_ratio: int
    gamma: int = 0
    irrational: bool = False


class SignedBid(NamedTuple):
    bidder: str
    nonce: int
    bid: Bid
    signature: bytes


class Settlement(NamedTuple):
    rendering_price: int
    bandwidth_price: int
    input_hash: bytes


class Allocation(NamedTuple):
    """The contract does not read an unserved user's bid, and zeros cost the least gas."""

    bidder: str
    station: int = NO_STATION
    payment: int = 0
    bid: Bid = Bid(0, 0, 0, 0, 0)


class Round(NamedTuple):
    phase: Phase
    open_block: int
    station_count: int
    bid_count: int
    settled_count: int
    revenue: int
    terms: Terms
    settlement: Settlement  # Zeros until the first chunk.
    bid_digest: bytes
    allocation_digest: bytes

    @classmethod
    def decoded(cls, values: tuple[Any, ...]) -> Self:
        """From what `roundOf` returns."""
        raw = cls(*values)
        terms, settlement = Terms(*raw.terms), Settlement(*raw.settlement)
        return raw._replace(phase=Phase(raw.phase), terms=terms, settlement=settlement)


class Account(NamedTuple):
    free: int
    locked: int
    round: int
    nonce: int
    stage: Stage
    station: int
    payment: int

    @classmethod
    def decoded(cls, values: tuple[Any, ...]) -> Self:
        """From what `accountOf` returns."""
        raw = cls(*values)
        return raw._replace(stage=Stage(raw.stage))

    def nonce_in(self, round_number: int) -> int:
        """The lowest nonce that this account may sign in a round."""
        return self.nonce if self.round == round_number else 0
