"""A status document, and a bid's purchases, as a person reads them in a terminal."""

from collections.abc import Iterator
from datetime import timedelta

from rich.table import Table
from rich.text import Text

from edgemarket.client.status import Document
from edgemarket.contract.reverts import format_time
from edgemarket.reports.summary import figure

_Rows = Iterator[tuple[str, str]]


def status_table(status: Document) -> Table:
    """The market, its round and the account, a fact a line."""
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in (*_market(status), *_round(status), *_account(status)):
        table.add_row(Text(name, "bold"), Text(value))
    return table


def purchase_line(bought: Document) -> str:
    if bought["payment"] == 0:
        return "nothing"
    amounts = (f"{figure(bought[name])} {name}" for name in ("rendering", "bandwidth"))
    return f"{' and '.join(amounts)} for {figure(bought['payment'])}"


def prices_line(prices: Document) -> str:
    return ", ".join(f"{name} {figure(price)}" for name, price in prices.items())


def _market(status: Document) -> _Rows:
    yield "Market", f"{status['contract']} on chain {status['chain_id']}"
    yield "Provider", status["provider"]
    yield "Asset", f"token {status['token']}" if status["token"] else "the chain's own coin"


def _round(status: Document) -> _Rows:
    state = status["round"]
    yield "", ""
    if state is None:
        yield "Round", "none has been opened"
        return
    yield f"Round {state['round']}", state["status"]
    yield "Oracle", state["oracle"]
    for name in ("bidding", "settlement"):
        deadline = state[f"{name}_deadline"]
        left = timedelta(seconds=deadline - status["timestamp"])
        ahead = (
            f" (in {left})" if left.total_seconds() > 0 and state["status"] != "finalised" else ""
        )
        yield f"{name.capitalize()} deadline", format_time(deadline) + ahead
    for name in ("rendering", "bandwidth"):
        low, high = map(figure, state[f"{name}_price_band"])
        capacity = figure(sum(station[f"{name}_capacity"] for station in state["stations"]))
        yield name.capitalize(), f"{capacity} on offer, at a price from {low} to {high}"
    yield (
        "Terms",
        f"{len(state['stations']):,} stations, mu {state['mu']:g}, noise {state['noise']:g}",
    )
    yield "Minimum budget", state["minimum_budget_exact"]
    yield "Bids", f"{state['bids']:,}, of which {state['settled']:,} settled"
    if state["prices"]:
        yield "Prices", prices_line(state["prices"])
        yield "Revenue", state["revenue_exact"] + _standing(state)


def _account(status: Document) -> _Rows:
    account = status["account"]
    yield "", ""
    if account is None:
        yield "Account", "give --address or a key to see one"
        return
    yield "Account", account["address"]
    yield "In the market", f"{account['free_exact']} free, {account['locked_exact']} locked"
    yield "In the wallet", account["wallet_exact"]
    bid, allocation = account["bid"], account["allocation"]
    yield "Bid", _bid(bid) if bid else "none"
    if allocation and allocation["station"]:
        served = f"station {allocation['station']}: {purchase_line(allocation)}"
        yield "Allocation", served + _standing(status["round"])
    elif allocation:
        yield "Allocation", "unserved, so it pays nothing"


def _bid(bid: Document) -> str:
    rational = ("alpha", "beta", "signal_ratio", "noise_ratio")
    names = rational if bid["gamma"] is None else ("gamma",)
    tastes = (f"{name.replace('_', ' ')} {bid[name]:g}" for name in names)
    return ", ".join([f"budget {bid['budget_exact']}", *tastes])


def _standing(state: Document) -> str:
    return {"finalised": "", "expired": " (void)"}.get(state["status"], " (not final)")
