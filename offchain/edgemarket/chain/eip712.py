"""EIP-712 typed data: its hash, and the JSON that wallets read and write.

eth-account can hash it too, but took 229 µs a message where this takes a fraction of that.
Only what our contracts sign is supported: unsigned integers, addresses, booleans, bytes32, arrays
and nested structs.
"""

from collections.abc import Mapping
from typing import Any

from eth_hash.auto import keccak

from edgemarket.chain.abi import hash_words
from edgemarket.chain.addresses import parse_address

_DOMAIN = "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
_LARGEST_JSON_BITS = 48


class Schema:
    """A contract's signing domain, and the struct types that are signed in it.

    Each type is written as in the standard, such as "Mail(address to,uint256 value)".
    """

    def __init__(self, name: str, version: str, *types: str) -> None:
        self.name, self.version = name, version
        self._text = {text.partition("(")[0]: text for text in (_DOMAIN, *types)}
        self._members = {struct: _members(text) for struct, text in self._text.items()}
        self._type_hashes = {struct: self._type_hash(struct) for struct in self._text}
        self._domain_start = self._type_hashes["EIP712Domain"] + b"".join(
            keccak(text.encode()) for text in (name, version)
        )

    def digest(self, chain_id: int, contract: str, struct: str, values: Mapping[str, Any]) -> bytes:
        """The 32 bytes that are signed."""
        domain = self.separator(chain_id, contract)
        return keccak(b"\x19\x01" + domain + self.struct_hash(struct, values))

    def separator(self, chain_id: int, contract: str) -> bytes:
        return hash_words(self._domain_start, chain_id, contract)

    def struct_hash(self, struct: str, values: Mapping[str, Any]) -> bytes:
        words = (self._word(kind, values[name]) for name, kind in self._members[struct].items())
        return hash_words(self._type_hashes[struct], *words)

    def document(
        self, chain_id: int, contract: str, struct: str, values: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The JSON for `eth_signTypedData_v4` and `cast wallet sign --data`."""
        used = ["EIP712Domain", struct, *self._dependencies(struct)]
        return {
            "types": {
                each: [{"name": name, "type": kind} for name, kind in self._members[each].items()]
                for each in used
            },
            "primaryType": struct,
            "domain": {
                "name": self.name,
                "version": self.version,
                "chainId": chain_id,
                "verifyingContract": contract,
            },
            "message": self._written(struct, values, ""),
        }

    def read(self, kind: str, value: Any, name: str = "value") -> Any:
        """A value from a wallet's JSON. Raises ValueError, LookupError or TypeError if damaged."""
        if kind.endswith("[]"):
            if not isinstance(value, list):
                raise TypeError
            return tuple(self.read(kind[:-2], member, name) for member in value)
        if kind in self._members:
            members = self._members[kind].items()
            return {field: self.read(its_kind, value[field], field) for field, its_kind in members}
        if kind == "address":
            return parse_address(value, name)
        if kind == "bool":
            return value is True
        if kind == "bytes32":
            return read_integer(value).to_bytes(32)
        return read_integer(value, 2 ** int(kind.removeprefix("uint")))

    def _written(self, kind: str, value: Any, name: str) -> Any:
        if kind.endswith("[]"):
            return [self._written(kind[:-2], member, name) for member in value]
        if kind in self._members:
            members = self._members[kind].items()
            return {field: self._written(its, value[field], field) for field, its in members}
        if kind == "bytes32":
            return f"0x{value.hex()}"
        if not kind.startswith("uint") or name in ("round", "nonce"):
            return value
        # Large integers are written as text, since many JSON readers would round them to doubles.
        return value if int(kind.removeprefix("uint")) <= _LARGEST_JSON_BITS else str(value)

    def _word(self, kind: str, value: Any) -> Any:
        if kind in self._members:
            return self.struct_hash(kind, value)
        if kind.endswith("[]"):
            return hash_words(*(self._word(kind[:-2], member) for member in value))
        return value

    def _dependencies(self, struct: str) -> list[str]:
        direct = {kind.removesuffix("[]") for kind in self._members[struct].values()}
        direct &= self._members.keys()
        return sorted(direct.union(*map(self._dependencies, direct)))

    def _type_hash(self, struct: str) -> bytes:
        return keccak(
            "".join(map(self._text.__getitem__, [struct, *self._dependencies(struct)])).encode()
        )


def read_integer(value: Any, below: int = 2**256) -> int:
    """Wallets write an integer bare, as decimal text or as hexadecimal text."""
    number = int(value, 0) if isinstance(value, str) else value
    if type(number) is not int or not 0 <= number < below:
        raise ValueError
    return number


def _members(text: str) -> dict[str, str]:
    pairs = (member.split() for member in text.removesuffix(")").partition("(")[2].split(","))
    return {name: kind for kind, name in pairs}
