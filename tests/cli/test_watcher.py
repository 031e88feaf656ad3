"""A long-running oracle outlives its surroundings."""

import fcntl
import math
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import edgemarket
from edgemarket.contract.records import Phase
from edgemarket.oracle.input_hash import Settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.runner import Oracle
from tests.nodes import faulty_proxy, rpc
from tests.stage import CLEAN, ORACLE, QUICK, key


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return [writer]


def stalled_pipe():
    reader, writer = os.pipe()
    os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ)))
    return [writer, reader]


def full_disk():
    return [os.open("/dev/full", os.O_WRONLY)]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="It needs Linux")
@pytest.mark.parametrize("log", [closed_pipe, stalled_pipe, full_disk])
def test_a_watcher_settles_without_its_log_or_its_terminal(fresh, log):
    def wait_for(number):
        deadline = time.monotonic() + 120
        while fresh.market.round(number).phase != Phase.FINALISED:
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.1)

    fresh.close()
    places = ("--rpc", fresh.url, "--contract", fresh.contract, "--account", ORACLE)
    command = [sys.executable, "-m", "edgemarket", "settle", "--watch", *map(str, QUICK + places)]
    env = {name: value for name, value in os.environ.items() if name not in CLEAN}
    files = log()
    process = subprocess.Popen(command, stdout=files[0], stderr=files[0], env=env)
    try:
        wait_for(1)
        process.send_signal(signal.SIGHUP)
        fresh.open().close()
        wait_for(2)
        process.terminate()
        assert process.wait(60) == 0
    finally:
        process.kill()
        process.wait()
        for file in files:
            os.close(file)


def test_a_watcher_tries_again_after_any_failure(fresh, caplog):
    failures = [OSError(28, "No space left on device"), KeyError("number")]

    def scenario():
        if failures:
            raise failures.pop()

    client = edgemarket.connect(fresh.close().url, fresh.contract, account=key(ORACLE))
    assert next(client.watch(scenario, solver="gsrap", poll=0.01)).round == 1
    assert "No space left" in caplog.text


def test_a_watcher_reports_its_round_whenever_an_outage_begins(fresh):
    def watched(first_refused):
        """The round that a watcher yields, and how many reads followed its last transaction."""
        sent, reads, results = [], [], []

        def outage(exchange):
            if exchange.method == "eth_sendRawTransaction":
                sent.append(exchange)
            if len(sent) < 2 or "Transaction" in exchange.method:
                return None
            reads.append(exchange)
            is_down = first_refused < len(reads) <= first_refused + 40
            return is_down and exchange.refuse("internal error", code=-32603)

        snapshot = rpc(fresh.url, "evm_snapshot")
        with faulty_proxy(fresh.url, outage) as proxy:
            client = edgemarket.connect(proxy, fresh.contract, account=key(ORACLE))
            rounds = client.watch(fresh.scenario, solver="gsrap", poll=0.001)
            thread = threading.Thread(target=lambda: results.append(next(rounds)), daemon=True)
            thread.start()
            thread.join(60)
        rpc(fresh.url, "evm_revert", snapshot)
        return [(each.round, each.payment.sum()) for each in results], len(reads)

    fresh.fill().close()
    undisturbed, reads = watched(math.inf)
    assert undisturbed[0][1] > 0
    for first_refused in range(reads):
        assert watched(first_refused)[0] == undisturbed, first_refused


def test_a_round_that_cannot_be_reported_does_not_hold_up_the_next(fresh):
    def report(settled):
        if settled.history.number == 1:
            attempts.append(settled.receipts)
            if len(attempts) == 3:
                fresh.open().close()
            raise OSError
        return settled.history.number

    attempts, planner = [], Planner(18, Settings("gsrap"))
    oracle = Oracle(fresh.close().market, fresh.sender(ORACLE), planner, poll=0.001)
    assert next(oracle.watch(report)) == 2
    assert [len(receipts) for receipts in attempts] == [2, 2, 2]
