"""JSON-RPC's errors, and parsers for its parameters."""

import re
from typing import Any

Json = dict[str, Any]

PARSE_ERROR = -32700
INVALID_REQUEST = -32600
UNKNOWN_METHOD = -32601
INVALID_PARAMS = -32602
INTERNAL_ERROR = -32603
REFUSED = -32000
REVERTED = 3

MAX_QUANTITY = 2**256 - 1

# Each of eth-tester's numeric fields is set by the first of these JSON-RPC fields that is given.
_TRANSACTION_QUANTITIES = {
    "value": ("value",),
    "gas": ("gas",),
    "nonce": ("nonce",),
    "max_fee_per_gas": ("maxFeePerGas", "gasPrice"),
    "max_priority_fee_per_gas": ("maxPriorityFeePerGas", "gasPrice"),
}
_QUANTITY = re.compile(r"0x[0-9a-fA-F]{1,64}")
_DIGITS = re.compile(r"0x[0-9a-fA-F]*")


class RefusalError(Exception):
    """The error member of a response."""

    def __init__(self, code: int, message: str, data: bytes | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.data = data

    def to_json(self) -> Json:
        extra = {} if self.data is None else {"data": hex_of(self.data)}
        return {"code": self.code, "message": str(self), **extra}


def hex_of(data: bytes) -> str:
    return "0x" + data.hex()


def read_quantity(value: object) -> int:
    if isinstance(value, str) and _QUANTITY.fullmatch(value):
        return int(value, 16)
    if type(value) is int and 0 <= value <= MAX_QUANTITY:
        return value
    raise RefusalError(INVALID_PARAMS, "expected a quantity, such as 0x1a")


def read_bytes(value: object, length: int | None = None) -> bytes:
    if not isinstance(value, str) or len(value) % 2 or not _DIGITS.fullmatch(value):
        raise RefusalError(INVALID_PARAMS, "expected 0x and an even number of hexadecimal digits")
    data = bytes.fromhex(value[2:])
    if length is not None and len(data) != length:
        raise RefusalError(INVALID_PARAMS, f"expected {length} bytes, not {len(data)}")
    return data


def read_hex(value: object, length: int | None = None) -> str:
    return hex_of(read_bytes(value, length))


def read_address(value: object) -> str:
    return read_hex(value, 20)


def read_object(value: object) -> Json:
    if not isinstance(value, dict):
        raise RefusalError(INVALID_PARAMS, "expected an object")
    return {name: member for name, member in value.items() if member is not None}


def read_list(value: object) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise RefusalError(INVALID_PARAMS, "expected a list")
    return list(value)


def read_choices(value: object, length: int) -> set[str]:
    """Parse a log filter's value, or its list of alternatives. The empty set matches anything."""
    choices = [value] if value is None or isinstance(value, str) else read_list(value)
    return set() if None in choices else {read_hex(each, length) for each in choices}


def read_transaction(value: object) -> Json:
    """Parse an unsigned transaction into eth-tester's form. Unknown fields are ignored."""
    fields = read_object(value)
    transaction: Json = {
        "from": read_address(fields.get("from", hex_of(bytes(20)))),
        "to": read_address(fields["to"]) if fields.get("to") else "",
        "data": read_hex(fields.get("input", fields.get("data", "0x"))),
    }
    for key, names in _TRANSACTION_QUANTITIES.items():
        if given := [fields[name] for name in names if name in fields]:
            transaction[key] = read_quantity(given[0])
    return transaction
