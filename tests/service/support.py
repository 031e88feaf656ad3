"""Starts `edgemarket serve` in a process of its own, and acts as its users do."""

import contextlib
import json
import os
import select
import subprocess
import sys
import tempfile
import time

import httpx
from eth_utils import keccak

from tests.nodes import rpc
from tests.stage import CLEAN

BID = {"budget": "65", "alpha": 32, "beta": 12, "signal": 5, "interference": 1}


def eventually(read, seconds=90):
    """The first true value that `read` gives."""
    due = time.monotonic() + seconds
    while not (value := read()):
        assert time.monotonic() < due, "It did not happen in time."
        time.sleep(0.1)
    return value


def signed(step, key):
    """A quote's typed data with its signature, made without edgemarket's own code."""
    signature = key.sign_typed_data(full_message=step["typed_data"]).signature
    return step["typed_data"] | {"signature": signature.to_0x_hex()}


class Running:
    """A service at `url`, for the market at `contract`. `http` is an httpx client for it."""

    def __init__(self, process, log, facts):
        self.process, self._log = process, log
        self.url, self.contract, self.chain_id = facts["url"], facts["contract"], facts["chain_id"]
        self.http = httpx.Client(base_url=self.url, timeout=90, trust_env=False)

    def log(self):
        return os.pread(self._log.fileno(), 1 << 24, 0).decode()

    def get(self, route, **query):
        response = self.http.get(f"/api/v1/{route}", params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def quote(self, key=None, action="bid", **fields):
        asked = {"action": action, **fields} | ({"account": key.address} if key else {})
        response = self.http.post("/api/v1/quotes", json=asked)
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, step, key):
        return self.http.post(step["route"], json=signed(step, key))

    def submit(self, key, action="bid", **fields):
        """Quote, sign and post one message, and return its id."""
        (step,) = self.quote(key, action, **fields)["steps"]
        response = self.post(step, key)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def fate(self, message):
        """A message's state, once it is no longer pending."""
        eventually(lambda: self.get(f"messages/{message}")["state"] != "pending")
        return self.get(f"messages/{message}")

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        (value,) = (line.split()[1] for line in lines if line.startswith(f"edgemarket_{name} "))
        return float(value)

    def kill(self):
        self.process.kill()
        self.process.wait()


@contextlib.contextmanager
def serve(*arguments, rate=100_000):
    """Run `edgemarket serve` with these arguments, on a free port unless they name one."""
    options = ["--port", 0, "--json", "--rate", rate, *arguments]
    command = [sys.executable, "-m", "edgemarket", "serve", *map(str, options)]
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        env = {name: value for name, value in os.environ.items() if name not in CLEAN}
        env["TMPDIR"] = scratch  # A killed service leaves its temporary folder behind.
        with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=log) as process:
            try:
                text = b""
                while not text.endswith(b"}\n"):
                    is_ready = select.select([process.stdout], [], [], 900)[0]
                    more = os.read(process.stdout.fileno(), 4096) if is_ready else b""
                    assert more, os.pread(log.fileno(), 1 << 20, 0).decode()
                    text += more
                service = Running(process, log, json.loads(text))
                with service.http:
                    yield service
            finally:
                process.kill()


def times_executed(town, messages):
    """How often the chain's own logs show each message as carried out."""
    query = {"address": town.address, "fromBlock": "0x0"}
    query["topics"] = [f"0x{keccak(b'Executed(bytes32)').hex()}"]
    logged = [[*log["topics"], log["data"]][1] for log in rpc(town.url, "eth_getLogs", query)]
    return [logged.count(message) for message in messages]
