"""The compiled contract that the package carries, and the encoding of its calls and answers."""

import json
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import eth_abi.abi
from eth_abi.exceptions import DecodingError
from eth_hash.auto import keccak

VERSION = 1
NATIVE_COIN = "0x" + "00" * 20


class Decoded(NamedTuple):
    """An event or an error. Its fields have the contract's names; addresses are in lower case."""

    name: str
    fields: dict[str, Any]


class Interface:
    """Encoding and decoding by a contract's ABI, in which no name is overloaded."""

    def __init__(self, abi: list[dict[str, Any]]) -> None:
        named = [entry for entry in abi if "name" in entry]
        self._entries = {entry["name"]: entry for entry in named}
        self._hashes = {
            entry["name"]: keccak(f"{entry['name']}({','.join(_types(entry['inputs']))})".encode())
            for entry in named
        }
        self._events = {self._hashes[e["name"]]: e for e in named if e["type"] == "event"}
        self._errors = {self._hashes[e["name"]][:4]: e for e in named if e["type"] == "error"}

    def call(self, function: str, *arguments: Any) -> bytes:
        """The calldata of a call. A struct is a tuple, such as those of `records`."""
        types = _types(self._entries[function]["inputs"])
        return self._hashes[function][:4] + eth_abi.abi.encode(types, arguments)

    def result(self, function: str, data: bytes) -> Any:
        """What a function returned: its one value, or a tuple of several."""
        values = eth_abi.abi.decode(_types(self._entries[function]["outputs"]), data)
        return values[0] if len(values) == 1 else values

    def topic(self, event: str) -> str:
        """The first topic of an event's logs."""
        return "0x" + self._hashes[event].hex()

    def event(self, topics: list[str], data: str) -> Decoded | None:
        """The event in a log as a node gives it; None if it is not one of this contract's."""
        try:
            first, *words = (bytes.fromhex(topic[2:]) for topic in topics)
            entry = self._events[first]
            indexed = [field for field in entry["inputs"] if field["indexed"]]
            others = [field for field in entry["inputs"] if not field["indexed"]]
            fields = _decode(indexed, b"".join(words)) | _decode(others, bytes.fromhex(data[2:]))
        except (DecodingError, KeyError, OverflowError, ValueError):
            return None
        return Decoded(entry["name"], fields)

    def error(self, data: bytes) -> Decoded | None:
        """The custom error in a revert's data; None if it is not one of this contract's."""
        try:
            entry = self._errors[data[:4]]
            return Decoded(entry["name"], _decode(entry["inputs"], data[4:]))
        except (DecodingError, KeyError, OverflowError, ValueError):
            return None


def _types(fields: list[dict[str, Any]]) -> list[str]:
    return [
        field["type"].replace("tuple", f"({','.join(_types(field['components']))})")
        if "components" in field
        else field["type"]
        for field in fields
    ]


def _decode(fields: list[dict[str, Any]], data: bytes) -> dict[str, Any]:
    values = eth_abi.abi.decode(_types(fields), data)
    return {field["name"]: value for field, value in zip(fields, values, strict=True)}


@cache
def _artifact() -> dict[str, Any]:
    artifact: dict[str, Any] = json.loads(
        resources.files("edgemarket.contract").joinpath("EdgeMarket.json").read_bytes()
    )
    return artifact


@cache
def interface() -> Interface:
    """The market's interface."""
    return Interface(_artifact()["abi"])


def creation_code(provider: str, token: str = NATIVE_COIN) -> bytes:
    """The data of the transaction that deploys a market."""
    arguments = eth_abi.abi.encode(["address", "address"], [provider, token])
    return bytes.fromhex(_artifact()["bytecode"][2:]) + arguments
