"""Calls to a contract, and simulating one without sending it."""

import re
from typing import NamedTuple

from edgemarket.chain.addresses import checksummed
from edgemarket.chain.node import Node, RpcError, block_tag
from edgemarket.model.errors import OperationError

_REVERT_DATA = re.compile(r"0x((?:[0-9a-fA-F]{2}){4,})")


class Call(NamedTuple):
    """What a transaction does, without its nonce and fees. With no `to`, it creates a contract."""

    to: str | None
    data: bytes = b""
    value: int = 0

    def fields(self, sender: str | None) -> dict[str, str]:
        """The call as a JSON-RPC transaction. web3's middleware wants checksummed addresses."""
        addresses = {"from": sender, "to": self.to}
        known = {name: checksummed(address) for name, address in addresses.items() if address}
        return known | {"data": f"0x{self.data.hex()}", "value": hex(self.value)}


class RevertedError(OperationError):
    """A contract refused a call. `data` is the encoded error, if the node gave it."""

    code = "reverted"

    def __init__(self, message: str, data: bytes = b"", *, code: str | None = None) -> None:
        super().__init__(message, code=code)
        self.data = data


def simulate(
    node: Node, method: str, call: Call, sender: str | None = None, block: int | str | None = None
) -> str:
    """The answer to `eth_call` or `eth_estimateGas`."""
    at_block = [] if block is None else [block_tag(block)]
    try:
        return str(node.request(method, call.fields(sender), *at_block))
    except RpcError as error:
        # Nodes differ: the data stands alone, follows a word, or sits in an object.
        found = error.data.get("data") if isinstance(error.data, dict) else error.data
        data = _REVERT_DATA.search(str(found))
        if not data and "revert" not in error.reason.lower():
            raise
        message = f"The call was reverted ({error.reason})."
        raise RevertedError(message, bytes.fromhex(data[1]) if data else b"") from None
