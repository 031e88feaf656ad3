"""The contract's hash chains. Folding a chain's events in order must give the stored digest."""

from collections.abc import Sequence

from eth_hash.auto import keccak

from edgemarket.contract.records import Bid, Capacity, Terms

# Where the chains of allocations and of funds start.
EMPTY = bytes(32)

BID_TYPE = (
    b"Bid(uint256 budget,uint256 alpha,uint256 beta,uint256 signalRatio,uint256 noiseRatio,"
    b"uint256 gamma,bool irrational)"
)
_BID_TYPE_HASH = keccak(BID_TYPE)


def hash_words(*values: int | str | bytes) -> bytes:
    """Solidity's `keccak256(abi.encode(...))` of integers, addresses and 32-byte hashes."""
    return keccak(b"".join(map(_word, values)))


def _word(value: int | str | bytes) -> bytes:
    if isinstance(value, bytes):
        return value
    return (int(value, 16) if isinstance(value, str) else value).to_bytes(32)


def bid_hash(bid: Bid) -> bytes:
    """A bid's EIP-712 struct hash."""
    return hash_words(_BID_TYPE_HASH, *bid)


def after_opening(round_number: int, terms: Terms, capacities: Sequence[Capacity]) -> bytes:
    """Where a round's chain of bids starts."""
    array_offset = 32 * (len(terms) + 2)
    amounts = (amount for capacity in capacities for amount in capacity)
    return hash_words(round_number, *terms, array_offset, len(capacities), *amounts)


def after_bid(digest: bytes, bidder: str, nonce: int, bid: Bid) -> bytes:
    return hash_words(digest, bidder, nonce, bid_hash(bid))


def after_cancellation(digest: bytes, bidder: str, nonce: int) -> bytes:
    return hash_words(digest, bidder, nonce)


def after_allocation(
    digest: bytes, bidder: str, station: int, rendering: int, bandwidth: int, payment: int
) -> bytes:
    return hash_words(digest, bidder, station, rendering, bandwidth, payment)


def after_deposit(digest: bytes, account: str, amount: int) -> bytes:
    return hash_words(digest, account, amount)


def after_withdrawal(digest: bytes, account: str, recipient: str, amount: int) -> bytes:
    return hash_words(digest, account, recipient, amount)
