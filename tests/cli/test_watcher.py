"""A long-running oracle outlives its surroundings."""

import fcntl
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import edgemarket
from edgemarket.contract.records import Phase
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
