"""StandingMarket's structs, packed layouts and signed messages, as docs/protocol.md gives them.

Nothing here comes from the package's own encoders, so each is a check on the other.
"""

from typing import NamedTuple

from eth_account.messages import encode_typed_data
from eth_hash.auto import keccak

from edgemarket.contract.records import Bid

PAGE_BYTES = 64 * 16

_TYPES = {
    "SignedBid": "address bidder,bytes32 terms,Bid bid,uint256 allowance,uint40 until,"
    "uint16[] stations,uint256 nonce,uint40 deadline",
    "Bid": "uint256 budget,uint256 alpha,uint256 beta,uint256 signalRatio,uint256 noiseRatio,"
    "uint256 gamma,bool irrational",
    "Cancellation": "address bidder,uint256 nonce",
    "Withdrawal": "address account,address recipient,uint256 amount,uint256 nonce,uint40 deadline",
    "Permit": "address owner,address spender,uint256 value,uint256 nonce,uint256 deadline",
}


class Terms(NamedTuple):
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
    stations: tuple = ()


class Account(NamedTuple):
    free: int
    locked: int
    allowance: int
    chargeable: int
    nonce: int
    withdrawal_nonce: int


class Round(NamedTuple):
    phase: int
    served_count: int
    revenue: int
    last_station: int
    settlement: tuple
    allocation_digest: bytes


class Entry(NamedTuple):
    bidder: str
    bid: StandingBid
    station: int = 1

    def packed(self):
        bid = self.bid.bid
        accepted = sum(station << 16 * n for n, station in enumerate(self.bid.stations))
        gamma = bid.gamma + 1 if bid.irrational else 0
        values = (int(self.bidder, 16), *bid[:5], gamma, accepted, self.station)
        sizes = (20, 13, 13, 13, 15, 15, 8, 16, 2)
        return b"".join(map(int.to_bytes, values, sizes))


class Row(NamedTuple):
    bidder: str
    station: int
    rendering: int
    bandwidth: int
    payment: int


def rows_in(data):
    """The rows of an Allocated event."""
    assert len(data) % 51 == 0
    rows = (data[start : start + 51] for start in range(0, len(data), 51))
    spans = ((20, 22), (22, 30), (30, 38), (38, 51))
    return [
        Row("0x" + row[:20].hex(), *(int.from_bytes(row[start:end]) for start, end in spans))
        for row in rows
    ]


def packed_capacities(capacities):
    return b"".join(amount.to_bytes(8) for station in capacities for amount in station)


def pages_for(capacities, stations):
    """The CapacityPages that hold these stations."""
    packed = packed_capacities(capacities)
    pages = [packed[start : start + PAGE_BYTES] for start in range(0, len(packed), PAGE_BYTES)]
    numbers = [max(station - 1, 0) // 64 for station in stations]
    first, end = min(numbers, default=0), max(numbers, default=-1) + 1
    hashes = [keccak(page) for page in pages]
    return hashes[:first], b"".join(pages[first:end]), hashes[end:]


def typed_digest(domain, name, *values):
    """The EIP-712 digest of a message whose fields have these values, by eth-account."""
    names = (name, "Bid") if name == "SignedBid" else (name,)
    types = {
        each: [
            dict(zip(("type", "name"), field.split(), strict=True))
            for field in _TYPES[each].split(",")
        ]
        for each in names
    }

    def fields(struct, values):
        return {
            field["name"]: fields("Bid", value) if field["type"] == "Bid" else value
            for field, value in zip(types[struct], values, strict=True)
        }

    values = [list(value) if type(value) is tuple else value for value in values]
    signable = encode_typed_data(domain, types, fields(name, values))
    return keccak(b"\x19" + signable.version + signable.header + signable.body)
