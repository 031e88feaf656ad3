"""A deployed market, and the commands run against it in this process."""

import json
from dataclasses import replace
from functools import cache

from click.testing import CliRunner

from edgemarket import audit, save_scenario
from edgemarket.chain.calls import Call
from edgemarket.chain.connection import connect
from edgemarket.chain.development import move_clock
from edgemarket.chain.keys import development_key
from edgemarket.chain.sender import Sender
from edgemarket.cli.main import main
from edgemarket.client.bidder import Offer, sign
from edgemarket.client.relayer import Signed, relay
from edgemarket.contract.binding import Ledger
from edgemarket.contract.history import read_history
from edgemarket.contract.units import ledger_bids
from tests.contracts.mocks import mock
from tests.markets import random_market

PROVIDER, ORACLE, ALICE, BOB, RELAYER = range(5)
FIRST_USER = 10
TASTES = ("--alpha", 32, "--beta", 12, "--signal", 5, "--interference", 1)
BID = ("bid", "--budget", 65, *TASTES)
QUICK = ("--solver", "gsrap", "--poll", 0.01)
VARIABLES = "RPC CONTRACT ACCOUNT KEYSTORE PRIVATE_KEY PASSWORD CONFIRMATIONS PATIENCE"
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
    sender = Sender(connect(url), key(RELAYER))
    where = sender.send(Call(None, code)).created
    return where, lambda *call: sender.send(Call(where, interface.call(*call)))


class Stage:
    def __init__(self, url, folder, scenario=None, token=None):
        self.url, self.folder, self.node = url, folder, connect(url)
        self.scenario = with_addresses(scenario or random_market(12, 3, capacity=0.6))
        self.file = folder / "market.json"
        save_scenario(self.scenario, self.file)
        asset = ("--token", token) if token else ()
        self.contract = invoke("deploy", *asset, "--account", PROVIDER, rpc=url).stdout.strip()
        self.ledger = Ledger.at(self.node, self.contract)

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
        offer, signed = Offer.read(self.ledger), []
        for account, bid in enumerate(bids, FIRST_USER):
            message = offer.message(address(account), 0, bid)
            signed.append(Signed("", message, sign(key(account), message)))
        deposits = [each.message.bidder for each in signed], [bid.budget for bid in bids]
        self.ledger.transact(self.sender(RELAYER), "depositMany", *deposits, value=sum(deposits[1]))
        assert relay(self.ledger, self.sender(RELAYER), offer, signed).placed == len(bids)
        return self

    def close(self, deadline="bidding_deadline"):
        move_clock(self.node, getattr(self.history().state.terms, deadline))
        return self

    def history(self):
        return read_history(self.ledger, self.ledger.latest_round(), self.node.head())

    def settle(self, *options, **settings):
        return self.run(ORACLE, "settle", "--scenario", self.file, *QUICK, *options, **settings)

    def outcome(self):
        """The last round's prices and allocations, once the auditor finds it final and sound."""
        report = audit(self.url, self.contract)
        assert (report.verdict, report.rounds[-1].status) == ("passed", "finalised")
        history = self.history()
        return history.state.settlement, sorted(row[:-1] for row in history.allocations)
