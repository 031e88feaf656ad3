"""A standing market in a small town, on an anvil whose clock moves only when told."""

import math
from dataclasses import replace

import edgemarket
from edgemarket import Market, Scenario, Stations, Users
from edgemarket.chain.connection import open_node
from edgemarket.contract.versions import market_at
from tests.nodes import rpc
from tests.stage import address, invoke, key

PROVIDER, OPERATOR, ALICE, BOB, CAROL, RELAYER = range(6)
PERIOD, LEAD = 600, 400
BID = {"budget": 65, "alpha": 32, "beta": 12, "signal": 5, "interference": 1}
SPLIT = {"budget": 10, "gamma": 0.5}  # It pays its whole budget at any prices.
WEST, BETWEEN, EAST = (50.0, 8.0), (50.0, 8.01), (50.0, 8.2)

# "west" and "middle" overlap, and "east" is 13 km from both.
TOWN = Scenario(
    Market(4, 0.35, (20, 60), (10, 40), 3, 1.5, rendering_unit="TFLOPS", bandwidth_unit="MHz"),
    Stations(
        ["west", "middle", "east"],
        rendering_capacity=[3, 3, 3],
        bandwidth_capacity=[9, 9, 9],
        rendering_cost=[10, 12, 1],
        bandwidth_cost=[5, 6, 1],
        latitude=[50, 50, 50],
        longitude=[8.0, 8.02, 8.2],
        radius_km=[1, 1, 1],
    ),
    Users([], [], [], [], [], []),
)


def changed(scenario=TOWN, table="stations", **columns):
    return replace(scenario, **{table: replace(getattr(scenario, table), **columns)})


def with_users(**places):
    """The town, whose provider knows where these accounts are."""
    accounts, count = [globals()[name.upper()] for name in places], len(places)
    latitude, longitude = zip(*(place or (math.nan,) * 2 for place in places.values()), strict=True)
    ones = [[1] * count] * 5
    users = Users(list(places), *ones, (), latitude, longitude, [*map(address, accounts)])
    return replace(TOWN, users=users)


class Town:
    def __init__(self, url, scenario=TOWN, token=None):
        rpc(url, "anvil_setBlockTimestampInterval", 0)
        self.url, self.scenario = url, scenario
        schedule = {"period": PERIOD, "lead": LEAD, "operator": address(OPERATOR)}
        self.provider = edgemarket.deploy(url, account=key(PROVIDER), token=token, **schedule)
        self.address = self.provider.address
        self.market = market_at(open_node(url), self.address)
        self.operator, self.alice, self.bob, self.carol, self.relayer = map(
            self.client, range(1, 6)
        )
        self.operator.open(scenario)

    def client(self, account, url=None, **settings):
        signer = key(account) if isinstance(account, int) else account
        return edgemarket.connect(url or self.url, self.address, account=signer, **settings)

    def run(self, account, *arguments, code=0):
        place = {"rpc": self.url, "contract": self.address, "account": str(account)}
        return invoke(*arguments, code=code, **place)

    @property
    def round(self):
        return self.market.current_round()

    def jump(self, moment):
        rpc(self.url, "evm_setNextBlockTimestamp", moment)
        rpc(self.url, "evm_mine")

    def close(self):
        self.jump(self.market.clock.close_of(self.round))
        return self

    def void(self):
        self.jump(self.market.clock.start_of(self.round))

    def settle(self, scenario=None, **options):
        return self.operator.settle(scenario or self.scenario, **{"poll": 0.01} | options)

    def play(self, scenario=None, **options):
        """Close the open round and settle it. Returns each served account's station."""
        result = self.close().settle(scenario, **options)
        assert edgemarket.check(result.scenario, result) == []
        rows = result.to_dict()["allocations"]
        accounts = {address(account): account for account in range(30)}
        return {
            accounts.get(row["user"], row["user"]): row["station"] for row in rows if row["station"]
        }

    def audit(self, **options):
        report = self.provider.audit(**options)
        assert report.verdict == "passed", [report.findings, [r.findings for r in report.rounds]]
        return report
