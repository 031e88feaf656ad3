"""The client and the commands, with `relayer`."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from eth_account import Account

from edgemarket import InputError, OperationError
from edgemarket.client import remote_relayer
from tests.nodes import anvil, rpc
from tests.service.support import serve
from tests.stage import address, invoke
from tests.standing.town import ALICE, OPERATOR, SPLIT, WEST, Town
from tests.usdc import Usdc


@pytest.fixture(scope="module")
def town():
    with anvil() as url:
        usdc = Usdc(url)
        town = Town(url, token=usdc.address)
        town.usdc = usdc
        yield town


@pytest.fixture(scope="module")
def service(town):
    place = "--rpc", town.url, "--contract", town.address, "--account", OPERATOR
    with serve(*place, "--solver", "gsrap", "--poll", 0.2) as service:
        yield service


@contextmanager
def answering(status, document):
    """A relayer that gives one answer to everything."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(document).encode())

        do_POST = do_GET  # noqa: N815

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_user_without_gas_bids_cancels_and_withdraws_from_python(town, service):
    user = Account.create()
    town.usdc.mint(user.address, 100 * 10**6)
    client = town.client(user, relayer=service.url)

    made = client.bid(**SPLIT, allowance=30, near=WEST)
    assert (made.deposited, made.gas, len(made.transactions)) == (30, 0, 2)
    assert client.status().account.standing.state == "live"
    assert client.cancel().freed == 30
    assert client.withdraw().amount == 30
    assert client.status().account.wallet == 100
    assert rpc(town.url, "eth_getTransactionCount", user.address, "latest") == "0x0"


def test_on_a_development_market_the_commands_need_only_the_relayers_url(town, service):
    town.usdc.mint(address(ALICE), 100 * 10**6)

    def run(*arguments, code=0):
        return invoke(*arguments, "--relayer", service.url, account=str(ALICE), code=code).output

    assert "paid for by the relayer" in run("deposit", 40)
    assert "refused: Withdraw at least" in run("withdraw", "0.000001", code=1)
    run("bid", "--budget", 10, "--gamma", 0.5, "--allowance", 40, "--station", "east")
    assert town.alice.status().account.locked == 40
    run("cancel")
    run("withdraw")
    assert town.alice.status().account.wallet == 100
    assert rpc(town.url, "eth_getTransactionCount", address(ALICE), "latest") == "0x0"


@pytest.mark.parametrize("lie", ["unrelated transaction", "no hash", "not an object", "outage"])
def test_a_cancellation_is_not_done_until_the_users_own_node_shows_it(town, monkeypatch, lie):
    monkeypatch.setattr(remote_relayer, "PATIENCE", 0.2)
    monkeypatch.setattr(remote_relayer, "POLL", 0.01)
    mined = {"id": "1", "state": "mined"}
    answers = {
        "unrelated transaction": (202, mined | {"transaction": town.bob.cancel().transactions[0]}),
        "no hash": (202, mined | {"transaction": "done"}),
        "not an object": (200, "hello"),
        "outage": (503, {"error": {"message": "The node is away."}}),
    }
    with answering(*answers[lie]) as url, pytest.raises(OperationError) as caught:
        town.carol.cancel(relayer=url)
    assert caught.value.code == "relayer_unreachable"
    assert "may still be mined" in str(caught.value)


def test_a_real_markets_relayer_is_not_used_as_the_node(town):
    with answering(200, {"contract": town.address, "trial_accounts": False}) as url:
        assert "Give --rpc too" in invoke("cancel", "--relayer", url, account="2", code=2).output


@pytest.mark.parametrize("url", ["market.example", "ftp://127.0.0.1", "http://", "http://a:b", 7])
def test_a_relayer_that_is_no_url_is_refused(town, url):
    with pytest.raises(InputError, match="`relayer`"):
        town.carol.cancel(relayer=url)
