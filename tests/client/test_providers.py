"""A whole round through each kind of Web3, and through each kind of address."""

import asyncio
import json
import tempfile
from decimal import Decimal
from pathlib import Path

import pytest
from web3 import (
    AsyncWeb3,
    EthereumTesterProvider,
    HTTPProvider,
    IPCProvider,
    Web3,
    WebSocketProvider,
)
from web3.middleware import SignAndSendRawMiddlewareBuilder, Web3Middleware

import edgemarket
from edgemarket import InputError, OperationError
from edgemarket.chain.connection import open_node
from edgemarket.chain.development import move_clock
from edgemarket.chain.keys import fresh_key
from tests.markets import random_market
from tests.nodes import anvil, rpc
from tests.stage import address, invoke, key

SCENARIO = random_market(3, 2, capacity=5)
BID = {"budget": 65, "alpha": 32, "beta": 12, "signal": 5, "interference": 1}


@pytest.fixture(scope="module")
def addresses():
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        socket = Path(folder) / "node.ipc"
        with anvil("--ipc", socket) as url:
            yield {"http": url, "ws": url.replace("http", "ws"), "ipc": str(socket)}


def play_a_round(w3, provider, alice, bob):
    market = edgemarket.deploy(w3, account=provider)
    opened = market.open(SCENARIO, bidding_seconds=600)
    first, second = (edgemarket.connect(w3, market.address, account=each) for each in (alice, bob))
    assert first.bid(**BID).deposited == 65
    assert first.cancel().freed == 65
    assert first.bid(**BID).deposited == 0
    assert second.deposit("40.5").free == Decimal("40.5")
    assert market.relay(second.bid(budget=40, gamma=0.3, sign=True)).placed == 1
    with pytest.raises(OperationError, match="Only the provider") as refused:
        first.open(SCENARIO)
    assert refused.value.code == "not_provider"

    move_clock(open_node(w3), opened.bidding_deadline)
    result = market.settle(SCENARIO, solver="gsrap")
    assert (result.served, edgemarket.check(result.scenario, result)) == (2, [])
    paid = first.status().account.allocation.payment
    assert float(paid) == result.payment[0] > 0
    assert first.withdraw().amount == 65 - paid
    assert set(market.audit(scenario=SCENARIO).checks.values()) == {"passed"}
    assert market.contract.functions.latestRound().call() == 1
    allocated = market.contract.events.Allocated.get_logs(from_block=market.deployment.block)
    assert {log.args.bidder for log in allocated} == {first.account, second.account}


def test_a_round_on_stock_eth_tester():
    w3 = Web3(EthereumTesterProvider())
    stranger = fresh_key()
    w3.eth.send_transaction({"to": stranger.address, "value": 100 * 10**18})
    play_a_round(w3, w3.eth.accounts[0], stranger, w3.eth.accounts[2])


@pytest.mark.parametrize("kind", ["http", "ws", "ipc"])
@pytest.mark.parametrize("given", ["address", "web3"])
def test_a_round_over_each_transport(addresses, kind, given):
    place = addresses[kind]
    if given == "web3":
        provider = {"http": HTTPProvider, "ws": WebSocketProvider, "ipc": IPCProvider}[kind](place)
        place = AsyncWeb3(provider) if kind == "ws" else Web3(provider)
    play_a_round(place, address(0), key(1), address(2))


@pytest.mark.parametrize("kind", ["ws", "ipc"])
def test_the_commands_take_those_addresses_too(addresses, kind):
    printed = invoke("demo", "--rpc", addresses[kind], "--relay", "--solver", "gsrap", "--json")
    ledger = json.loads(printed.stdout)["ledger"]
    assert ledger["audit"] == "passed"
    assert (
        "Audit passed" in invoke("audit", rpc=addresses[kind], contract=ledger["contract"]).stdout
    )


def test_a_websocket_that_the_caller_has_opened_is_used_from_a_worker_thread(addresses):
    async def deploy():
        async with AsyncWeb3(WebSocketProvider(addresses["ws"])) as w3:
            with pytest.raises(InputError, match="to_thread"):
                edgemarket.deploy(w3, account=address(0))
            market = await asyncio.to_thread(edgemarket.deploy, w3, account=address(0))
            return await w3.eth.get_code(market.address)

    assert len(asyncio.run(deploy())) > 10_000


def test_every_request_goes_through_the_callers_middleware_which_may_sign(addresses):
    methods, stranger = [], fresh_key()

    class Recorder(Web3Middleware):
        def request_processor(self, method, params):
            methods.append(method)
            return method, params

    rpc(addresses["http"], "anvil_setBalance", stranger.address, hex(10**21))
    w3 = Web3(HTTPProvider(addresses["http"]))
    w3.middleware_onion.add(SignAndSendRawMiddlewareBuilder.build(stranger))
    w3.middleware_onion.add(Recorder)
    market = edgemarket.deploy(w3, account=stranger.address)
    market.open(SCENARIO)
    market.bid(**BID)
    assert market.audit().rounds[0].allocations[0].user == stranger.address
    assert {"eth_sendTransaction", "eth_call", "eth_getLogs"} <= set(methods)
    assert market.contract.w3 is w3
    with pytest.raises(OperationError, match="LocalAccount") as refused:
        market.bid(**BID, sign=True)
    assert refused.value.code == "cannot_sign"


def test_demo_and_audit_take_a_web3():
    w3 = Web3(EthereumTesterProvider())
    result = edgemarket.demo(SCENARIO, rpc=w3, solver="gsrap")
    assert edgemarket.audit(w3, result.contract).verdict == result.audit.verdict == "passed"


def test_a_websocket_is_opened_again_after_its_node_restarts():
    with anvil() as url:
        node = open_node(url.replace("http", "ws"))
        assert node.head() == 0
    with anvil(port=url.rpartition(":")[2]) as url:
        rpc(url, "anvil_mine", 3)
        assert node.head() == 3
