"""Once a transaction is broadcast, the command tells the truth about it."""

import os
import pickle
import re
import signal
import threading
from itertools import count

import pytest

import edgemarket
from edgemarket.chain.calls import Call
from edgemarket.chain.sender import Sender, StoppedError
from tests.nodes import Exchange, faulty_proxy, rpc
from tests.stage import ALICE, BOB, Stage, address, deployed, key

SEND, RECEIPT = "eth_sendRawTransaction", "eth_getTransactionReceipt"
INDEXING = "transaction indexing is in progress"


def last_hash(stage):
    return rpc(stage.url, "eth_getBlockByNumber", "latest", False)["transactions"][-1]


def after_sending(fault):
    """A fault that begins once a transaction has been accepted."""
    sent = []

    def late(exchange):
        if sent:
            return fault(exchange)
        if exchange.method == SEND:
            sent.append(exchange.forward())
            return sent[0]
        return None

    return late


@pytest.mark.parametrize("has_block_receipts", [True, False])
@pytest.mark.parametrize("answer", [INDEXING, None])
def test_it_waits_through_receipts_that_fail_or_are_late(fresh, answer, has_block_receipts):
    asked = count()

    def late(exchange):
        if exchange.method == "eth_getBlockReceipts" and not has_block_receipts:
            return exchange.refuse("method not found", code=-32601)
        if exchange.method == RECEIPT and (has_block_receipts or next(asked) < 8):
            return exchange.refuse(answer) if answer else exchange.answer(None)
        return None

    done = fresh.through(late, ALICE, "deposit", 1)
    assert (last_hash(fresh) in done.stdout, fresh.free(ALICE)) == (True, 1)


def test_a_node_that_stays_down_leaves_the_hash_and_the_contracts_address(fresh):
    dead = after_sending(lambda exchange: Exchange.DROP)
    said = fresh.through(dead, ALICE, "deploy", "--patience", 0.01, code=1).stderr.splitlines()[-1]
    created = rpc(fresh.url, RECEIPT, last_hash(fresh))["contractAddress"]
    assert f"{last_hash(fresh)} was sent, and may still be mined" in said
    assert created in said.lower()


def test_a_failure_after_the_receipt_says_that_it_was_mined(fresh):
    fault = after_sending(lambda each: each.method == "eth_call" and each.refuse("overloaded"))
    with (
        faulty_proxy(fresh.url, fault) as proxy,
        pytest.raises(edgemarket.OperationError) as raised,
    ):
        edgemarket.connect(proxy, fresh.contract, account=key(ALICE)).deposit(1)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.transaction, error.transaction_state) == (last_hash(fresh), "mined")
    assert f"{error.transaction} was mined" in str(error)


def test_a_step_that_fails_halfway_names_its_approval(fresh):
    token, call = deployed(fresh.url, "Token", 6)
    call("mint", address(ALICE), 10**9)
    call("setFee", 10)
    said = Stage(fresh.url, fresh.folder, token=token).run(ALICE, "deposit", 100, code=1).stderr
    assert f"{last_hash(fresh)} was mined" in said


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_names_the_transaction(fresh, number):
    rpc(fresh.url, "evm_setAutomine", False)
    asked = count()
    fault = after_sending(lambda _: next(asked) == 0 and os.kill(os.getpid(), number))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        said = fresh.through(fault, ALICE, "deposit", 1, code=1).stderr
    finally:
        signal.signal(signal.SIGINT, before)
    rpc(fresh.url, "evm_mine")
    assert f"{last_hash(fresh)} was sent, and may still be mined" in said


@pytest.mark.parametrize("account", [key(ALICE), address(ALICE)], ids=["key", "node's account"])
@pytest.mark.parametrize("answer", ["error", "none"])
def test_a_transaction_that_a_gateway_passed_on_but_denied_is_paid_once(fresh, account, answer):
    def deny(exchange):
        if not exchange.method.startswith("eth_send"):
            return None
        exchange.forward()
        return exchange.refuse("upstream failed") if answer == "error" else Exchange.DROP

    with faulty_proxy(fresh.url, deny) as proxy:
        done = edgemarket.connect(proxy, fresh.contract, account=account).deposit(1)
    assert (done.transactions, fresh.free(ALICE)) == ([last_hash(fresh)], 1)


def test_a_refused_transaction_is_said_not_to_be_sent(fresh):
    fault = lambda exchange: exchange.method == SEND and exchange.refuse("no")  # noqa: E731
    said = fresh.through(fault, ALICE, "deposit", 1, code=1).stderr
    assert ("was not sent" in said, re.search("0x.{64}", said)) == (True, None)


def test_a_stale_nonce_from_a_replica_is_replaced_by_a_fresh_one(fresh):
    fresh.run(ALICE, "deposit", 1)
    asked = count()

    def stale(exchange):
        is_count = exchange.method == "eth_getTransactionCount"
        return is_count and next(asked) == 0 and exchange.answer("0x0")

    fresh.through(stale, ALICE, "deposit", 1)
    assert fresh.free(ALICE) == 2


def test_a_preconfirmation_is_not_a_receipt_and_a_rollups_data_fee_counts(fresh):
    asked = count()

    def rollup(exchange):
        if exchange.method != RECEIPT or not (receipt := exchange.result()):
            return None
        early = {"blockHash": "0x" + "00" * 32, "status": "0x0"} if next(asked) == 0 else {}
        return exchange.answer(receipt | {"l1Fee": hex(10**18)} | early)

    assert "fee 1.000" in fresh.through(rollup, ALICE, "deposit", 1).stdout


def test_a_stopped_sender_names_what_it_left_waiting_and_sends_no_more(fresh):
    rpc(fresh.url, "evm_setAutomine", False)
    sender = Sender(fresh.node, key(ALICE), stop=threading.Event())
    pending = sender.submit(Call(address(BOB)))
    sender.stop.set()
    with pytest.raises(StoppedError) as raised:
        pending.wait()
    with pytest.raises(StoppedError):
        sender.send(Call(address(BOB)))
    rpc(fresh.url, "evm_mine")
    mined = rpc(fresh.url, "eth_getBlockByNumber", "latest", False)["transactions"]
    assert mined == [raised.value.transaction]
