"""EdgeMarket's hash chains. Hashing a round's events in order must give the stored digest."""

from collections.abc import Sequence

from edgemarket.chain.abi import hash_words
from edgemarket.contract.messages import bid_fields
from edgemarket.contract.records import Allocation, Bid, Capacity, Terms
from edgemarket.contract.single_round.version import EDGE_MARKET


def after_opening(round_number: int, terms: Terms, capacities: Sequence[Capacity]) -> bytes:
    """Where a round's chain of bids starts."""
    array_offset = 32 * (len(terms) + 2)
    amounts = (amount for capacity in capacities for amount in capacity)
    return hash_words(round_number, *terms, array_offset, len(capacities), *amounts)


def after_bid(digest: bytes, bidder: str, nonce: int, bid: Bid) -> bytes:
    return hash_words(digest, bidder, nonce, EDGE_MARKET.schema.struct_hash("Bid", bid_fields(bid)))


def after_cancellation(digest: bytes, bidder: str, nonce: int) -> bytes:
    return hash_words(digest, bidder, nonce)


def of_allocations(allocations: Sequence[Allocation]) -> bytes:
    digest = bytes(32)
    for each in allocations:
        amounts = each.rendering, each.bandwidth, each.payment
        digest = hash_words(digest, each.bidder, each.station, *amounts)
    return digest
