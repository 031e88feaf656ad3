"""Browsers and wallets: which origins may use the chain."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
import requests
from click.testing import CliRunner

from edgemarket import InputError
from edgemarket.cli.main import main
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.server import parse_origins, serving
from tests.browser import chromium
from tests.devchain.support import ALICE, BOB, Client, chain_process, signed
from tests.nodes import rpc

EXTENSION = "chrome-extension://" + "a" * 32
FETCH = """async ([url, method, params, options]) => {
    const body = JSON.stringify({jsonrpc: "2.0", id: 1, method, params});
    const headers = {"Content-Type": "application/json", "X-Wallet": "test"};
    try {
        return await (await fetch(url, {method: "POST", headers, body, ...options})).json();
    } catch (error) {
        return {blocked: error.name};
    }
}"""


@pytest.fixture(scope="module")
def url():
    with serving(DevNode(), 0, allow_origin=[EXTENSION, "http://localhost:3000"]) as url:
        yield url


@contextmanager
def site(folder):
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_in_chromium_an_allowed_page_makes_a_wallets_requests_and_another_cannot(tmp_path):
    with (
        site(tmp_path) as allowed,
        site(tmp_path) as other,
        chain_process("--allow-origin", EXTENSION, "--allow-origin", allowed) as (_, url),
        chromium() as browser,
    ):
        page = browser.new_page()
        page.goto(allowed)
        wallet = Client(lambda method, params: page.evaluate(FETCH, [url, method, params, {}]))
        assert (wallet("eth_chainId"), wallet("net_version")) == ("0x7a69", "31337")
        latest = wallet("eth_getBlockByNumber", wallet("eth_blockNumber"), False)
        assert int(wallet("eth_gasPrice"), 16) > 0 < int(latest["baseFeePerGas"], 16)
        assert len(wallet("eth_feeHistory", "0x5", "latest", [10, 20, 30])["reward"][0]) == 3
        assert wallet("eth_getCode", BOB, latest["number"]) == "0x"
        nonce = int(wallet("eth_getTransactionCount", ALICE, latest["number"]), 16)
        draft = {"from": ALICE, "to": BOB, "value": "0x7", "type": "0x2", "gas": latest["gasLimit"]}
        gas = int(wallet("eth_estimateGas", draft), 16)
        raw = signed(to=bytes.fromhex(BOB[2:]), value=7, nonce=nonce, gas=gas)
        receipt = wallet("eth_getTransactionReceipt", wallet("eth_sendRawTransaction", raw))
        block = wallet("eth_getBlockByHash", receipt["blockHash"], False)
        assert (receipt["status"], block["transactions"]) == ("0x1", [receipt["transactionHash"]])
        assert int(wallet("eth_getBalance", BOB, block["number"]), 16) == 10**27 + 7
        assert wallet.error("eth_nothing")["code"] == -32601

        page.goto(other)
        spend = [url, "eth_sendTransaction", [{"from": ALICE, "to": BOB}]]
        for options in ({}, {"mode": "no-cors"}):  # The second is sent without a preflight.
            assert "blocked" in page.evaluate(FETCH, [*spend, options])
        assert rpc(url, "eth_getTransactionCount", ALICE, "latest") == "0x1"


@pytest.mark.parametrize("method", ["OPTIONS", "POST"])
@pytest.mark.parametrize(
    ("headers", "status", "granted"),
    [
        ({"Origin": EXTENSION}, 200, EXTENSION),
        ({}, 200, None),
        ({"Origin": EXTENSION + "b"}, 403, None),
        ({"Origin": "http://localhost:3001"}, 403, None),
        ({"Origin": "https://localhost:3000"}, 403, None),
        ({"Origin": "null"}, 403, None),
        ({"Origin": EXTENSION, "Host": "rebound.example"}, 403, EXTENSION),
    ],
)
def test_only_a_listed_origin_on_a_loopback_host_is_served(url, method, headers, status, granted):
    body = {"id": 1, "method": "eth_chainId"} if method == "POST" else None
    with requests.Session() as session:
        session.trust_env = False
        response = session.request(method, url, json=body, headers=headers, timeout=60)
    assert response.status_code == status
    assert response.headers.get("Access-Control-Allow-Origin") == granted


def test_origins_are_written_as_a_browser_sends_them():
    given = ["HTTP://Localhost:3000/", "https://app.example:443", "http://[::1]:8080"]
    expected = {"http://localhost:3000", "https://app.example", "http://[::1]:8080"}
    assert parse_origins(given) == expected
    with pytest.raises(InputError, match="must be a list"):
        parse_origins("http://localhost:3000")


@pytest.mark.parametrize(
    "origin",
    ["*", "chrome-extension://*", "null", "", "localhost:3000", "http://a/b", "http://a\n"],
)
def test_a_wildcard_or_malformed_origin_is_refused_before_anything_is_made(tmp_path, origin):
    options = ["--port", "0", "--data", str(tmp_path / "new"), "--allow-origin", origin]
    result = CliRunner().invoke(main, ["chain", *options])
    assert (result.exit_code, "--allow-origin" in result.stderr) == (2, True)
    assert not (tmp_path / "new").exists()


def test_the_command_names_its_flag_for_a_busy_port(url):
    result = CliRunner().invoke(main, ["chain", "--port", str(urlsplit(url).port)])
    assert (result.exit_code, "another with --port" in result.stderr) == (1, True)
