"""Measure gas from receipts on the embedded chain, and write the tables in docs/gas.md."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from eth_account import Account
from eth_hash.auto import keccak

from edgemarket.chain.calls import Call
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.client.bidding import signed
from edgemarket.contract import units
from edgemarket.contract.market import Chunk
from edgemarket.contract.messages import Message
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import (
    Allocation,
    Bid,
    Capacity,
    Listing,
    Order,
    Settlement,
    Site,
    Terms,
)
from edgemarket.contract.standing.listing import pieces_of
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.contract.standing.packing import pack_capacities
from edgemarket.contract.standing.version import StandingTerms
from edgemarket.contract.versions import deploy_market
from edgemarket.devchain.node import DevNode
from edgemarket.model.parties import Users

PAGE = Path(__file__).resolve().parents[1] / "docs" / "gas.md"
USERS, STATIONS = 100, 10
OWN_BID = "Own bid transaction, a user"
RELAYED_BID = "Relayed bid, a user"
SETTLEMENT = "Settlement and finalising, a user"
STEADY_ROUND = f"A whole round of {USERS} users, a served user"

_ONE = 10**18
_PRICES = Settlement(40_712_345_678_901_234_567, 23_212_345_678_901_234_567, keccak(b"inputs"))
_BANDS = (16 * _ONE, 150 * _ONE, 9 * _ONE, 90 * _ONE)
_CAPACITIES = [Capacity(10**11, 10**11)] * STATIONS
_HEADINGS = ("First time", "Later", "Bytes of calldata")
_TABLE = re.compile(r"^\| Step \|.*\n(?:\|.*\n)+", re.MULTILINE)

# For each step, its gas the first time and later. StandingMarket's also has its bytes of calldata.
Table = dict[str, list[int]]


def _party(node: Node, name: str) -> Sender:
    key = Account.from_key(keccak(name.encode()))
    node.request("anvil_setBalance", key.address, hex(10**6 * _ONE))
    return Sender(node, key, estimates=False)


class _Market:
    """An EdgeMarket in the native coin, whose users all bid one way."""

    def __init__(self, node: Node, name: str) -> None:
        self.node = node
        self.provider, *self.users = (_party(node, f"{name} {n}") for n in range(USERS + 1))
        self.market, self.deployment = deploy_market(self.provider)
        self.round = 0
        self.bids: list[Bid] = []

    def send(self, party: Sender, function: str, *arguments: Any, value: int = 0) -> Receipt:
        return party.send(self.market.call(function, *arguments, value=value))

    def fund(self) -> int:
        addresses, amount = [user.address for user in self.users], 1000 * _ONE
        call = ("depositMany", addresses, [amount] * USERS)
        return self.send(self.provider, *call, value=amount * USERS).gas // USERS

    def open(self) -> int:
        self.round += 1
        self.bids = _fresh_bids(self.round)
        now = self.node.block().timestamp
        terms = Terms(now + 3600, now + 7200, 1, self.provider.address, 4 * _ONE, *_BANDS, 10**45)
        return self.send(self.provider, "open", self.round, terms, _CAPACITIES).gas

    def place(self) -> int:
        pairs = zip(self.users, self.bids, strict=True)
        return sum(self.send(user, "placeBid", self.round, bid).gas for user, bid in pairs) // USERS

    def relay(self) -> int:
        market, open_round = self.market, self.market.open_round()
        batch = [
            signed(market.bid_message(open_round, user.address, 0, Order(bid)), user.signer)
            for user, bid in zip(self.users, self.bids, strict=True)
        ]
        return self.provider.send(market.relay_call(self.round, batch)).gas // USERS

    def settle(self) -> int:
        history = self.market.history(self.round, self.node.head())
        terms = history.state.terms
        self.node.request("evm_setNextBlockTimestamp", hex(terms.bidding_deadline))
        allocations = [
            Allocation(
                bidder, 1 + row * STATIONS // USERS, *quote(bid, terms.mu, *_PRICES.prices, 18)
            )
            for row, (bidder, bid) in enumerate(zip(history.bids, self.bids, strict=True))
        ]
        gas = self.provider.send(self.market.settle_call(history, _PRICES, Chunk(allocations))).gas
        return (gas + self.send(self.provider, "finalise", self.round).gas) // USERS


class _Standing:
    """A StandingMarket in the native coin, which notes what each step costs in `table`."""

    def __init__(self, node: Node) -> None:
        self.node = node
        parties = (_party(node, f"standing {n}") for n in range(USERS + 2))
        self.provider, self.loner, *self.users = parties
        market, deployment = deploy_market(self.provider, period=3600)
        assert isinstance(market, StandingMarket)
        self.market = market
        self.table: Table = {"Deployment": [deployment.gas]}

    def note(self, step: str, party: Sender, *calls: Call, among: int = 1) -> None:
        receipts = [party.send(call) for call in calls]
        assert not any(map(self.market.skipped_in, receipts))
        gas = sum(receipt.gas for receipt in receipts) // among
        size = -(-sum(len(call.data) for call in calls) // among)
        self.table[step] = [self.table.get(step, [gas])[0], gas, size]

    def publish(self) -> None:
        sites = (Site(f"site-{n}", -37.8136 + n / 1000, 144.9631, 0.5) for n in range(STATIONS))
        (piece,) = pieces_of(Listing(tuple(sites), "TFLOPS", "MHz"))
        terms = StandingTerms(1, STATIONS, 4 * _ONE, *_BANDS, 10**45, piece.digest)
        call = self.market.call
        calls = call("list", *piece), call("open", terms, pack_capacities(_CAPACITIES))
        self.note(f"Listing {STATIONS} stations and publishing terms", self.provider, *calls)

    def resize(self) -> None:
        call = self.market.call("setCapacities", pack_capacities(_CAPACITIES))
        self.note("Changing their capacities", self.provider, call)

    def fund(self) -> None:
        addresses, amount = [user.address for user in self.users], 1000 * _ONE
        call = self.market.call("depositMany", addresses, [amount] * USERS, value=amount * USERS)
        self.note("Deposit in a batch, a user", self.provider, call, among=USERS)

    def come_and_go(self) -> None:
        """One user, who sends its own transactions."""
        market, user, amount = self.market, self.loner, 1000 * _ONE
        self.note("Deposit", user, market.call("deposit", user.address, amount, value=amount))
        self.note("Own bid", user, market.bid_call(market.open_round(), self._orders()[1]))
        self.note("Own cancellation", user, market.call("cancelBid"))
        self.note("Own withdrawal", user, market.call("withdraw", user.address, _ONE))

    def relay_bids(self, nonce: int) -> None:
        open_round = self.market.open_round()
        messages = [
            self.market.bid_message(open_round, user.address, nonce, order)
            for user, order in zip(self.users, self._orders(), strict=True)
        ]
        self._relay(RELAYED_BID, messages)

    def relay_leaving(self) -> None:
        market, addresses = self.market, [user.address for user in self.users]
        self._relay("Relayed cancellation, a user", list(map(market.cancel_message, addresses)))
        withdrawals = [market.withdrawal_message(each, each, _ONE) for each in addresses]
        self._relay("Relayed withdrawal, a user", withdrawals)

    def settle(self, step: str, served: int) -> None:
        number = self.market.view("openRound")
        closing = self.market.view("genesis") + number * self.market.view("period")
        self.node.request("evm_setNextBlockTimestamp", hex(closing))
        self.node.request("evm_mine")
        allocations = [
            Allocation(user.address.lower(), 1 + row * STATIONS // USERS)
            for row, user in enumerate(self.users[:served])
        ]
        history = self.market.history(number, self.node.head())
        call = self.market.settle_call(history, _PRICES, Chunk(allocations, is_last=True))
        self.note(step, self.provider, call, among=served)

    def _orders(self) -> list[Order]:
        """Each user accepts three stations, and the second of them serves it."""
        return [
            Order(
                bid,
                stations=tuple(1 + (row * STATIONS // USERS + n) % STATIONS for n in (-1, 0, 1)),
                allowance=500 * _ONE,
            )
            for row, bid in enumerate(_fresh_bids(1))
        ]

    def _relay(self, step: str, messages: list[Message]) -> None:
        batch = [signed(each, user.signer) for each, user in zip(messages, self.users, strict=True)]
        self.note(step, self.provider, self.market.relay_call(0, batch), among=USERS)


def _fresh_bids(seed: int) -> list[Bid]:
    """The paper's users, drawn anew for each round and not rounded, which costs the most gas."""
    draw = np.random.default_rng(seed).uniform
    ranges = ((30, 100), (30, 35), (10, 15), (4, 6), (0.9, 1.1))
    gamma = np.where(np.arange(USERS) % 5 == 0, draw(0, 1, USERS), np.nan)
    columns = [draw(low, high, USERS) for low, high in ranges]
    budget, alpha, beta, signal, interference = columns
    users = Users([str(n) for n in range(USERS)], budget, alpha, beta, signal, interference, gamma)
    return units.ledger_bids(users, 0.35, 18)


