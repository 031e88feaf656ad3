"""JSON-RPC's errors, and the reading of its parameters."""

import re
from typing import Any, NamedTuple

from eth_typing import Address

Json = dict[str, Any]

PARSE_ERROR = -32700
INVALID_REQUEST = -32600
UNKNOWN_METHOD = -32601
INVALID_PARAMS = -32602
INTERNAL_ERROR = -32603
REFUSED = -32000
REVERTED = 3

_QUANTITY = re.compile(r"0x[0-9a-fA-F]{1,64}")
_DIGITS = re.compile(r"0x[0-9a-fA-F]*")


class RpcError(Exception):
    """The error member of a response."""

    def __init__(self, code: int, message: str, data: bytes | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.data = data

    def to_json(self) -> Json:
        extra = {} if self.data is None else {"data": hex_of(self.data)}
        return {"code": self.code, "message": str(self), **extra}


class Call(NamedTuple):
    """An unsigned transaction. None leaves a field to the node; an empty `to` deploys."""

    sender: Address
    to: Address
    value: int
    data: bytes
    gas: int | None
    nonce: int | None
    max_fee: int | None
    tip: int | None


def hex_of(data: bytes) -> str:
    return "0x" + data.hex()


def read_quantity(value: object) -> int:
    if isinstance(value, str) and _QUANTITY.fullmatch(value):
        return int(value, 16)
    if type(value) is int and 0 <= value < 2**256:
        return value
    raise RpcError(INVALID_PARAMS, "expected a quantity, such as 0x1a")


def read_bytes(value: object, length: int | None = None) -> bytes:
    if not isinstance(value, str) or len(value) % 2 or not _DIGITS.fullmatch(value):
        raise RpcError(INVALID_PARAMS, "expected 0x and an even number of hexadecimal digits")
    data = bytes.fromhex(value[2:])
    if length is not None and len(data) != length:
        raise RpcError(INVALID_PARAMS, f"expected {length} bytes, not {len(data)}")
    return data


def read_address(value: object) -> Address:
    return Address(read_bytes(value, 20))


def read_object(value: object) -> Json:
    if not isinstance(value, dict):
        raise RpcError(INVALID_PARAMS, "expected an object")
    return {name: member for name, member in value.items() if member is not None}


def read_list(value: object) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise RpcError(INVALID_PARAMS, "expected a list")
    return list(value)


def read_choices(value: object, length: int) -> set[str]:
    """A log filter's one value or list of alternatives. The empty set stands for any."""
    choices = [value] if value is None or isinstance(value, str) else read_list(value)
    return set() if None in choices else {hex_of(read_bytes(each, length)) for each in choices}


def read_call(value: object) -> Call:
    fields = read_object(value)

    def first_of(*names: str) -> int | None:
        return next((read_quantity(fields[name]) for name in names if name in fields), None)

    return Call(
        sender=read_address(fields["from"]) if "from" in fields else Address(bytes(20)),
        to=read_address(fields["to"]) if fields.get("to") else Address(b""),
        value=first_of("value") or 0,
        data=read_bytes(fields.get("input", fields.get("data", "0x"))),
        gas=first_of("gas"),
        nonce=first_of("nonce"),
        max_fee=first_of("maxFeePerGas", "gasPrice"),
        tip=first_of("maxPriorityFeePerGas", "gasPrice"),
    )
