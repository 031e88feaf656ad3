"""Calls to a contract, tried without being sent."""

import re
from typing import NamedTuple

from edgemarket.chain.node import Node, RpcError, block_tag
from edgemarket.model.errors import OperationError

_REVERT_DATA = re.compile(r"0x((?:[0-9a-fA-F]{2}){4,})")


class Call(NamedTuple):
    """A transaction's meaning. With no recipient, it creates a contract."""

    to: str | None
    data: bytes = b""
    value: int = 0


class RevertedError(OperationError):
    """A contract refused a call. `data` is the encoded error, if the node gave it."""

    def __init__(self, message: str, data: bytes = b"") -> None:
        super().__init__(message)
        self.data = data


def simulate(
    node: Node, method: str, call: Call, sender: str | None = None, block: int | str | None = None
) -> str:
    """The answer to `eth_call` or `eth_estimateGas`."""
    fields = {
        "from": sender,
        "to": call.to,
        "data": f"0x{call.data.hex()}",
        "value": hex(call.value),
    }
    transaction = {name: value for name, value in fields.items() if value is not None}
    try:
        return str(
            node.request(method, transaction, *(() if block is None else [block_tag(block)]))
        )
    except RpcError as error:
        # Nodes differ: the data stands alone, follows a word, or sits in an object.
        found = error.data.get("data") if isinstance(error.data, dict) else error.data
        data = _REVERT_DATA.search(str(found))
        if not data and "revert" not in error.reason.lower():
            raise
        message = f"The call was reverted ({error.reason})."
        raise RevertedError(message, bytes.fromhex(data[1]) if data else b"") from None