def measure_single_rounds(node: Node) -> Table:
    """Run two rounds of own bids and two of relayed ones, on a development node."""
    own, relayed = _Market(node, "own"), _Market(node, "relayed")
    own.fund()
    table: Table = {
        "Deployment": [own.deployment.gas],
        "Deposit in a batch, a user": [relayed.fund(), relayed.fund()],
    }
    newcomer = relayed.provider
    for _ in range(2):
        steps = {
            "Deposit": own.send(newcomer, "deposit", newcomer.address, _ONE, value=_ONE).gas,
            f"Opening a round of {STATIONS} stations": own.open(),
            OWN_BID: own.place(),
            SETTLEMENT: own.settle(),
            "Withdrawal": own.send(own.users[0], "withdraw", own.users[0].address, _ONE).gas,
        }
        relayed.open()
        steps[RELAYED_BID] = relayed.relay()
        relayed.settle()
        for step, gas in steps.items():
            table.setdefault(step, []).append(gas)
    return table


def measure_standing(node: Node) -> Table:
    """Twice over, users arrive, are served for two rounds, and leave."""
    market = _Standing(node)
    for nonce in (0, 101):
        market.publish()
        market.fund()
        market.come_and_go()
        market.relay_bids(nonce)
        market.settle(STEADY_ROUND, USERS)
        market.settle(STEADY_ROUND, USERS)
        market.settle("A whole round that serves one user", 1)
        market.resize()
        market.relay_leaving()
    return market.table


# In the order of the page's tables.
MEASURES = {"EdgeMarket": measure_single_rounds, "StandingMarket": measure_standing}


def published() -> dict[str, Table]:
    """Each contract's table as it stands in the docs."""
    tables = _TABLE.findall(PAGE.read_text(encoding="utf-8"))
    return dict(zip(MEASURES, map(_parsed, tables), strict=True))


def _parsed(text: str) -> Table:
    rows = ([cell.strip() for cell in row.strip("|").split("|")] for row in text.splitlines()[2:])
    return {step: [int(cell.replace(",", "")) for cell in rest if cell] for step, *rest in rows}


def _written(table: Table) -> str:
    width = max(map(len, table.values()))
    lines = [f"| Step | {' | '.join(_HEADINGS[:width])} |", "|---|" + "--:|" * width]
    for step, figures in table.items():
        cells = [f"{figure:,}" for figure in figures] + [""] * (width - len(figures))
        lines.append(f"| {step} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def main() -> None:
    tables = [_written(measure(Node(DevNode().request))) for measure in MEASURES.values()]
    print(*tables, sep="\n", end="")
    page = _TABLE.sub(lambda _: tables.pop(0), PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
