"""Whether a contract is one that edgemarket has released, by its code and by how it was created.

The code alone proves too little: other creation code can return it with balances already stored.
"""

import json
from functools import cache
from hashlib import sha256
from importlib import resources
from typing import Any

import rlp  # type: ignore[import-untyped]
from eth_hash.auto import keccak

from edgemarket.chain.node import Node, RpcError

_ARGUMENT_BYTES = 64  # The provider and the token.


@cache
def _builds() -> list[dict[str, Any]]:
    listed = resources.files("edgemarket.contract").joinpath("builds.json").read_bytes()
    return list(json.loads(listed)["builds"])


def is_released_code(code: bytes) -> bool:
    """Whether deployed code is a released build's, apart from the values fixed at deployment."""
    return any(
        len(code) == build["deployedLength"]
        and sha256(_blanked(code, build["immutableOffsets"])).hexdigest() == build["deployedSha256"]
        for build in _builds()
    )


def _blanked(code: bytes, offsets: list[int]) -> bytearray:
    blanked = bytearray(code)
    for offset in offsets:
        blanked[offset : offset + 32] = bytes(32)
    return blanked


def creation_failure(node: Node, address: str, block_number: int) -> str | None:
    """Why this block does not show a released build's creation at `address`; None if it does."""
    try:
        block = node.request("eth_getBlockByNumber", hex(block_number), True)
    except RpcError:
        block = None
    if block is None:
        return f"the node does not give block {block_number}, in which it says it was created"
    for transaction in block["transactions"]:
        if not transaction.get("to") and _created_by(transaction) == address.lower():
            data = transaction.get("input") or transaction["data"]  # eth-tester says "data".
            creation = bytes.fromhex(data[2:])[:-_ARGUMENT_BYTES]
            if any(sha256(creation).hexdigest() == build["creationSha256"] for build in _builds()):
                return None
            return "it was created by other code than edgemarket's, which may have hidden balances"
    return (
        f"no transaction of block {block_number} created it directly, and a deployment through a "
        "factory cannot be verified"
    )


def _created_by(transaction: dict[str, Any]) -> str:
    """The address that a transaction creates. Old receipts, which also give it, may be pruned."""
    sender, nonce = bytes.fromhex(transaction["from"][2:]), int(transaction["nonce"], 16)
    return "0x" + keccak(rlp.encode([sender, nonce]))[12:].hex()
