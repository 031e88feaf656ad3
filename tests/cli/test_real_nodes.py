"""A node that lags, prunes or limits is never blamed on the market."""

import json
import threading
import time
from itertools import count

import pytest

from edgemarket.chain.calls import Call
from edgemarket.oracle.input_hash import Settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.runner import Oracle
from tests.nodes import anvil, rpc
from tests.stage import ALICE, BID, BOB, ORACLE, PROVIDER, QUICK, Stage, address, deployed, key

pytestmark = pytest.mark.usefixtures("short_pauses")


def replica(stage, times, style):
    """Answers the first `times` requests for logs as a node that is one block behind."""
    asked, head = count(), stage.node.head()

    def behind(exchange):
        if exchange.method != "eth_getLogs" or int(exchange.params[0]["toBlock"], 16) < head:
            return None
        if next(asked) >= times:
            return None
        if style == "error":
            return exchange.refuse("block range extends beyond current head block", code=-32602)
        return exchange.answer(
            [log for log in exchange.result() if log["blockNumber"] != hex(head)]
        )

    return behind


@pytest.mark.parametrize("style", ["short", "error"])
def test_logs_from_a_replica_that_lags_are_read_again(fresh, style):
    fresh.run(ALICE, *BID)
    assert "Audit passed" in fresh.through(replica(fresh, 3, style), None, "audit").stdout
    assert "budget 65" in fresh.through(replica(fresh, 3, style), ALICE, "status").stdout
    for command in ("audit", "status"):
        done = fresh.through(
            replica(fresh, 99, style), ALICE if command == "status" else None, command, code=1
        )
        assert (done.stdout, "Error: The node" in done.stderr) == ("", True)


def test_state_from_a_replica_that_lacks_the_block_is_asked_for_again(fresh):
    fresh.run(ALICE, *BID)
    asked = count()

    def behind(exchange):
        reads = exchange.method in ("eth_call", "eth_getBalance", "eth_getBlockByNumber")
        if reads and next(asked) % 2:
            is_block = exchange.method == "eth_getBlockByNumber"
            return exchange.answer(None) if is_block else exchange.refuse("header not found")
        return None

    assert "Audit passed" in fresh.through(behind, None, "audit").stdout


def test_a_deposit_is_not_estimated_on_a_replica_that_lacks_its_approval(fresh):
    token, call = deployed(fresh.url, "Token", 6)
    call("mint", address(ALICE), 10**6)
    stage = Stage(fresh.url, fresh.folder, token=token)
    head, asked = hex(stage.node.head()), count()

    def behind(exchange):
        if exchange.method != "eth_estimateGas" or next(asked) > 1:
            return None
        if exchange.params[1:]:
            return exchange.refuse("header not found")
        exchange.params.append(head)
        return None

    assert "Deposited 1" in stage.through(behind, ALICE, "deposit", 1).stdout


def test_no_archive_node_is_needed(tmp_path):
    with anvil("--prune-history", 8) as url:
        stage = Stage(url, tmp_path).open().fill().close()

        def hurry(exchange):
            if exchange.method == "eth_getLogs":
                rpc(url, "anvil_mine", 12)
            if exchange.method == "eth_blockNumber":
                rpc(url, "anvil_mine", 2)

        stage.through(hurry, ORACLE, "settle", *QUICK, "--confirmations", 20)
        assert stage.node.head() >= stage.events("Finalised")[0].block + 20
        assert "Audit passed" in stage.through(hurry, None, "audit").stdout
        assert "finalised" in stage.through(hurry, 10, "status").stdout


def test_a_node_that_limits_the_size_of_a_call_is_asked_in_parts(fresh):
    fresh.run(BOB, "relay", fresh.signed_bids(30))

    def limit(exchange):
        is_long = exchange.method == "eth_call" and len(exchange.params[0]["data"]) > 1000
        return is_long and exchange.refuse("out of gas: gas required exceeds: 50000")

    assert "Audit passed" in fresh.through(limit, None, "audit").stdout


@pytest.mark.parametrize("words", ["could not replace existing tx", "ReplacementNotAllowed", "?"])
def test_a_waiting_transaction_is_replaced_however_the_node_words_its_refusal(fresh, words):
    fresh.fill().close()
    rpc(fresh.url, "evm_setAutomine", False)
    fresh.sender(ORACLE).submit(Call(address(BOB)))
    refusals = []

    def reword(exchange):
        if exchange.method != "eth_sendRawTransaction":
            return None
        if not (hash_ := exchange.result()):
            refusals.append(words)
            return exchange.refuse(words)
        rpc(fresh.url, "evm_mine")
        return exchange.answer(hash_)

    fresh.through(reword, ORACLE, "settle", *QUICK)
    assert refusals
    assert fresh.outcome()


