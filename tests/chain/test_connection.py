import json
import socket
import time

import pytest

from edgemarket import InputError, OperationError
from edgemarket.chain import connection
from edgemarket.chain.connection import open_node
from edgemarket.chain.logs import read_logs
from edgemarket.chain.node import RpcError
from tests.nodes import Exchange, anvil, faulty_proxy, rpc

SECRET = "s3cr3t-access-key"


@pytest.fixture(scope="module")
def url():
    with anvil() as url:
        yield url


@pytest.fixture
def pauses(monkeypatch):
    """The seconds that the client would have slept."""
    slept = []
    monkeypatch.setattr(connection, "time", type("Clock", (), {"sleep": slept.append}))
    return slept


TRANSIENT_FAULTS = {
    "dropped connection": lambda exchange: Exchange.DROP,
    "HTTP 429": lambda exchange: (429, "slow down", {}),
    "HTTP 502": lambda exchange: (502, "<html>Bad gateway</html>", {}),
    "half a reply": lambda exchange: (200, '{"jsonrpc": "2.0", "res', {}),
    "cut short": lambda exchange: (200, "{", {"Content-Length": 99}),
    "not JSON-RPC": lambda exchange: (200, "[]", {}),
    "rate limit in JSON-RPC": lambda exchange: exchange.refuse("project rate limit exceeded"),
}


@pytest.mark.parametrize("fault", TRANSIENT_FAULTS.values(), ids=TRANSIENT_FAULTS)
def test_a_transient_fault_is_retried_with_growing_pauses(url, pauses, fault):
    with faulty_proxy(url, lambda exchange: len(pauses) < 4 and fault(exchange)) as proxy:
        assert open_node(proxy).chain_id == 31337
    assert len(pauses) == 4
    assert pauses == sorted(pauses)


@pytest.mark.parametrize("fault", TRANSIENT_FAULTS.values(), ids=TRANSIENT_FAULTS)
def test_a_lasting_fault_is_reported_without_the_secret_in_the_url(url, pauses, caplog, fault):
    with faulty_proxy(url, fault) as proxy, pytest.raises(OperationError) as raised:
        open_node(f"{proxy}/v3/{SECRET}").head()
    assert "10 times in a row" in str(raised.value)
    assert "127.0.0.1" in caplog.text
    assert SECRET not in str(raised.value) + caplog.text


def test_retry_after_is_obeyed(url, pauses):
    with faulty_proxy(url, lambda _: not pauses and (429, "", {"Retry-After": 7})) as proxy:
        open_node(proxy).head()
    assert pauses == [7]


def test_a_refusal_does_not_echo_the_secret(url, pauses, short_pauses):
    def refuse(exchange):
        return exchange.refuse(f"bad key {SECRET}\x1b[2J", status=401)

    with faulty_proxy(url, refuse) as proxy, pytest.raises(RpcError) as raised:
        open_node(f"{proxy}/?key={SECRET}").head()
    assert str(raised.value) == "The node refused eth_blockNumber: bad key *** [2J"
    assert pauses == []


def test_a_port_that_never_answered_fails_quickly(pauses):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(OperationError, match="could not be reached"):
            open_node(f"http://127.0.0.1:{closed.getsockname()[1]}").head()
    assert sum(pauses) < 1


@pytest.mark.parametrize(
    "text", ["", "127.0.0.1:8545", "ftp://127.0.0.1", "ws://", "http://127.0.0.1:x"]
)
def test_an_unusable_url_is_bad_input(text):
    with pytest.raises(InputError, match="write it like"):
        open_node(text)


@pytest.fixture(scope="module")
def chatty(url):
    """A contract that has logged once in each of 24 blocks, and those logs."""
    address = "0x" + "11" * 20
    rpc(url, "anvil_setCode", address, "0x5f5fa0")  # LOG0
    for _ in range(24):
        call = {"from": rpc(url, "eth_accounts")[0], "to": address}
        sent = rpc(url, "eth_sendTransaction", call)
        while not rpc(url, "eth_getTransactionReceipt", sent):
            time.sleep(0.005)
    return address, rpc(url, "eth_getLogs", {"address": address, "fromBlock": "0x0"})


def span(exchange):
    query = exchange.params[0]
    return int(query["toBlock"], 16) - int(query["fromBlock"], 16) + 1


@pytest.mark.parametrize(
    "refusal",
    [
        lambda exchange: exchange.refuse("query returned more than 10000 results"),
        lambda exchange: exchange.refuse("block range too wide", code=-32600, status=400),
        lambda exchange: (413, "Too large", {}),
        lambda exchange: time.sleep(1.5),
        lambda exchange: (504, "Gateway Time-out", {}),
        lambda exchange: (524, "A timeout occurred", {}),
        lambda exchange: Exchange.DROP,
        lambda exchange: (200, '{"result": [{', {}),
        lambda exchange: (429, "", {}),
        lambda exchange: exchange.answer(None),
    ],
    ids=[
        "too many logs",
        "too many blocks",
        "HTTP 413",
        "time-out",
        "504",
        "524",
        "dropped",
        "cut",
        "429",
        "null",
    ],
)
def test_pages_of_logs_shrink_until_the_node_accepts_them(
    url, chatty, monkeypatch, pauses, refusal
):
    monkeypatch.setattr(connection, "TIMEOUT", 1)
    address, logs = chatty
    with faulty_proxy(url, lambda exchange: span(exchange) > 7 and refusal(exchange)) as proxy:
        assert list(read_logs(open_node(proxy), address, [], 0, 24)) == logs
    assert len(logs) == 24


def test_a_page_that_the_node_cuts_short_without_a_word_is_continued(url, chatty, monkeypatch):
    def cut(exchange):
        return exchange.answer(json.loads(exchange.forward()[1])["result"][:10])

    monkeypatch.setattr("edgemarket.chain.logs._ROUND_COUNT", 5)
    with faulty_proxy(url, cut) as proxy:
        assert list(read_logs(open_node(proxy), chatty[0], [], 0, 24)) == chatty[1]


def test_a_node_that_serves_no_logs_is_named_as_the_cause(url, chatty, short_pauses):
    with (
        faulty_proxy(url, lambda exchange: exchange.refuse("disabled")) as proxy,
        pytest.raises(OperationError, match="even of block 3 alone"),
    ):
        list(read_logs(open_node(proxy), chatty[0], [], 3, 24))
