"""The checks on one round that need the ledger alone. All arithmetic is in its integers."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from edgemarket.contract.history import History
from edgemarket.contract.purchase import Quote, quote
from edgemarket.contract.records import NO_STATION, Allocation, Finding
from edgemarket.contract.units import AMOUNT, RATE, format_money

_NOTHING = Quote(0, 0, 0)


class RoundUnderAudit:
    """A round's history, with the purchases and the station loads that follow from it."""

    def __init__(self, history: History, decimals: int) -> None:
        self.history = history
        self.state = history.state
        self.decimals = decimals
        self.bids = {bidder: placed.bid for bidder, placed in history.bids.items()}

    @cached_property
    def quotes(self) -> dict[str, Quote]:
        """What each live bid buys at the round's prices."""
        market = (self.state.terms.mu, *self.state.settlement.prices, self.decimals)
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

    def due(self, row: Allocation) -> Quote | None:
        """What a row should hold; None if its bid is not in the logs."""
        return _NOTHING if row.station == NO_STATION else self.quotes.get(row.bidder)


def check_round(case: RoundUnderAudit) -> dict[str, list[Finding]]:
    """The faults found by each check that has something to judge."""
    if not case.state.is_priced:
        return {}
    checks = {"coverage": _coverage, "prices": _prices, "purchases": _purchases}
    checks |= {"payments": _payments, "money": _money}
    if case.history.capacities:
        checks["capacity"] = _capacity
    return {name: list(check(case)) for name, check in checks.items()}


def _coverage(case: RoundUnderAudit) -> Iterator[Finding]:
    counts = Counter(row.bidder for row in case.history.allocations)
    for bidder, count in counts.items():
        if bidder not in case.bids:
            yield Finding("coverage", "It has an allocation, but no live bid in the logs.", bidder)
        if count > 1:
            yield Finding("coverage", f"Its bid has {count} allocations.", bidder)


def _prices(case: RoundUnderAudit) -> Iterator[Finding]:
    terms, (rendering, bandwidth) = case.state.terms, case.state.settlement.prices
    for resource, price, low, high in (
        ("rendering", rendering, terms.min_rendering_price, terms.max_rendering_price),
        ("bandwidth", bandwidth, terms.min_bandwidth_price, terms.max_bandwidth_price),
    ):
        if not low <= price <= high:
            shown, least, most = (format_money(n, RATE.decimals) for n in (price, low, high))
            yield Finding("prices", f"The {resource} price {shown} is outside [{least}, {most}].")


def _purchases(case: RoundUnderAudit) -> Iterator[Finding]:
    for row in case.history.allocations:
        due = case.due(row)
        if due and (row.rendering, row.bandwidth) != due.amounts:
            message = (
                f"It gets {_amount(row.rendering)} of rendering and {_amount(row.bandwidth)} of "
                f"bandwidth, where it is due {_amount(due.rendering)} and {_amount(due.bandwidth)}."
            )
            yield Finding("purchases", message, row.bidder)
        elif due == _NOTHING and row.station != NO_STATION:
            yield Finding("purchases", "It has a station, but buys nothing.", row.bidder)


def _payments(case: RoundUnderAudit) -> Iterator[Finding]:
    for row in case.history.allocations:
        due, bid = case.due(row), case.bids.get(row.bidder)
        if due and row.payment != due.payment:
            message = f"It pays {case.money(row.payment)}, where {case.money(due.payment)} is due."
            yield Finding("payments", message, row.bidder)
        if bid and row.payment > bid.budget:
            message = f"It pays more than its budget of {case.money(bid.budget)}."
            yield Finding("payments", message, row.bidder)


def _capacity(case: RoundUnderAudit) -> Iterator[Finding]:
    for row in case.history.allocations:
        if row.station > case.state.station_count:
            yield Finding("capacity", f"Its station, {row.station}, does not exist.", row.bidder)
    pairs = zip(case.loads, case.history.capacities, strict=False)
    for station, (load, capacity) in enumerate(pairs, 1):
        for resource, supplied, most in zip(capacity._fields, load.amounts, capacity, strict=True):
            if supplied > most:
                message = (
                    f"Station {station} supplies {_amount(supplied)} of {resource}, above its "
                    f"capacity of {_amount(most)}."
                )
                yield Finding("capacity", message, station=station)


def _money(case: RoundUnderAudit) -> Iterator[Finding]:
    total = sum(row.payment for row in case.history.allocations)
    if total != case.state.revenue:
        revenue = case.money(case.state.revenue)
        yield Finding("money", f"Payments come to {case.money(total)}, but revenue is {revenue}.")


def _amount(amount: int) -> str:
    return format_money(amount, AMOUNT.decimals)
