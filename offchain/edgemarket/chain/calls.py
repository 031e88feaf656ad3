"""Calls to a contract, and simulating one without sending it."""

from typing import Any, NamedTuple

from edgemarket.chain.addresses import checksummed
from edgemarket.chain.node import Node, RpcError, block_tag
from edgemarket.model.errors import OperationError


class Call(NamedTuple):
    """What a transaction does, without its nonce and fees. With no `to`, it creates a contract.

    `spare_gas` is how much more than its estimate it may need by the time that it is mined.
    """

    to: str | None
    data: bytes = b""
    value: int = 0
    spare_gas: int = 0

    def fields(self, sender: str | None) -> dict[str, str]:
        """The call as a JSON-RPC transaction. web3's middleware wants checksummed addresses."""
        addresses = {"from": sender, "to": self.to}
        known = {name: checksummed(address) for name, address in addresses.items() if address}
        return known | {"data": f"0x{self.data.hex()}", "value": hex(self.value)}

    def is_made_by(self, transaction: dict[str, Any]) -> bool:
        """Whether a transaction, in wire form, does just this."""
        its = (transaction.get("to") or "").lower(), int(transaction["value"], 16)
        return its == ((self.to or "").lower(), self.value) and data_of(transaction) == self.data


def data_of(transaction: dict[str, Any]) -> bytes:
    data = transaction.get("input") or transaction["data"]  # eth-tester says "data".
    return bytes.fromhex(data[2:])


class RevertedError(OperationError):
    """A contract refused a call. `data` is the encoded error, if the node gave it."""

    code = "reverted"

    def __init__(self, message: str, data: bytes = b"", *, code: str | None = None) -> None:
        super().__init__(message, code=code)
        self.data = data


def simulate(
    node: Node,
    method: str,
    call: Call,
    sender: str | None = None,
    block: int | str | None = None,
    gas: int | None = None,
) -> str:
    """The answer to `eth_call` or `eth_estimateGas`."""
    at_block = [] if block is None else [block_tag(block)]
    fields = call.fields(sender) | ({"gas": hex(gas)} if gas else {})
    try:
        # An estimate's refusal is usually final, so it is not waited out for long.
        attempts = 3 if method == "eth_estimateGas" else None
        return str(node.read(method, fields, *at_block, attempts=attempts))
    except RpcError as error:
        if error.revert_data is None:
            raise
        raise RevertedError(f"The call was reverted ({error.reason}).", error.revert_data) from None
