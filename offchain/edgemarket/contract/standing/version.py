"""StandingMarket's ABI and signing domain, and the structs that only it has."""

from typing import Any, NamedTuple

from edgemarket.chain.eip712 import Schema
from edgemarket.contract.messages import BID_TYPE
from edgemarket.contract.records import Bid, Phase, Settlement
from edgemarket.contract.version import ContractVersion

STANDING_MARKET = ContractVersion(
    name="StandingMarket",
    number=2,
    schema=Schema(
        "edgemarket",
        "2",
        "SignedBid(address bidder,bytes32 terms,Bid bid,uint256 allowance,uint40 until,"
        "uint16[] stations,uint256 nonce,uint40 deadline)",
        "Cancellation(address bidder,uint256 nonce)",
        "Withdrawal(address account,address recipient,uint256 amount,uint256 nonce,"
        "uint40 deadline)",
        BID_TYPE,
    ),
    signer_fields={
        "SignedBid": "bidder",
        "Cancellation": "bidder",
        "Withdrawal": "account",
        "Permit": "owner",
    },
)

MAX_STATIONS = 4096
MAX_ACCEPTED = 8
MAX_PERIOD = 30 * 24 * 3600
NONCE_WINDOW = 100
ONE_ROUND, NO_END = 0, 2**40 - 1  # The two values of `until` that are not times.


class StandingTerms(NamedTuple):
    minimum_budget: int
    station_count: int
    mu: int
    min_rendering_price: int
    max_rendering_price: int
    min_bandwidth_price: int
    max_bandwidth_price: int
    noise: int
    listing: bytes


class StandingBid(NamedTuple):
    terms: bytes
    bid: Bid
    allowance: int
    until: int
    stations: tuple[int, ...]


class StandingRound(NamedTuple):
    phase: Phase
    served_count: int
    revenue: int
    last_station: int
    settlement: Settlement
    allocation_digest: bytes


class StandingAccount(NamedTuple):
    free: int
    locked: int
    allowance: int
    chargeable: int
    nonce: int
    withdrawal_nonce: int

    @property
    def held(self) -> int:
        """The claim that the round being settled keeps on a replaced bid, until it has charged."""
        return self.chargeable if self.locked == self.allowance else 0

    @property
    def bid_funds(self) -> int:
        """What a new bid may lock."""
        return self.free + self.allowance - self.held


def decode_round(values: tuple[Any, ...]) -> StandingRound:
    raw = StandingRound(*values)
    return raw._replace(phase=Phase(raw.phase), settlement=Settlement(*raw.settlement))


def decode_bid(values: tuple[Any, ...]) -> StandingBid:
    raw = StandingBid(*values)
    return raw._replace(bid=Bid(*raw.bid))
