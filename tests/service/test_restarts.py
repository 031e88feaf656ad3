"""Crashes, restarts, the stored formats, and starts that must be refused."""

import json
import re
import shutil
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from edgemarket.model.errors import InputError, OperationError
from edgemarket.service.folder import DataFolder
from edgemarket.service.index import Index
from edgemarket.service.queue import MessageQueue
from tests.nodes import anvil, faulty_proxy, rpc
from tests.service.support import BID, eventually, serve, times_executed
from tests.stage import address, invoke, key
from tests.standing.town import OPERATOR, PROVIDER, Town

STORED = Path(__file__).parent / "version-1"
STANDING = BID | {"allowance": "200", "station": ["west"]}
QUICK = "--solver", "gsrap", "--poll", 0.25


@pytest.fixture(scope="module")
def town():
    with anvil() as url:
        yield Town(url)


def test_each_acknowledged_message_is_mined_once_whenever_the_service_is_killed(town, tmp_path):
    url, victims = town.url, []

    def kill_once_mined(exchange):
        if exchange.method == "eth_sendRawTransaction" and victims:
            exchange.forward()
            victims.pop().kill()
            return exchange.DROP
        return None

    def pooled():
        return int(rpc(url, "txpool_status")["pending"], 16)

    for account in (2, 3, 4, 6):
        town.client(account).deposit(400)
    with faulty_proxy(url, kill_once_mined) as proxy:
        place = "--rpc", proxy, "--contract", town.address, "--account", OPERATOR
        options = *place, *QUICK, "--data", tmp_path
        with serve(*options) as service:
            service.fate(service.submit(key(2), **STANDING))
            for _ in range(2):
                number = town.round
                town.close()
                eventually(lambda n=number: service.get("market")["last_finalised_round"] == n)
            routes = "rounds", f"rounds/{number}", f"accounts/{address(2)}"
            before = [service.get(route) for route in routes]
            assert before[2]["total"] == 2

            # One message is in the node's pool, and one has not left the queue.
            rpc(url, "evm_setAutomine", False)
            messages = [service.submit(key(3), **STANDING)]
            eventually(pooled)
            messages.append(service.submit(key(4), "withdrawal", amount="7"))
            service.kill()

        with serve(*options) as service:
            eventually(lambda: pooled() == 2)  # The first message is now on its way twice.
            rpc(url, "evm_mine")
            rpc(url, "evm_setAutomine", True)
            assert [service.fate(each)["state"] for each in messages] == ["mined", "mined"]
            victims.append(service)
            messages.append(service.submit(key(6), "withdrawal", amount="7"))
            service.process.wait(60)

        for file in tmp_path.glob("index.sqlite*"):
            file.unlink()
        sent = rpc(url, "eth_getTransactionCount", address(OPERATOR), "pending")
        with serve(*options) as service:
            assert [service.fate(each)["state"] for each in messages] == ["mined"] * 3
            eventually(lambda: service.get("market")["last_finalised_round"] == number)
            assert [service.get(route) for route in routes] == before
    assert rpc(url, "eth_getTransactionCount", address(OPERATOR), "latest") == sent
    assert times_executed(town, messages) == [1, 1, 1]
    assert town.market.balance(address(4)).free == 393 * 10**18


def test_a_stored_folder_goes_on_and_sigterm_stops_it_cleanly(tmp_path):
    """The folder has a chain, its index, a trial account, and a cancellation not yet mined."""
    data, facts = tmp_path / "data", json.loads((STORED / "expected.json").read_text())
    shutil.copytree(STORED / "data", data)
    with serve("--data", data, "--bots", 0, *QUICK) as service:
        assert service.contract == facts["contract"]
        assert service.get(f"rounds/{facts['round']['round']}") == facts["round"]
        assert service.get(f"messages/{facts['mined']['id']}")["state"] == "mined"
        assert service.fate(facts["pending"])["state"] == "mined"
        headers = {"Authorization": f"Bearer {facts['trial']['token']}"}
        call = {"method": "eth_accounts"}
        answer = service.http.post("/api/v1/trial-accounts/rpc", json=call, headers=headers)
        assert answer.json()["result"] == [facts["trial"]["address"]]
        assert "Another service" in invoke("serve", "--port", 0, "--data", data, code=1).stderr

        service.process.terminate()
        assert service.process.wait(60) == 0
        # The stored chain runs on the real clock, so a round may be about to end at the start.
        assert re.findall("Error(?!.*has expired).*", service.log()) == []
        assert "anew" not in service.log()
    assert list(data.rglob("*-wal")) == []


def test_an_index_that_cannot_be_read_is_replaced(tmp_path):
    path = tmp_path / "index.sqlite"
    shutil.copy(STORED / "data" / path.name, path)
    with closing(Index(path, 18)) as index:
        assert index.rounds(0, 10)[1] > 0
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    for _ in ("of a later version", "damaged"):
        with closing(Index(path, 18)) as index:
            assert index.rounds(0, 10) == ([], 0)
        path.write_text("This is no database, although it is long enough to be one." * 9)


def test_messages_that_cannot_be_read_are_left_alone(tmp_path):
    path = tmp_path / "messages.sqlite"
    with closing(MessageQueue(path)), pytest.raises(OperationError, match="Another service"):
        MessageQueue(path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="Upgrade"):
        MessageQueue(path)
    path.write_text("damaged" * 99)
    with pytest.raises(InputError, match="Nothing was removed"):
        MessageQueue(path)
    assert path.read_text() == "damaged" * 99


def test_a_folder_is_for_one_market(tmp_path):
    DataFolder(tmp_path, own_chain=False).claim(1, address(0))
    with pytest.raises(InputError, match=f"for the market at {address(0)} on chain 1"):
        DataFolder(tmp_path, own_chain=False).claim(10, address(0))
    with pytest.raises(InputError, match="on another node"):
        DataFolder(tmp_path, own_chain=True)
    file = tmp_path / "service.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 2}))
    with pytest.raises(InputError, match="has format 2"):
        DataFolder(tmp_path, own_chain=False)
    file.rename(tmp_path / "notes.txt")
    with pytest.raises(InputError, match="holds other files"):
        DataFolder(tmp_path, own_chain=False)


def test_a_start_that_cannot_work_says_what_to_do(town):
    def refusal(*arguments, code=2):
        return invoke("serve", "--port", 0, *arguments, code=code).stderr

    def at(contract, account=OPERATOR):
        return "--rpc", town.url, "--contract", contract, "--account", account

    single, unopened = (
        invoke("deploy", *period, "--account", OPERATOR, rpc=town.url).stdout.strip()
        for period in ((), ("--period", 60))
    )
    assert "edgemarket deploy --period" in refusal("--rpc", town.url)
    assert "has single rounds" in refusal(*at(single))
    assert "edgemarket open" in refusal(*at(unopened))
    assert "the operator's key" in refusal(*at(town.address, PROVIDER))
    assert "cannot change" in refusal(*at(town.address), "--period", 5)
    assert "Give fewer --bots" in refusal(*at(town.address), "--bots", 5)
    assert "--trusted-proxy" in refusal("--trusted-proxy", "*")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another program" in refusal("--port", taken.getsockname()[1], code=1)
