"""Deposits and withdrawals, which every version of the contract logs and hashes in the same way."""

from collections import Counter
from collections.abc import Iterable, Sequence

from edgemarket.chain.abi import hash_words
from edgemarket.contract.history import Event, History
from edgemarket.contract.records import Phase

TRANSFERS = ("Deposited", "Withdrawn")


def funds_digest(transfers: Iterable[Event]) -> bytes:
    """What the contract's `fundsDigest` is after these transfers."""
    digest = bytes(32)
    for event in transfers:
        recipient = [event.fields["recipient"]] if event.name == "Withdrawn" else []
        digest = hash_words(digest, event.fields["account"], *recipient, event.fields["amount"])
    return digest


def logged_totals(
    provider: str, transfers: Iterable[Event], histories: Sequence[History]
) -> Counter[str]:
    """What each account should have, free and locked together, after these transfers and rounds."""
    totals: Counter[str] = Counter({provider: 0})
    for event in transfers:
        sign = 1 if event.name == "Deposited" else -1
        totals[event.fields["account"]] += sign * event.fields["amount"]
    for history in histories:
        if history.state.phase == Phase.FINALISED:
            for allocation in history.allocations:
                totals[allocation.bidder] -= allocation.payment
                totals[provider] += allocation.payment
    return totals
