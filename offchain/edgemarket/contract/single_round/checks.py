"""Compares a round's logs with what EdgeMarket stores, for the audit."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from edgemarket.contract.history import Event, History, digest_mismatch, settlement_faults
from edgemarket.contract.records import Finding, Phase, Terms
from edgemarket.contract.single_round.logs import BID_EVENTS
from edgemarket.contract.single_round.version import Account, Stage
from edgemarket.contract.units import format_money


def log_faults(
    history: History, events: Sequence[Event], accounts: Mapping[str, Account], decimals: int
) -> dict[str, list[Finding]]:
    """The faults found by each check that has something to judge."""
    # An account's storage is reused, so it says something only about the last round it acted in.
    stored = {
        bidder: accounts[bidder]
        for bidder in bidders_in(events)
        if accounts[bidder].round == history.number
    }
    faults = {
        "bids": list(_bids(history, events, stored)),
        "allocations": list(_allocations(history, events, stored, decimals)),
    }
    if history.state.is_priced:
        faults["coverage"] = list(_missing_allocations(history, stored))
    return faults


def bidders_in(events: Sequence[Event]) -> set[str]:
    """Everyone whom a round's logs name, with a live bid or not."""
    return {event.fields["bidder"] for event in events if event.name in (*BID_EVENTS, "Allocated")}


def _bids(
    history: History, events: Sequence[Event], stored: Mapping[str, Account]
) -> Iterator[Finding]:
    state = history.state
    openings = [Terms(*event.fields["terms"]) for event in events if event.name == "Opened"]
    if len(openings) != 1:
        yield Finding("bids", f"The round's opening is logged {len(openings)} times, not once.")
    elif (openings[0], len(history.capacities)) != (state.terms, state.station_count):
        yield Finding("bids", "The logged terms are not the stored ones.")
    if not history.has_every_bid:
        yield Finding("bids", digest_mismatch("terms, bids and cancellations"))
    if (count := len(history.bids)) != state.bid_count:
        counts = f"The contract counts {state.bid_count} live bids, and the logs {count}."
        yield Finding("bids", counts)

    nonces: dict[str, int] = {}
    for fields in (event.fields for event in events if event.name in BID_EVENTS):
        if fields["nonce"] <= nonces.get(fields["bidder"], 0):
            yield Finding(
                "bids", "A log of its bids is repeated or out of order.", fields["bidder"]
            )
        nonces[fields["bidder"]] = fields["nonce"]
    for bidder, nonce in nonces.items():
        if bidder in stored and stored[bidder].nonce != nonce:
            yield Finding("bids", "Its last logged bid is not the last that it made.", bidder)


def _allocations(
    history: History, events: Sequence[Event], stored: Mapping[str, Account], decimals: int
) -> Iterator[Finding]:
    yield from settlement_faults(history, events)
    for row in history.allocations:
        account = stored.get(row.bidder)
        if account and (account.station, account.payment) != (row.station, row.payment):
            logged_payment, payment = (
                format_money(each.payment, decimals) for each in (row, account)
            )
            message = (
                f"The log gives station {row.station} and payment {logged_payment}, but the "
                f"contract stores {account.station} and {payment}."
            )
            yield Finding("allocations", message, row.bidder)


def _missing_allocations(history: History, stored: Mapping[str, Account]) -> Iterator[Finding]:
    counts = Counter(row.bidder for row in history.allocations)
    for bidder in history.bids:
        is_settled = bidder in stored and stored[bidder].stage == Stage.SETTLED
        if bidder not in counts and (is_settled or history.state.phase == Phase.FINALISED):
            yield Finding("coverage", "Its bid has no allocation in the logs.", bidder)
