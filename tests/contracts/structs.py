"""The structs that EdgeMarket takes as arguments, for tests that fill them in by hand."""

from typing import NamedTuple

from edgemarket.contract.records import Bid


class SignedBid(NamedTuple):
    bidder: str
    nonce: int
    bid: Bid
    signature: bytes


class Allocation(NamedTuple):
    bidder: str
    station: int = 0
    payment: int = 0
    bid: Bid = Bid(0, 0, 0, 0, 0)
