"""A market's status, and a bid's purchases, as a person reads them in a terminal."""

from collections.abc import Iterator
from datetime import timedelta

from rich.table import Table
from rich.text import Text

from edgemarket.client.status import RoundStatus, Status
from edgemarket.client.steps import Preview
from edgemarket.contract.bid_record import BidRecord
from edgemarket.contract.reverts import format_time
from edgemarket.model.scenario import Prices
from edgemarket.reports.summary import figure

_Rows = Iterator[tuple[str, str]]


def status_table(status: Status) -> Table:
    """The market, its round and the account, with one fact on each line."""
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in (*_market(status), *_round(status), *_account(status)):
        table.add_row(Text(name, "bold"), Text(value))
    return table


def purchase_line(bought: Preview | BidRecord) -> str:
    if bought.payment == 0:
        return "nothing"
    amounts = f"{figure(bought.rendering)} rendering and {figure(bought.bandwidth)} bandwidth"
    return f"{amounts} for {figure(float(bought.payment))}"


def prices_line(prices: Prices) -> str:
    return f"rendering {figure(prices.rendering)}, bandwidth {figure(prices.bandwidth)}"


def _market(status: Status) -> _Rows:
    yield "Market", f"{status.contract} on chain {status.chain_id}"
    yield "Provider", status.provider
    yield "Asset", f"token {status.token}" if status.token else "the chain's own coin"
    if status.unverified:
        yield "Not verified", status.unverified


def _round(status: Status) -> _Rows:
    state = status.round
    yield "", ""
    if state is None:
        yield "Round", "none has been opened"
        return
    yield f"Round {state.round}", state.status
    yield "Oracle", state.oracle
    deadlines = {"Bidding": state.bidding_deadline, "Settlement": state.settlement_deadline}
    for name, deadline in deadlines.items():
        is_ahead = deadline > status.timestamp and state.status != "finalised"
        ahead = f" (in {timedelta(seconds=deadline - status.timestamp)})" if is_ahead else ""
        yield f"{name} deadline", format_time(deadline) + ahead
    for name in ("rendering", "bandwidth"):
        low, high = map(figure, getattr(state, f"{name}_price_band"))
        capacity = figure(sum(getattr(station, f"{name}_capacity") for station in state.stations))
        yield name.capitalize(), f"{capacity} on offer, at a price from {low} to {high}"
    yield "Terms", f"{len(state.stations):,} stations, mu {state.mu:g}, noise {state.noise:g}"
    yield "Minimum budget", f"{state.minimum_budget:f}"
    yield "Bids", f"{state.bids:,}, of which {state.settled:,} settled"
    if state.prices:
        yield "Prices", prices_line(state.prices)
        yield "Revenue", f"{state.revenue:f}{_finality(state)}"


def _account(status: Status) -> _Rows:
    account = status.account
    yield "", ""
    if account is None:
        yield "Account", "give --address or a key to see one"
        return
    yield "Account", account.address
    yield "In the market", f"{account.free:f} free, {account.locked:f} locked"
    yield "In the wallet", f"{account.wallet:f}"
    yield "Bid", _bid(account.bid) if account.bid and account.bid.budget else "none"
    if (allocation := account.allocation) and allocation.station and status.round:
        served = f"station {allocation.station}: {purchase_line(allocation)}"
        yield "Allocation", served + _finality(status.round)
    elif allocation:
        yield "Allocation", "unserved, so it pays nothing"


def _bid(bid: BidRecord) -> str:
    names = ("alpha", "beta", "signal_ratio", "noise_ratio") if bid.gamma is None else ("gamma",)
    preferences = (f"{name.replace('_', ' ')} {getattr(bid, name):g}" for name in names)
    return ", ".join([f"budget {bid.budget:f}", *preferences])


def _finality(state: RoundStatus) -> str:
    return {"finalised": "", "expired": " (void)"}.get(state.status, " (not final)")
