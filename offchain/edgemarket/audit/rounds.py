"""The checks on one round that need the ledger alone. All arithmetic is in its integers."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property

from edgemarket.audit.evidence import bidders_in
from edgemarket.audit.outcome import Finding
from edgemarket.contract.history import Allocated, History
from edgemarket.contract.purchase import Quote, quote
from edgemarket.contract.records import NO_STATION, Account, Phase, Stage
from edgemarket.contract.units import AMOUNT, RATE, format_money

_NOTHING = Quote(0, 0, 0)


class RoundCase:
    """A round's logs and stored state, with the stored accounts of its bidders."""

    def __init__(self, history: History, accounts: Mapping[str, Account], decimals: int) -> None:
        self.history = history
        self.state = history.state
        self.decimals = decimals
        self.bids = history.live_bids()
        self.is_priced = history.state.settlement.rendering_price != 0
        # An account's storage is reused, so it bears witness only to the last round it acted in.
        self.witnesses = {
            bidder: accounts[bidder]
            for bidder in bidders_in(history)
            if accounts[bidder].round == history.number
        }

    @cached_property
    def has_every_bid(self) -> bool:
        return self.history.has_every_bid()

    @cached_property
    def quotes(self) -> dict[str, Quote]:
        """What each live bid buys at the round's prices."""
        market = (self.state.terms.mu, *self.state.settlement[:2], self.decimals)
        quotes = {}
        for bidder, bid in self.bids.items():
            try:
                quotes[bidder] = quote(bid, *market)
            except (ArithmeticError, ValueError):  # The contract takes no such bid.
                quotes[bidder] = _NOTHING
        return quotes

    @cached_property
    def loads(self) -> list[Quote]:
        """What each station supplies, and is paid for."""
        sums = [[0, 0, 0] for _ in range(self.state.station_count)]
        for row in self.history.allocations:
            if 1 <= row.station <= len(sums):
                for part, amount in enumerate((row.rendering, row.bandwidth, row.payment)):
                    sums[row.station - 1][part] += amount
        return [Quote(*parts) for parts in sums]

    def money(self, amount: int) -> str:
        return format_money(amount, self.decimals)

    def due(self, row: Allocated) -> Quote | None:
        """What a row should hold; None if its bid is not in the logs."""
        return _NOTHING if row.station == NO_STATION else self.quotes.get(row.bidder)


def check_round(case: RoundCase) -> dict[str, list[Finding]]:
    """The faults found by each check that has something to judge."""
    checks = {"bids": _bids, "allocations": _allocations}
    if case.is_priced:
        checks |= {"coverage": _coverage, "prices": _prices, "purchases": _purchases}
        checks |= {"payments": _payments, "money": _money}
        if case.history.capacities:
            checks["capacity"] = _capacity
    return {name: list(check(case)) for name, check in checks.items()}


def _bids(case: RoundCase) -> Iterator[Finding]:
    history, state = case.history, case.state
    if (openings := sum(event.name == "Opened" for event in history.others)) != 1:
        yield Finding("bids", f"The round's opening is logged {openings} times, not once.")
    elif (history.logged_terms, len(history.capacities)) != (state.terms, state.station_count):
        yield Finding("bids", "The logged terms are not the stored ones.")
    if not case.has_every_bid:
        yield Finding("bids", unlike_digest("terms, bids and cancellations"))
    if len(case.bids) != state.bid_count:
        counts = f"The contract counts {state.bid_count} live bids, and the logs {len(case.bids)}."
        yield Finding("bids", counts)

    nonces: dict[str, int] = {}
    for entry in history.entries:
        if entry.nonce <= nonces.get(entry.bidder, 0):
            yield Finding("bids", "A log of its bids is repeated or out of order.", entry.bidder)
        nonces[entry.bidder] = entry.nonce
    for bidder, nonce in nonces.items():
        if bidder in case.witnesses and case.witnesses[bidder].nonce != nonce:
            yield Finding("bids", "Its last logged bid is not the last that it made.", bidder)