def public(exchange):
    """A real network: it has no accounts, no pending block and no controls."""
    if exchange.method == "eth_accounts":
        return exchange.answer([])
    if exchange.method == "eth_getBlockByNumber" and exchange.params[0] == "pending":
        exchange.params[0] = "latest"
    return exchange.method.startswith("evm_") and exchange.refuse("no such method")


def test_a_chain_that_makes_blocks_only_for_transactions_keeps_time(tmp_path, monkeypatch):
    def run(account, *arguments):
        secret = key(account).key.hex()
        return stage.through(public, None, *arguments, private_key=secret, confirmations="0")

    def idle(seconds):
        clock = time.time
        monkeypatch.setattr(time, "time", lambda: clock() + seconds)
        rpc(url, "evm_increaseTime", seconds)

    with anvil("--chain-id", 5) as url:
        stage = Stage(url, tmp_path)
        idle(540)
        opened = json.loads(run(PROVIDER, "open", stage.file, "--json").stdout)
        assert opened["bidding_deadline"] - stage.node.block().timestamp == pytest.approx(
            600, abs=20
        )
        run(ALICE, *BID)
        idle(700)
        assert "is final" in run(PROVIDER, "settle", *QUICK).stdout

        run(PROVIDER, "open", stage.file)
        run(BOB, *BID)
        idle(7200)
        withdrawn = run(BOB, "withdraw")
        assert "Withdrew 65" in withdrawn.stdout
        assert "120 minutes old" in withdrawn.stderr


def test_a_watcher_says_when_its_node_is_behind(tmp_path, caplog):
    with anvil("--timestamp", int(time.time()) - 7230) as url:
        stage = Stage(url, tmp_path)
        oracle = Oracle(stage.market, stage.sender(ORACLE), Planner(18, Settings()), poll=0.01)
        threading.Timer(0.5, oracle.sender.stop.set).start()
        assert list(oracle.watch(str)) == []
    assert "120 minutes old" in caplog.text


def arbitrum(shift, says_so):
    """Shifts the chain's block numbers away from those that contracts see."""

    def moved(value, by):
        return hex(int(value, 16) + by) if str(value).startswith("0x") else value

    def outward(value):
        if isinstance(value, list):
            return [outward(each) for each in value]
        if not isinstance(value, dict):
            return value
        parent = {"l1BlockNumber": value["number"]} if says_so and "number" in value else {}
        numbers = {
            name: moved(value[name], shift) for name in ("number", "blockNumber") if name in value
        }
        return value | numbers | parent

    def inward(value):
        return hex(max(0, int(value, 16) - shift)) if str(value).startswith("0x") else value

    def translate(exchange):
        method, params = exchange.method, exchange.params
        if method == "eth_getLogs":
            starts.append(int(params[0]["fromBlock"], 16))
            params[0] |= {end: inward(params[0][end]) for end in ("fromBlock", "toBlock")}
        elif method in ("eth_getBlockByNumber", "eth_getBlockReceipts"):
            params[0] = inward(params[0])
        elif method in ("eth_call", "eth_getCode", "eth_getBalance", "eth_getTransactionCount"):
            params[-1] = inward(params[-1])
        if method == "eth_blockNumber":
            return exchange.answer(moved(exchange.result(), shift))
        if method in ("eth_getLogs", "eth_getBlockByNumber", "eth_getTransactionReceipt"):
            return exchange.answer(outward(exchange.result()))
        return None

    starts = translate.starts = []
    return translate


@pytest.mark.parametrize("says_so", [True, False])
@pytest.mark.parametrize("shift", [300_000_000, -4])
def test_a_market_works_where_block_number_is_the_parent_chains(tmp_path, shift, says_so):
    fault = arbitrum(shift, says_so)
    with anvil() as url:
        rpc(url, "anvil_mine", 5)
        stage = Stage(url, tmp_path).open().fill().close()
        settled = stage.through(fault, ORACLE, "settle", *QUICK)
        assert "verify" not in settled.stderr
        assert "Audit passed" in stage.through(fault, None, "audit").stdout
        assert "budget" in stage.through(fault, 10, "status").stdout
    assert min(fault.starts) == 6 + shift
