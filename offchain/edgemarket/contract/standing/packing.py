"""The packed layouts of StandingMarket. docs/protocol.md gives them byte for byte."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise

from eth_hash.auto import keccak

from edgemarket.chain.abi import hash_words
from edgemarket.contract.records import Allocation, Capacity, Order

_STATION_SIZE = 16
_PAGE_STATIONS = 64
_PAGE_SIZE = _STATION_SIZE * _PAGE_STATIONS
# The bidder, the station, the rendering, the bandwidth and the payment.
_ROW_FIELDS = [slice(*ends) for ends in pairwise(accumulate((0, 20, 2, 8, 8, 13)))]
_ROW_SIZE = _ROW_FIELDS[-1].stop


def pack_capacities(capacities: Iterable[Capacity]) -> bytes:
    return b"".join(each.rendering.to_bytes(8) + each.bandwidth.to_bytes(8) for each in capacities)


@lru_cache(2)  # A service asks at every block, and compares the answers at many requests.
def unpack_capacities(packed: bytes) -> tuple[Capacity, ...]:
    return tuple(
        Capacity(*divmod(int.from_bytes(station), 2**64))
        for station in _split(packed, _STATION_SIZE)
    )


def capacity_pages(
    packed: bytes, stations: Sequence[int]
) -> tuple[list[bytes], bytes, list[bytes]]:
    """The contract's `CapacityPages` for a chunk that uses these stations."""
    pages = list(_split(packed, _PAGE_SIZE))
    first = (min(stations, default=1) - 1) // _PAGE_STATIONS
    after = (max(stations, default=0) - 1) // _PAGE_STATIONS + 1
    hashes = [keccak(page) for page in pages]
    return hashes[:first], b"".join(pages[first:after]), hashes[after:]


def pack_entries(bids: Mapping[str, Order], chunk: Iterable[Allocation]) -> bytes:
    """For each allocation, the bid as the contract has hashed it, and then the station."""
    parts = []
    for allocation in chunk:
        order = bids[allocation.bidder]
        bid = order.bid
        accepted = sum(station << 16 * index for index, station in enumerate(order.stations))
        parts += [
            bytes.fromhex(allocation.bidder[2:]),
            *(value.to_bytes(13) for value in (bid.budget, bid.alpha, bid.beta)),
            *(value.to_bytes(15) for value in (bid.signal_ratio, bid.noise_ratio)),
            (bid.gamma + 1 if bid.irrational else 0).to_bytes(8),
            accepted.to_bytes(16),
            allocation.station.to_bytes(2),
        ]
    return b"".join(parts)


def unpack_rows(rows: bytes, transaction: str) -> Iterator[Allocation]:
    """The allocations in an Allocated event."""
    bidder, station, rendering, bandwidth, payment = _ROW_FIELDS
    number = int.from_bytes
    for row in _split(rows, _ROW_SIZE):
        yield Allocation(
            f"0x{row[bidder].hex():0>40}",
            number(row[station]),
            number(row[rendering]),
            number(row[bandwidth]),
            number(row[payment]),
            transaction,
        )


def allocation_digest(chunks: Iterable[bytes]) -> bytes:
    """What a round's `allocationDigest` is after Allocated events with these rows."""
    digest = bytes(32)
    for rows in chunks:
        digest = hash_words(digest, keccak(rows))
    return digest


def _split(data: bytes, size: int) -> Iterator[bytes]:
    """Pieces of this size. The last may be shorter."""
    return (data[start : start + size] for start in range(0, len(data), size))