def _allocations(case: RoundCase) -> Iterator[Finding]:
    history, state = case.history, case.state
    logged = [tuple(e.fields["settlement"]) for e in history.others if e.name == "Priced"]
    if logged != [state.settlement] * case.is_priced:
        yield Finding("allocations", "The logged prices and input hash are not the stored ones.")
    if not history.has_every_allocation():
        yield Finding("allocations", unlike_digest("allocations"))
    if (count := len(history.allocations)) != state.settled_count:
        counts = f"The contract counts {state.settled_count} allocations, and the logs {count}."
        yield Finding("allocations", counts)
    revenues = [e.fields["revenue"] for e in history.others if e.name == "Finalised"]
    if revenues != [state.revenue] * (state.phase == Phase.FINALISED):
        yield Finding("allocations", "The logged end of the round is not the stored one.")
    for row in history.allocations:
        stored = case.witnesses.get(row.bidder)
        if stored and (stored.station, stored.payment) != (row.station, row.payment):
            message = (
                f"The log gives station {row.station} and payment {case.money(row.payment)}, but "
                f"the contract stores {stored.station} and {case.money(stored.payment)}."
            )
            yield Finding("allocations", message, row.bidder)


def _coverage(case: RoundCase) -> Iterator[Finding]:
    counts = Counter(row.bidder for row in case.history.allocations)
    for bidder, count in counts.items():
        if bidder not in case.bids:
            yield Finding("coverage", "It has an allocation, but no live bid in the logs.", bidder)
        if count > 1:
            yield Finding("coverage", f"Its bid has {count} allocations.", bidder)
    for bidder in case.bids:
        is_settled = bidder in case.witnesses and case.witnesses[bidder].stage == Stage.SETTLED
        if bidder not in counts and (is_settled or case.state.phase == Phase.FINALISED):
            yield Finding("coverage", "Its bid has no allocation in the logs.", bidder)


def _prices(case: RoundCase) -> Iterator[Finding]:
    terms, (rendering, bandwidth, _) = case.state.terms, case.state.settlement
    for resource, price, low, high in (
        ("rendering", rendering, terms.min_rendering_price, terms.max_rendering_price),
        ("bandwidth", bandwidth, terms.min_bandwidth_price, terms.max_bandwidth_price),
    ):
        if not low <= price <= high:
            shown, least, most = (format_money(n, RATE.decimals) for n in (price, low, high))
            yield Finding("prices", f"The {resource} price {shown} is outside [{least}, {most}].")


def _purchases(case: RoundCase) -> Iterator[Finding]:
    for row in case.history.allocations:
        due = case.due(row)
        if due and (row.rendering, row.bandwidth) != due[:2]:
            message = (
                f"It gets {_amount(row.rendering)} of rendering and {_amount(row.bandwidth)} of "
                f"bandwidth, where it is due {_amount(due.rendering)} and {_amount(due.bandwidth)}."
            )
            yield Finding("purchases", message, row.bidder)
        elif due == _NOTHING and row.station != NO_STATION:
            yield Finding("purchases", "It has a station, but buys nothing.", row.bidder)


def _payments(case: RoundCase) -> Iterator[Finding]:
    for row in case.history.allocations:
        due, bid = case.due(row), case.bids.get(row.bidder)
        if due and row.payment != due.payment:
            message = f"It pays {case.money(row.payment)}, where {case.money(due.payment)} is due."
            yield Finding("payments", message, row.bidder)
        if bid and row.payment > bid.budget:
            message = f"It pays more than its budget of {case.money(bid.budget)}."
            yield Finding("payments", message, row.bidder)


def _capacity(case: RoundCase) -> Iterator[Finding]:
    for row in case.history.allocations:
        if row.station > case.state.station_count:
            yield Finding("capacity", f"Its station, {row.station}, does not exist.", row.bidder)
    pairs = zip(case.loads, case.history.capacities, strict=False)
    for station, (load, capacity) in enumerate(pairs, 1):
        for resource, supplied, most in zip(capacity._fields, load[:2], capacity, strict=True):
            if supplied > most:
                message = (
                    f"Station {station} supplies {_amount(supplied)} of {resource}, above its "
                    f"capacity of {_amount(most)}."
                )
                yield Finding("capacity", message, station=station)


def _money(case: RoundCase) -> Iterator[Finding]:
    total = sum(row.payment for row in case.history.allocations)
    if total != case.state.revenue:
        revenue = case.money(case.state.revenue)
        yield Finding("money", f"Payments come to {case.money(total)}, but revenue is {revenue}.")


def _amount(amount: int) -> str:
    return format_money(amount, AMOUNT.decimals)


def unlike_digest(subject: str) -> str:
    return (
        f"The logged {subject} do not hash to the contract's digest: one is missing, altered, "
        "repeated or out of order. Try another node."
    )
