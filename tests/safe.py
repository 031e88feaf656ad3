"""A real Safe 1.4.1, from its published bytecode, driven without edgemarket's own client."""

import json
from pathlib import Path

from eth_account import Account
from web3 import HTTPProvider, Web3

_PACKAGE = Path(__file__).resolve().parents[1] / "node_modules/@safe-global/safe-contracts"
_ZERO = "0x" + "00" * 20


def _artifact(path):
    file = _PACKAGE / "build/artifacts/contracts" / f"{path}.sol" / f"{Path(path).name}.json"
    document = json.loads(file.read_text())
    return {"abi": document["abi"], "bytecode": document["bytecode"]}


class Safe:
    """A new Safe on the anvil at `url`, which needs the signature of each of its `owners`.

    Owners are LocalAccounts and need no coins: the node's last unlocked account pays for all gas.
    """

    def __init__(self, url, owners=None):
        self.w3 = Web3(HTTPProvider(url))
        owners = owners or [Account.create(), Account.create()]
        self.owners = sorted(owners, key=lambda owner: int(owner.address, 16))
        self._payer = self.w3.eth.accounts[-1]
        handler = "handler/CompatibilityFallbackHandler"
        self.address = self._deploy("proxies/SafeProxy", self._deploy("Safe"))
        self.contract = self.w3.eth.contract(self.address, abi=_artifact("Safe")["abi"])
        self._handler = self.w3.eth.contract(self.address, abi=_artifact(handler)["abi"])
        addresses = [owner.address for owner in self.owners]
        setup = addresses, len(addresses), _ZERO, b"", self._deploy(handler), _ZERO, 0, _ZERO
        self._mined(self.contract.functions.setup(*setup))

    def execute(self, to, data=b"", value=0):
        """Make a call from the Safe, with its own coins, and return the receipt, or raise."""
        call = Web3.to_checksum_address(to), int(value), data, 0, 0, 0, 0, _ZERO, _ZERO
        functions = self.contract.functions
        digest = functions.getTransactionHash(*call, functions.nonce().call()).call()
        return self._mined(functions.execTransaction(*call, self._signed_by_all(digest)))

    def signature(self, digest):
        """The bytes for which the Safe's `isValidSignature(digest, ...)` of EIP-1271 says yes."""
        return self._signed_by_all(self._handler.functions.getMessageHash(digest).call())

    def fund(self, wei):
        """Send the Safe some of the chain's coin."""
        sent = self.w3.eth.send_transaction({"from": self._payer, "to": self.address, "value": wei})
        self.w3.eth.wait_for_transaction_receipt(sent, poll_latency=0.01)

    def _signed_by_all(self, digest):
        return b"".join(bytes(owner.unsafe_sign_hash(digest).signature) for owner in self.owners)

    def _deploy(self, path, *arguments):
        constructor = self.w3.eth.contract(**_artifact(path)).constructor(*arguments)
        return self._mined(constructor).contractAddress

    def _mined(self, function):
        sent = function.transact({"from": self._payer})
        receipt = self.w3.eth.wait_for_transaction_receipt(sent, poll_latency=0.01)
        assert receipt.status == 1
        return receipt
