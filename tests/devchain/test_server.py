import http.client
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from web3 import Web3
from web3.exceptions import ContractCustomError

from edgemarket import OperationError, audit
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.server import MAX_BODY_BYTES, serving
from tests.audit.world import World
from tests.devchain import support
from tests.devchain.support import ALICE, ALICE_KEY, BOB, word
from tests.nodes import cast, rpc


@pytest.fixture(scope="module")
def url():
    with serving(DevNode(), 0) as url:
        yield url


def post(url, body, headers=None, method="POST"):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        data = body if isinstance(body, bytes) else json.dumps(body)
        connection.request(method, "/", data, headers or {})
        response = connection.getresponse()
        return response.status, json.loads(response.read() or "null")


def test_cast_deploys_sends_and_reads(url):
    options = ("--rpc-url", url, "--private-key", ALICE_KEY, "--json")
    made = json.loads(cast("send", *options, "--create", support.deployment(support.RECORDER)))
    address = made["contractAddress"]
    assert json.loads(cast("send", *options, address, word(42)))["status"] == "0x1"
    assert cast("storage", address, 0, "--rpc-url", url) == word(42)
    logs = cast("logs", "--from-block", 0, "--address", address, "--rpc-url", url, "--json")
    assert [log["topics"] for log in json.loads(logs)] == [[word(42), word(ALICE)]]
    block = cast("block", int(made["blockNumber"], 16), "--raw", "--rpc-url", url)
    assert cast("keccak", block) == made["blockHash"]


def test_cast_sends_a_bid_that_the_audit_then_finds():
    chain = DevNode()
    world = World(chain.request).deploy()
    world.open()
    with serving(chain, 0) as url:
        market = (world.market.address, "--rpc-url", url)
        assert cast("call", *market, "latestRound()(uint256)") == "1"
        cast(
            *("send", *market, "--private-key", ALICE_KEY, "--value", "65ether"),
            f"placeBid(uint256,({'uint256,' * 6}bool))",
            *(1, "(65e18,32e18,12e18,5e18,0.35e18,0,false)"),
        )
        (row,) = audit(url, world.market.address).rounds[0].allocations
    assert (row.user.lower(), row.budget, row.alpha) == (ALICE, 65, 32)


def test_web3_sees_a_custom_error_as_it_does_on_a_real_node(url):
    eth = Web3(Web3.HTTPProvider(url)).eth
    sent = eth.send_transaction(
        {"from": eth.accounts[0], "data": support.deployment(support.REVERTER)}
    )
    reverter = eth.wait_for_transaction_receipt(sent)["contractAddress"]
    with pytest.raises(ContractCustomError, match="0xdeadbeef"):
        eth.call({"to": reverter, "data": "0xdeadbeef"})


def test_several_clients_are_served_at_once_while_another_stalls(url):
    payee = "0x" + "cd" * 20
    transfer = {"from": BOB, "to": payee, "value": "0x1"}
    with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as stalled:
        stalled.request("POST", "/", b"{", {"Content-Length": "99"})
        with ThreadPoolExecutor(8) as pool:
            sent = set(pool.map(lambda _: rpc(url, "eth_sendTransaction", transfer), range(40)))
    assert len(sent) == int(rpc(url, "eth_getBalance", payee, "latest"), 16) == 40


def test_a_batch_is_answered_request_by_request_but_for_notifications(url):
    batch = [
        {"id": "a", "method": "eth_chainId"},
        {"method": "eth_chainId"},
        {"id": 2, "method": "eth_nothing"},
        7,
    ]
    first, second, third = post(url, batch)[1]
    assert first == {"jsonrpc": "2.0", "id": "a", "result": "0x7a69"}
    assert (second["id"], second["error"]["code"]) == (2, -32601)
    assert (third["id"], third["error"]["code"]) == (None, -32600)


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (b"", -32700),
        (b"{nonsense", -32700),
        (b"\xff\xfe", -32700),
        pytest.param(b"[" * 500_000, -32700, id="nested"),
        ([], -32600),
        pytest.param([{}] * 1001, -32600, id="long batch"),
        ({"id": 1, "method": 5}, -32600),
        ({"id": 1, "method": "eth_chainId", "params": {"a": 1}}, -32602),
        ({"id": 1, "method": "eth_getBalance", "params": ["[" * 200]}, -32602),
    ],
)
def test_a_malformed_request_gets_an_error_and_the_server_goes_on(url, body, code):
    assert post(url, body)[1]["error"]["code"] == code
    assert rpc(url, "eth_chainId") == "0x7a69"


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://page.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example:8545"}, 403),
        ({"Host": "localhost.rebound.example"}, 403),
        ({"Content-Length": str(MAX_BODY_BYTES + 1)}, 413),
        ({"Content-Length": "-1"}, 411),
    ],
)
def test_web_pages_and_oversized_requests_cannot_spend(url, headers, status):
    nonce = rpc(url, "eth_getTransactionCount", ALICE, "latest")
    spend = {"id": 1, "method": "eth_sendTransaction", "params": [{"from": ALICE, "to": BOB}]}
    assert post(url, spend, headers)[0] == status
    assert rpc(url, "eth_getTransactionCount", ALICE, "latest") == nonce
    assert "result" in post(url, spend, {"Host": "localhost:8545"})[1]


def test_a_browser_that_opens_the_url_is_told_what_it_is(url):
    status, reply = post(url, b"", method="GET")
    assert (status, "JSON-RPC" in reply["error"]["message"]) == (405, True)


def test_the_latest_block_follows_the_clock_with_no_transaction():
    clock = [int(time.time())]
    with serving(DevNode(now=lambda: clock[0]), 0) as url:
        clock[0] += 3600
        latest = rpc(url, "eth_getBlockByNumber", "latest", False)
    assert (latest["number"], latest["timestamp"]) == ("0x1", hex(clock[0]))


def test_a_busy_port_is_refused_with_the_fix(url):
    busy = pytest.raises(OperationError, match=r"another program.*`port`")
    with busy, serving(DevNode(), urlsplit(url).port):
        pass
