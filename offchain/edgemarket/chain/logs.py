"""Reads logs in pages, each as long as the node allows."""

from collections.abc import Iterator, Sequence
from typing import Any

from edgemarket.chain.node import Node, NodeError, RpcError

_FIRST_PAGE = 10_000
_PAGES_BEFORE_GROWING = 4
_ROUND_COUNT = 50


def read_logs(
    node: Node, address: str, topics: Sequence[Any], first: int, last: int
) -> Iterator[dict[str, Any]]:
    """The matching logs of blocks `first` to `last`, in the ledger's order and in wire form.

    Nodes limit a range by its blocks or by its logs, and each words the refusal differently. So
    any refusal halves the page, which doubles again after a few accepted requests.
    """
    length, accepted = _FIRST_PAGE, 0
    while first <= last:
        end = min(last, first + length - 1)
        query: dict[str, Any] = {"address": [address], "fromBlock": hex(first), "toBlock": hex(end)}
        if topics:
            query["topics"] = list(topics)
        try:
            page = node.read("eth_getLogs", query, attempts=None if end == first else 1)
        except RpcError as error:
            if end == first:
                raise NodeError(
                    f"The node refuses the logs even of block {first} alone ({error.reason}). "
                    "Use a node that serves logs, or one with higher limits.",
                    code="logs_unavailable",
                ) from None
            length, accepted = (end - first + 1) // 2, 0
            continue
        logs = sorted((log for log in page if not log.get("removed")), key=_position)
        # Some nodes cut a page short without a word. After a round count, read its last block anew.
        if logs and len(page) % _ROUND_COUNT == 0 and end > first:
            end = max(first, min(end, _position(logs[-1])[0] - 1))
            logs = [log for log in logs if _position(log)[0] <= end]
        yield from logs
        first, accepted = end + 1, accepted + 1
        if accepted % _PAGES_BEFORE_GROWING == 0:
            length *= 2


def _position(log: dict[str, Any]) -> tuple[int, int, int]:
    return int(log["blockNumber"], 16), int(log["transactionIndex"], 16), int(log["logIndex"], 16)
