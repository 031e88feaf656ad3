"""Measure gas from receipts on the embedded chain, and write the table in docs/gas.md."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from eth_account import Account
from eth_hash.auto import keccak

from edgemarket.chain.node import Node
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.client.bidding import signed
from edgemarket.contract import units
from edgemarket.contract.market import Chunk
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Allocation, Bid, Capacity, Order, Settlement, Terms
from edgemarket.contract.versions import deploy_market
from edgemarket.devchain.node import DevNode
from edgemarket.model.parties import Users

PAGE = Path(__file__).resolve().parents[1] / "docs" / "gas.md"
USERS, STATIONS = 100, 10
OWN_BID = "Own bid transaction, a user"
RELAYED_BID = "Relayed bid, a user"
SETTLEMENT = "Settlement and finalising, a user"

_ONE = 10**18
_PRICES = Settlement(40_712_345_678_901_234_567, 23_212_345_678_901_234_567, keccak(b"inputs"))
_TABLE = re.compile(r"^\| Step \|.*\n(?:\|.*\n)+", re.MULTILINE)

# For each step, its gas the first time and later.
Table = dict[str, list[int]]


class _Market:
    """A market in the native coin, whose users all bid one way."""

    def __init__(self, node: Node, name: str) -> None:
        self.node = node
        self.provider, *self.users = (self._party(f"{name} {n}") for n in range(USERS + 1))
        self.market, self.deployment = deploy_market(self.provider)
        self.round = 0
        self.bids: list[Bid] = []

    def _party(self, name: str) -> Sender:
        key = Account.from_key(keccak(name.encode()))
        self.node.request("anvil_setBalance", key.address, hex(10**6 * _ONE))
        return Sender(self.node, key, estimates=False)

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
        bands = (16 * _ONE, 150 * _ONE, 9 * _ONE, 90 * _ONE)
        terms = Terms(now + 3600, now + 7200, 1, self.provider.address, 4 * _ONE, *bands, 10**45)
        capacities = [Capacity(10**11, 10**11)] * STATIONS
        return self.send(self.provider, "open", self.round, terms, capacities).gas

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


def _fresh_bids(seed: int) -> list[Bid]:
    """The paper's users, drawn anew for each round and not rounded, which costs the most gas."""
    draw = np.random.default_rng(seed).uniform
    ranges = ((30, 100), (30, 35), (10, 15), (4, 6), (0.9, 1.1))
    gamma = np.where(np.arange(USERS) % 5 == 0, draw(0, 1, USERS), np.nan)
    columns = [draw(low, high, USERS) for low, high in ranges]
    budget, alpha, beta, signal, interference = columns
    users = Users([str(n) for n in range(USERS)], budget, alpha, beta, signal, interference, gamma)
    return units.ledger_bids(users, 0.35, 18)


def measure(node: Node) -> Table:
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


def published() -> Table:
    """The table as it stands in the docs."""
    rows = _TABLE.findall(PAGE.read_text(encoding="utf-8"))[0].splitlines()[2:]
    cells = ([cell.strip() for cell in row.strip("|").split("|")] for row in rows)
    return {step: [int(gas.replace(",", "")) for gas in rest if gas] for step, *rest in cells}


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join([*cells, ''][:3])} |\n"


def main() -> None:
    rows = [_row(["Step", "First time", "Later"]), "|---|--:|--:|\n"]
    for step, figures in measure(Node(DevNode().request)).items():
        rows.append(_row([step, *(f"{gas:,}" for gas in figures)]))
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(_TABLE.sub("".join(rows), page, count=1), encoding="utf-8")
    print(*rows, sep="", end="")


if __name__ == "__main__":
    main()
