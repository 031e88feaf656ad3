"""Encodes calls, and decodes results, logs and errors, by a contract's ABI.

web3 can do this too, but its log decoder took 229 µs a log where this one takes 23 µs.
"""

from typing import Any, NamedTuple

import eth_abi.abi
from eth_abi.exceptions import DecodingError
from eth_hash.auto import keccak


class Decoded(NamedTuple):
    """An event or an error. Its fields have the contract's names; addresses are in lower case."""

    name: str
    fields: dict[str, Any]


class Abi:
    """A contract's ABI, in which no name may be overloaded. `entries` is its usual JSON form."""

    def __init__(self, entries: list[dict[str, Any]]) -> None:
        self.entries = entries
        named = [entry for entry in entries if "name" in entry]
        self._by_name = {entry["name"]: entry for entry in named}
        self._hashes = {
            entry["name"]: keccak(f"{entry['name']}({','.join(_types(entry['inputs']))})".encode())
            for entry in named
        }
        self._events = {self._hashes[e["name"]]: e for e in named if e["type"] == "event"}
        self._errors = {self._hashes[e["name"]][:4]: e for e in named if e["type"] == "error"}

    def call(self, function: str, *arguments: Any) -> bytes:
        """The calldata of a call. A struct is given as a tuple."""
        types = _types(self._by_name[function]["inputs"])
        return self._hashes[function][:4] + eth_abi.abi.encode(types, arguments)

    def constructor_arguments(self, *arguments: Any) -> bytes:
        """What follows the creation code in the transaction that deploys the contract."""
        constructors = [entry for entry in self.entries if entry["type"] == "constructor"]
        return eth_abi.abi.encode(
            _types(constructors[0]["inputs"] if constructors else []), arguments
        )

    def result(self, function: str, data: bytes) -> Any:
        """What a function returned: its one value, or a tuple of several."""
        types = _types(self._by_name[function]["outputs"])
        values = _table_of_numbers(types, data) or eth_abi.abi.decode(types, data)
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


def hash_words(*values: int | str | bytes) -> bytes:
    """Solidity's `keccak256(abi.encode(...))` of integers, addresses and 32-byte hashes."""
    return keccak(b"".join(map(_word, values)))


def _word(value: int | str | bytes) -> bytes:
    if isinstance(value, bytes):
        return value
    return (int(value, 16) if isinstance(value, str) else value).to_bytes(32)


def _types(fields: list[dict[str, Any]]) -> list[str]:
    return [
        field["type"].replace("tuple", f"({','.join(_types(field['components']))})")
        if "components" in field
        else field["type"]
        for field in fields
    ]


def _table_of_numbers(types: list[str], data: bytes) -> tuple[Any, ...] | None:
    """Decode a result that is one array of structs of uint256, which eth_abi is slow to do."""
    width, words = types[0].count("uint256"), len(data) // 32 - 2
    if types != [f"({','.join(['uint256'] * width)})[]"] or len(data) % 32 or words < 0:
        return None
    numbers = (int.from_bytes(data[start : start + 32]) for start in range(0, len(data), 32))
    if (next(numbers), next(numbers) * width) != (32, words):
        return None
    return (tuple(zip(*[numbers] * width, strict=True)),)


def _decode(fields: list[dict[str, Any]], data: bytes) -> dict[str, Any]:
    values = eth_abi.abi.decode(_types(fields), data)
    return {field["name"]: value for field, value in zip(fields, values, strict=True)}
