"""Whether a chain has the instructions of the Cancun fork, for which the contracts are compiled."""

import logging

from edgemarket.chain.calls import Call
from edgemarket.chain.node import Node, RpcError
from edgemarket.model.errors import OperationError

_log = logging.getLogger(__name__)

# Two pieces of creation code that return the word 1. The first passes it through PUSH0, TSTORE,
# TLOAD and MCOPY; the second runs on any EVM.
_CANCUN = bytes.fromhex("60015f5d5f5c5f5260205f60205e60206020f3")
_FRONTIER = bytes.fromhex("600160005260206000f3")


def require_cancun(node: Node) -> None:
    """Refuse a chain on which money could be paid in, but never taken out."""
    if node.has_cancun:
        return
    for method in ("eth_call", "eth_estimateGas"):
        # A passing fault of the node is ruled out by asking twice, each time with a control.
        for _ in range(2):
            if _runs(node, method, _CANCUN):
                node.has_cancun = True
                return
            if not _runs(node, method, _FRONTIER):
                break
        else:
            raise OperationError(
                f"Chain {node.chain_id} lacks transient storage or another part of the Cancun "
                "fork, so money in a market there could never be withdrawn. Nothing was sent. Use "
                "a chain at Cancun or later.",
                code="unsupported_chain",
            )
    _log.warning("The node will not show whether its chain has Cancun, which withdrawals need.")


def _runs(node: Node, method: str, code: bytes) -> bool:
    at_block = ["latest"] if method == "eth_call" else []
    try:
        return bool(int(node.request(method, Call(None, code).fields(None), *at_block), 16))
    except (RpcError, TypeError, ValueError):
        return False
