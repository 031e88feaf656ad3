"""A bare client for the contract's tests: unlocked accounts, and a clock that stands still."""

import contextlib
import http.client
import json
import time
from typing import NamedTuple

import pytest

from edgemarket.chain.abi import Abi
from edgemarket.contract.single_round.version import EDGE_MARKET
from scripts.build_contract import PACKAGE, ROOT
from tests.contracts.mocks import mock
from tests.nodes import anvil

GAS_CAP = 2**24
STANDING_ABI = Abi(json.loads((ROOT / PACKAGE / "abi/StandingMarket.json").read_text()))


class RefusedError(Exception):
    def __init__(self, data):
        decoded = EDGE_MARKET.abi.error(data) or STANDING_ABI.error(data)
        self.name, self.fields = decoded or (None, {})
        super().__init__(decoded or data)


@contextlib.contextmanager
def refused(name, **fields):
    """Expect this custom error, with at least these fields. None stands for any other revert."""
    with pytest.raises(RefusedError) as caught:
        yield
    assert caught.value.name == name
    assert {key: caught.value.fields[key] for key in fields} == fields


class Receipt(NamedTuple):
    gas: int
    events: list
    created: str | None
    logs: list

    def named(self, name):
        return [event.fields for event in self.events if event and event.name == name]


class Chain:
    def __init__(self, transport):
        self._transport = transport
        self.accounts = [account.lower() for account in self.request("eth_accounts")]
        self.id = int(self.request("eth_chainId"), 16)

    def request(self, method, *params):
        reply = self._transport(method, list(params))
        if "revert" in reply.get("error", {}).get("message", ""):
            raise RefusedError(bytes.fromhex(reply["error"].get("data", "0x")[2:]))
        assert "error" not in reply, reply
        return reply["result"]

    def send(self, sender, to, data=b"", value=0, gas=GAS_CAP):
        call = {"from": sender, "data": "0x" + data.hex(), "value": hex(value), "gas": hex(gas)}
        call |= {"to": to} if to else {}
        self.request("eth_call", call, "latest")  # A receipt would not say why it reverted.
        transaction = self.request("eth_sendTransaction", call)
        while not (receipt := self.request("eth_getTransactionReceipt", transaction)):
            time.sleep(0.001)
        assert receipt["status"] == "0x1"
        logs = [(log["topics"], log["data"]) for log in receipt["logs"]]
        events = [EDGE_MARKET.abi.event(*log) or STANDING_ABI.event(*log) for log in logs]
        return Receipt(int(receipt["gasUsed"], 16), events, receipt["contractAddress"], logs)

    def deploy(self, abi, code):
        return Contract(self, abi, self.send(self.accounts[0], None, code).created.lower())

    def mock(self, name, *arguments):
        return self.deploy(*mock(name, *arguments))

    def balance(self, address):
        return int(self.request("eth_getBalance", address, "latest"), 16)

    def now(self):
        return int(self.request("eth_getBlockByNumber", "latest", False)["timestamp"], 16)

    def jump_to(self, moment):
        if moment > self.now():
            self.request("evm_setNextBlockTimestamp", hex(moment))
            self.request("evm_mine")


class Contract:
    def __init__(self, chain, abi, address):
        self.chain, self.abi, self.address = chain, abi, address

    def send(self, sender, function, *arguments, **options):
        data = self.abi.call(function, *arguments)
        return self.chain.send(sender, self.address, data, **options)

    def view(self, function, *arguments):
        call = {"to": self.address, "data": "0x" + self.abi.call(function, *arguments).hex()}
        answer = self.chain.request("eth_call", call, "latest")
        return self.abi.result(function, bytes.fromhex(answer[2:]))


@contextlib.contextmanager
def anvil_chain(*options):
    with (
        anvil("--balance", 10**15, "--prune-history", *options) as url,
        contextlib.closing(http.client.HTTPConnection(url.removeprefix("http://"))) as connection,
    ):

        def transport(method, params):
            request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
            body = json.dumps(request).encode()
            connection.request("POST", "/", body, {"Content-Type": "application/json"})
            return json.load(connection.getresponse())

        chain = Chain(transport)
        chain.url = url
        chain.request("anvil_setBlockTimestampInterval", 0)
        yield chain


def embedded_chain():
    from edgemarket.devchain.node import DevNode

    return Chain(DevNode(now=lambda: 1_700_000_000).request)
