"""Finds the transaction that created a contract, and relates its `block.number` to the chain's.

On Arbitrum `block.number` is the parent chain's height, which blocks give as `l1BlockNumber`.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from edgemarket.chain.addresses import created_address
from edgemarket.chain.calls import data_of
from edgemarket.chain.node import Node, NodeError

_MOST_BLOCKS_AT_ONE_HEIGHT = 2_000


class Creation(NamedTuple):
    """`block` is the chain's own number, and no log of the contract is older.

    `code` is the creating transaction's data; it is None for a factory's contract, or if
    `node_failure` says why the node could not show it.
    """

    block: int
    code: bytes | None = None
    node_failure: str | None = None


def find_creation(node: Node, address: str, claimed: int) -> Creation:
    """`claimed` is the `block.number` that the contract says it was created at."""
    latest, start = node.block(), 0
    try:
        if latest.parent_height is not None:
            start = first_block_at(node, claimed)
            for number in range(start, min(latest.number + 1, start + _MOST_BLOCKS_AT_ONE_HEIGHT)):
                if (code := _creation_in(node, address, number)) is not None:
                    return Creation(number, code)
                if node.block(number).parent_height != claimed:
                    break
            return Creation(start)

        # Just after a deployment, the latest block may come from a replica that lacks it.
        if claimed <= latest.number or _has_code(node, address, latest.number) is False:
            start = claimed
            try:
                if (code := _creation_in(node, address, claimed)) is not None:
                    return Creation(claimed, code)
            except NodeError:
                if _has_code(node, address, claimed) is not False:
                    raise
        # A factory made it, or the chain numbers its blocks otherwise without saying so.
        number = _first(latest.number, lambda block: bool(_has_code(node, address, block)))
        code = _creation_in(node, address, number)
        is_exact = code is not None or _has_code(node, address, max(0, number - 1)) is False
        if not (is_exact or start):
            raise NodeError("It keeps too little history to find the contract's first block.")
        return Creation(number if is_exact else start, code)
    except NodeError as error:
        return Creation(start, node_failure=str(error))


def find_creation_at(node: Node, address: str, timestamp: int) -> Creation:
    """The same for a contract that knows the time of its creation, which blocks may share."""
    start = 0
    try:
        head = node.head()
        start = first_block_from(node, timestamp, head)
        for number in range(start, min(head + 1, start + _MOST_BLOCKS_AT_ONE_HEIGHT)):
            if node.block(number).timestamp != timestamp:
                break
            if (code := _creation_in(node, address, number)) is not None:
                return Creation(number, code)
    except NodeError as error:
        return Creation(start, node_failure=str(error))
    return Creation(start)


def first_block_from(node: Node, timestamp: int, head: int) -> int:
    """The first block that has this time or a later one; `head` if no earlier block has."""
    return _first(head, lambda number: node.block(number).timestamp >= timestamp)


def first_block_at(node: Node, parent_height: int) -> int:
    """The first block of an Arbitrum chain in which `block.number` was at least this."""
    return _first(node.head(), lambda n: (node.block(n).parent_height or 0) >= parent_height)


def _first(head: int, holds: Callable[[int], bool]) -> int:
    """The first block from which something holds. The search starts among the recent blocks."""
    span = 1
    while span <= head and holds(head - span):
        span *= 2
    return bisect_left(range(head), True, max(0, head - span + 1), head - span // 2, key=holds)


def _has_code(node: Node, address: str, block: int) -> bool | None:
    """None if the node does not have that block's state."""
    try:
        return bool(node.request("eth_getCode", address, hex(block)) != "0x")
    except NodeError:
        return None


def _creation_in(node: Node, address: str, number: int) -> bytes | None:
    # Old receipts, which also give the created address, may be pruned.
    for each in node.full_block(number)["transactions"]:
        if not each.get("to") and (
            created_address(each["from"], int(each["nonce"], 16)) == address.lower()
        ):
            return data_of(each)
    return None
