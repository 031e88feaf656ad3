"""`edgemarket serve` in a process of its own, on an anvil whose clock moves only when told."""

import contextlib
import tempfile
from pathlib import Path

from eth_account import Account

import edgemarket
from tests.nodes import anvil, rpc
from tests.service.page_support import Wallet
from tests.service.support import eventually, serve
from tests.stage import key
from tests.standing.town import BID, TOWN

PERIOD = 4  # The page then asks for news every second.


class ServedTown:
    """The town's market and its server. `asset` makes a token on the node, such as `Usdc`."""

    def __init__(self, stack, asset=None, *options):
        self.node = stack.enter_context(anvil())
        rpc(self.node, "anvil_setBlockTimestampInterval", 0)
        self.token = asset(self.node) if asset else None
        token = self.token.address if asset else None
        self.provider = edgemarket.deploy(self.node, account=key(0), token=token, period=PERIOD)
        self.provider.open(TOWN)
        file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "town.json"
        edgemarket.save_scenario(TOWN, file)
        place = "--rpc", self.node, "--contract", self.provider.address, "--account", 0
        self.server = stack.enter_context(serve(file, *place, "--solver", "gsrap", *options))
        self.url, self.get = self.server.url, self.server.get

    def wallet(self, coins=10_000, **options):
        """A new user's wallet, with this much of the chain's own coin."""
        account = Account.create()
        rpc(self.node, "anvil_setBalance", account.address, hex(coins * 10**18))
        return Wallet(self.node, account, **options)

    def client(self, wallet):
        return edgemarket.connect(self.node, self.provider.address, account=wallet.account)

    def bidder(self, **terms):
        """The wallet of a user whose bid already stands."""
        wallet = self.wallet()
        self.client(wallet).bid(**BID | {"allowance": 1000, "station": "east"} | terms)
        return wallet

    def account(self, wallet):
        """The user's account, read from the chain without the server."""
        return self.provider.status(address=wallet.account.address).account

    def skip(self, rounds=1):
        now = int(rpc(self.node, "eth_getBlockByNumber", "latest", False)["timestamp"], 16)
        rpc(self.node, "evm_setNextBlockTimestamp", now + rounds * PERIOD)
        rpc(self.node, "evm_mine")

    def play(self):
        """Close the open round, and wait until the server has settled it."""
        number = self.provider.contract.functions.openRound().call()
        self.skip()
        eventually(lambda: self.get("market")["last_finalised_round"] == number)
        return number

    def publish(self, scenario):
        """Publish other terms, and wait until the server has seen them."""
        before = self.get("market")["terms"]["hash"]
        self.provider.open(scenario)
        eventually(lambda: self.get("market")["terms"]["hash"] != before)

    @contextlib.contextmanager
    def without_blocks(self):
        """Keep transactions waiting. Yields a function that says whether one is."""
        rpc(self.node, "evm_setAutomine", False)
        try:
            yield lambda: int(rpc(self.node, "txpool_status")["pending"], 16)
        finally:
            rpc(self.node, "evm_setAutomine", True)
            rpc(self.node, "evm_mine")


@contextlib.contextmanager
def served_town(asset=None, *options):
    with contextlib.ExitStack() as stack:
        yield ServedTown(stack, asset, *options)
