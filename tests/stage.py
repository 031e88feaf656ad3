"""A deployed market, and the commands run against it in this process."""

import json
from dataclasses import replace
from functools import cache

from click.testing import CliRunner

from edgemarket import audit, save_scenario
from edgemarket.chain.calls import Call
from edgemarket.chain.connection import open_node
from edgemarket.chain.development import move_clock
from edgemarket.chain.keys import development_key, fresh_key
from edgemarket.chain.sender import Sender
from edgemarket.cli.main import main
from edgemarket.client.bidding import signed
from edgemarket.client.relayer import relay
from edgemarket.contract.records import Bid, Order
from edgemarket.contract.units import ledger_bids
from edgemarket.contract.versions import market_at
from tests.contracts.mocks import mock
from tests.markets import random_market
from tests.nodes import faulty_proxy

PROVIDER, ORACLE, ALICE, BOB, RELAYER = range(5)
FIRST_USER = 10
PREFERENCES = ("--alpha", 32, "--beta", 12, "--signal", 5, "--interference", 1)
BID = ("bid", "--budget", 65, *PREFERENCES)
QUICK = ("--solver", "gsrap", "--poll", 0.01)
VARIABLES = "RPC CONTRACT ACCOUNT KEYSTORE PRIVATE_KEY PASSWORD CONFIRMATIONS PATIENCE MAX_FEE"
CLEAN = {f"EDGEMARKET_{name}": None for name in VARIABLES.split()}

key = cache(development_key)


def address(account):
    return key(account).address


def invoke(*arguments, code=0, **variables):
    """Run a command. `rpc="..."` sets EDGEMARKET_RPC, and so on."""
    env = CLEAN | {f"EDGEMARKET_{name.upper()}": value for name, value in variables.items()}
    done = CliRunner().invoke(main, [*map(str, arguments)], env=env, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def with_addresses(scenario):
    addresses = [address(FIRST_USER + row) for row in range(len(scenario.users))]
    return replace(scenario, users=replace(scenario.users, address=addresses))


def deployed(url, name, *arguments):
    """A mock's address, and a function that calls it."""
    interface, code = mock(name, *arguments)
    sender = Sender(open_node(url), key(RELAYER))
    where = sender.send(Call(None, code)).created
    return where, lambda *call: sender.send(Call(where, interface.call(*call)))


class Stage:
    def __init__(self, url, folder, scenario=None, token=None):
        self.url, self.folder, self.node = url, folder, open_node(url)
        self.scenario = with_addresses(scenario or random_market(12, 3, capacity=0.6))
        self.file = folder / "market.json"
        save_scenario(self.scenario, self.file)
        asset = ("--token", token) if token else ()
        self.contract = invoke("deploy", *asset, "--account", PROVIDER, rpc=url).stdout.strip()
        self.market = market_at(self.node, self.contract)

    def run(self, account, *arguments, code=0, **variables):
        usual = {"rpc": self.url, "contract": self.contract}
        usual |= {} if account is None else {"account": str(account)}
        return invoke(*arguments, code=code, **usual | variables)

    def json(self, account, *arguments, **settings):
        return json.loads(self.run(account, *arguments, "--json", **settings).stdout)

    def sender(self, account):
        return Sender(self.node, key(account))

    def open(self, *options):
        self.run(PROVIDER, "open", self.file, "--oracle", address(ORACLE), *options)
        return self

    def fill(self, bids=None):
        """Deposit for the scenario's users, and relay their bids or the ones given."""
        bids = bids or ledger_bids(self.scenario.users, self.scenario.market.noise, 18)
        market, relayer, open_round = self.market, self.sender(RELAYER), self.market.open_round()
        messages = {
            address(n): signed(market.bid_message(open_round, address(n), 0, Order(bid)), key(n))
            for n, bid in enumerate(bids, FIRST_USER)
        }
        budgets = [bid.budget for bid in bids]
        relayer.send(market.call("depositMany", list(messages), budgets, value=sum(budgets)))
        assert relay(market, relayer, open_round.number, messages).placed == len(bids)
        return self

    def close(self, deadline="bidding_deadline"):
        move_clock(self.node, getattr(self.history().state.terms, deadline))
        return self

    def history(self):
        return self.market.history(self.market.latest_round(), self.node.head())

    def events(self, name):
        return [event for event in self.market.events(self.node.head()) if event.name == name]

    def settle(self, *options, **settings):
        return self.run(ORACLE, "settle", "--scenario", self.file, *QUICK, *options, **settings)

    def outcome(self):
        """The last round's prices and allocations, once the auditor finds it final and sound."""
        report = audit(self.url, self.contract)
        assert (report.verdict, report.rounds[-1].status) == ("passed", "finalised")
        history = self.history()
        return history.state.settlement, sorted(row[:-1] for row in history.allocations)

    def through(self, fault, account, *arguments, **settings):
        """Run a command behind a faulty proxy."""
        with faulty_proxy(self.url, fault) as proxy:
            return self.run(account, *arguments, rpc=proxy, **settings)

    def free(self, account):
        """An account's free balance, in coins."""
        return self.market.balance(address(account)).free / 10**18

    def signed_bids(self, count):
        """A file of bids by funded accounts that have never bid."""
        bid, keys = Bid(10**18, 0, 0, 0, 1, 10**17, True), [fresh_key() for _ in range(count)]
        market, open_round = self.market, self.market.open_round()
        order = Order(bid, None)
        messages = [signed(market.bid_message(open_round, k.address, 0, order), k) for k in keys]
        accounts, amounts = [each.address for each in keys], [bid.budget] * count
        self.sender(BOB).send(market.call("depositMany", accounts, amounts, value=sum(amounts)))
        file = self.folder / "bids.json"
        file.write_text("".join(json.dumps(each.to_dict()) + "\n" for each in messages))
        return file
