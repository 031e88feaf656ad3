"""A market driven through the contract's own calls, and a node that lies about it."""

from dataclasses import replace
from functools import cache

import numpy as np

from edgemarket import solve
from edgemarket.audit.auditor import audit_market
from edgemarket.chain.addresses import ZERO_ADDRESS
from edgemarket.chain.keys import development_key
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Sender
from edgemarket.contract import units
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Settlement
from edgemarket.contract.single_round.market import SingleRoundMarket
from edgemarket.contract.single_round.version import (
    EDGE_MARKET,
)
from edgemarket.contract.versions import deploy_market
from edgemarket.devchain.node import DevNode
from edgemarket.oracle.input_hash import Settings, input_hash
from edgemarket.oracle.inputs import round_scenario
from tests.contracts.structs import Allocation
from tests.markets import random_market

SETTINGS = Settings("gsrap")


class World:
    """Account 0 is provider and oracle; the next eight are the scenario's users."""

    def __init__(self, transport=None, capacity=0.2):
        self.transport = transport or DevNode().request
        self.node = Node(self.transport)
        self.provider, *self.users = (Sender(self.node, development_key(n)) for n in range(9))
        market = random_market(8, 3, capacity=capacity)
        addresses = [user.address for user in self.users]
        self.scenario = replace(market, users=replace(market.users, address=addresses))
        self.round = 0

    def deploy(self, token=ZERO_ADDRESS):
        self.market, _ = deploy_market(self.provider, token)
        self.bids = units.ledger_bids(self.scenario.users, 0.35, self.market.decimals)
        return self

    def send(self, sender, function, *arguments, value=0):
        return self.market.send(sender, self.market.call(function, *arguments, value=value))

    def open(self):
        self.round += 1
        now = self.node.now()
        self.terms = units.ledger_terms(
            self.scenario,
            oracle=self.provider.address,
            bidding_deadline=now + 10_000,
            settlement_deadline=now + 20_000,
        )
        capacities = units.ledger_capacities(self.scenario.stations)
        self.send(self.provider, "open", self.round, self.terms, capacities)

    def bid(self, user, **changes):
        bid = self.bids[user]._replace(**changes)
        value = bid.budget if self.market.token == ZERO_ADDRESS else 0
        self.send(self.users[user], "placeBid", self.round, bid, value=value)

    def bid_all(self):
        for user in range(len(self.users)):
            self.bid(user)

    def settle(self, *, only=None, choose=lambda stations: stations, with_file=True):
        """Settle in chunks of four and finalise; or settle `only` so many bids."""
        self.node.request("evm_mine", self.terms.bidding_deadline)
        history = self.market.history(self.round, self.node.head())
        market = round_scenario(history, self.market.decimals, self.scenario if with_file else None)
        result = solve(market, SETTINGS.solver)
        prices = units.ledger_prices(result.prices, self.terms)
        stations = choose(np.array(result.assignment) + 1).tolist()
        rows = [
            Allocation(bidder, station, self._payment(bid, prices) if station else 0, bid)
            for (bidder, (bid, *_)), station in zip(history.bids.items(), stations, strict=True)
        ][:only]
        head = (
            self.round,
            history.state.bid_digest,
            Settlement(*prices, input_hash(history, market, SETTINGS)),
        )
        for first in range(0, max(1, len(rows)), 4):
            self.send(self.provider, "settle", *head, rows[first : first + 4])
        if only is None:
            self.send(self.provider, "finalise", self.round)
        return result

    def _payment(self, bid, prices):
        return quote(bid, self.terms.mu, *prices, self.market.decimals).payment

    def audit(self, lie=None, **options):
        """`lie(method, params, result)` gives the result that the auditor sees."""

        def transport(method, params):
            reply = self.transport(method, params)
            if lie and "result" in reply:
                return {"result": lie(method, params, reply["result"])}
            return reply

        return audit_market(SingleRoundMarket(Node(transport), self.market.address), **options)

    def audit_logs(self, change, **options):
        """Audit logs that `change` edits in place."""

        def lie(method, params, result):
            if method == "eth_getLogs":
                change(result)
            return result

        return self.audit(lie, **options)


@cache
def settled_world():
    """One finalised round with a replaced bid, a cancelled one and a withdrawal. Do not change."""
    world = World().deploy()
    world.open()
    world.bid(0, alpha=20 * 10**18)
    world.bid_all()
    world.send(world.users[7], "cancelBid", 1)
    world.result = world.settle()
    world.send(world.users[7], "withdraw", world.users[7].address, 10**18)
    return world


def named(logs, event, user=None):
    """The logs of an event; with `user`, only those about that address."""
    return [
        log
        for log in logs
        if log["topics"][0] == EDGE_MARKET.abi.topic(event)
        and (user is None or log["topics"][-1].endswith(user[2:].lower()))
    ]


def with_word(data, index, change):
    """Hexadecimal data with one of its 32-byte words changed."""
    start = 2 + 64 * index
    return f"{data[:start]}{change(int(data[start : start + 64], 16)):064x}{data[start + 64 :]}"


def overcharge(user):
    """A change to the logs: this user's payment is one smallest unit more."""

    def change(logs):
        (log,) = named(logs, "Allocated", user)
        log["data"] = with_word(log["data"], 3, lambda payment: payment + 1)

    return change
