"""A market's status, and a bid's purchases, as a person reads them in a terminal."""

from collections.abc import Iterator
from datetime import timedelta

from rich.table import Table
from rich.text import Text

from edgemarket.client.status import RoundStatus, Status
from edgemarket.client.steps import Preview
from edgemarket.contract.bid_record import BidRecord, Standing
from edgemarket.contract.records import UnitNames
from edgemarket.contract.reverts import format_time
from edgemarket.model.scenario import Prices
from edgemarket.reports.summary import figure
from edgemarket.reports.text import terminal_text

_RESOURCES = ("rendering", "bandwidth")
_Rows = Iterator[tuple[str, str]]


def status_table(status: Status) -> Table:
    """The market, its round and the account, with one fact on each line."""
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in (*_market(status), *_round(status), *_account(status)):
        table.add_row(Text(name, "bold"), terminal_text(value))
    return table


def purchase_line(bought: Preview | BidRecord, units: UnitNames) -> str:
    if bought.payment == 0:
        return "nothing"
    rendering = _amount("rendering", bought.rendering, units.rendering)
    bandwidth = _amount("bandwidth", bought.bandwidth, units.bandwidth)
    return f"{rendering} and {bandwidth} for {figure(float(bought.payment))}{_after(units.symbol)}"


def prices_line(prices: Prices) -> str:
    return f"rendering {figure(prices.rendering)}, bandwidth {figure(prices.bandwidth)}"


def _amount(resource: str, amount: float, unit: str | None) -> str:
    return f"{figure(amount)} {unit} of {resource}" if unit else f"{figure(amount)} {resource}"


def _after(unit: str | None) -> str:
    """A unit as it follows a number."""
    return f" {unit}" if unit else ""


def _market(status: Status) -> _Rows:
    yield "Market", f"{status.contract} on chain {status.chain_id}"
    yield "Provider", status.provider
    asset = f"token {status.token}" if status.token else "the chain's own coin"
    yield "Asset", f"{status.units.symbol}, {asset}" if status.units.symbol else asset
    if clock := status.clock:
        period, lead = (timedelta(seconds=each) for each in (clock.period, clock.lead))
        yield "Rounds", f"one every {period}; bids close {lead} before the service starts"
    if status.unverified:
        yield "Not verified", status.unverified


def _round(status: Status) -> _Rows:
    state = status.round
    yield "", ""
    if state is None:
        yield "Round", "none has been opened"
        return
    yield f"Round {state.round}", state.status
    yield "Operator" if status.clock else "Oracle", state.oracle
    deadlines = {"Bidding": state.bidding_deadline, "Settlement": state.settlement_deadline}
    for name, deadline in deadlines.items():
        is_ahead = deadline > status.timestamp and state.status != "finalised"
        ahead = f" (in {timedelta(seconds=deadline - status.timestamp)})" if is_ahead else ""
        yield f"{name} deadline", format_time(deadline) + ahead
    for name in _RESOURCES:
        low, high = map(figure, getattr(state, f"{name}_price_band"))
        capacity = figure(sum(getattr(station, f"{name}_capacity") for station in state.stations))
        offer = f"{capacity}{_after(getattr(status.units, name))} on offer"
        yield (
            name.capitalize(),
            f"{offer}, at a price from {low} to {high}{_after(status.units.symbol)}",
        )
    yield "Terms", f"{len(state.stations):,} stations, mu {state.mu:g}, noise {state.noise:g}"
    yield "Minimum budget", f"{state.minimum_budget:f}"
    yield (
        "Bids",
        f"{state.bids:,}, of which {state.settled:,} {'served' if status.clock else 'settled'}",
    )
    if state.prices:
        yield "Prices", prices_line(state.prices)
        yield "Revenue", f"{state.revenue:f}{_after(status.units.symbol)}{_finality(state)}"


def _account(status: Status) -> _Rows:
    account, state = status.account, status.round
    yield "", ""
    if account is None:
        yield "Account", "give --address or a key to see one"
        return
    yield "Account", account.address
    yield "In the market", f"{account.free:f} free, {account.locked:f} locked"
    yield "In the wallet", f"{account.wallet:f}{_after(status.units.symbol)}"
    yield "Bid", _bid(account.bid) if account.bid and account.bid.budget else "none"
    if account.standing and state:
        yield from _standing(account.standing, state)
    if (allocation := account.allocation) is None or state is None:
        return
    is_shown_round = account.allocation_round == state.round
    name = "Allocation" if is_shown_round else f"In round {account.allocation_round}"
    if allocation.station:
        station = account.station_id or allocation.station
        served = f"station {station}: {purchase_line(allocation, status.units)}"
        yield name, served + (_finality(state) if is_shown_round else "")
    else:
        yield name, f"unserved, so it pays nothing. {account.reason or ''}".rstrip()


def _bid(bid: BidRecord) -> str:
    names = ("alpha", "beta", "signal_ratio", "noise_ratio") if bid.gamma is None else ("gamma",)
    preferences = (f"{name.replace('_', ' ')} {getattr(bid, name):g}" for name in names)
    return ", ".join([f"budget {bid.budget:f}", *preferences])


def _standing(standing: Standing, state: RoundStatus) -> _Rows:
    yield "Last bid", f"{standing.state}. {standing.reason or ''}".rstrip(". ") + "."
    if standing.state not in ("live", "exhausted"):
        return
    lasts = f"enough for at least {_rounds(standing.rounds_left)}"
    if standing.rounds_expected is not None:
        lasts += f", and for {_rounds(standing.rounds_expected)} at the last prices"
    yield "Allowance", f"{standing.allowance_left:f} of {standing.allowance:f} left: {lasts}"
    yield "Ends", format_time(standing.until) if standing.until else "when it is cancelled"
    yield "Stations", ", ".join(_station(each, state) for each in standing.stations) or "any"


def _rounds(count: int) -> str:
    return f"{count:,} round{'s' * (count != 1)}"


def _station(number: int, state: RoundStatus) -> str:
    return (state.stations[number - 1].id if number <= len(state.stations) else None) or str(number)


def _finality(state: RoundStatus) -> str:
    return {"finalised": "", "expired": " (void)"}.get(state.status, " (not final)")
