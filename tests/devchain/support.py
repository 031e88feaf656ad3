"""Tiny contracts in raw bytecode, and a client for the chain in this process."""

import contextlib
import re
import subprocess
import sys

from eth_account import Account

ALICE = "0xf39fd6e51aad88f6f4ce6ab8827279cfffb92266"
ALICE_KEY = "0xac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80"
BOB = "0x70997970c51812dc3a010c7d01b50e0d17dc79c8"

RECORDER = "5f355f55335f355f5fa200"  # stores its argument; logs it and the caller as topics
REVERTER = "365f5f37365ffd"  # reverts with its call data
CALLER = "335f5260205ff3"  # returns the caller
CLOCK = "425f5260205ff3"  # returns the timestamp
FORWARDER = "60075f525f5f60205f5f5f355af16014575f5ffd5b00"  # calls its argument, which must succeed
FUSSY = "5a620f424011600a57005b5f5ffd"  # reverts with less than a million gas


def word(value):
    return f"0x{int(value, 16) if isinstance(value, str) else value:064x}"


def deployment(code):
    return f"0x60{len(code) // 2:02x}8060095f395ff3{code}"


def signed(**fields):
    """A transfer from Alice, signed by eth-account. None removes a field."""
    usual = {"to": b"\x11" * 20, "value": 1, "gas": 21000, "nonce": 0, "chainId": 31337}
    fees = {} if "gasPrice" in fields else {"maxFeePerGas": 10**10, "maxPriorityFeePerGas": 5}
    transaction = {k: v for k, v in (usual | fees | fields).items() if v is not None}
    return Account.sign_transaction(transaction, ALICE_KEY).raw_transaction.to_0x_hex()


class Client:
    def __init__(self, request):
        self._request = request

    def __call__(self, method, *params):
        reply = self._request(method, list(params))
        assert "error" not in reply, reply
        return reply["result"]

    def error(self, method, *params):
        return self._request(method, list(params))["error"]

    def send(self, **fields):
        sent = self("eth_sendTransaction", {"from": ALICE, **fields})
        return self("eth_getTransactionReceipt", sent)

    def deploy(self, code):
        return self.send(data=deployment(code))["contractAddress"]

    def time(self, block="latest"):
        return int(self("eth_getBlockByNumber", block, False)["timestamp"], 16)

    def hashes(self):
        count = int(self("eth_blockNumber"), 16) + 1
        return [self("eth_getBlockByNumber", hex(n), False)["hash"] for n in range(count)]


@contextlib.contextmanager
def chain_process(*options):
    """Run `edgemarket chain` on a free port, and yield the process and its URL."""
    command = [sys.executable, "-m", "edgemarket", "chain", "--port", "0", *map(str, options)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.kill()
