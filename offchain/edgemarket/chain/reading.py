"""Reads many things as of one block, from a node that keeps the state of recent blocks only."""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from edgemarket.chain.node import BlockHeader, Node, NodeError, RpcError

Answer = TypeVar("Answer")

_STATE_METHODS = ("eth_call", "eth_getBalance", "eth_getCode", "eth_getStorageAt")
_ATTEMPTS = 5
_PARALLEL_REQUESTS = 8


def at_one_block(node: Node, read: Callable[[Node, BlockHeader], Answer]) -> Answer:
    """Call `read` with the latest block, and a node through which to ask about that block.

    If the block's state is pruned meanwhile, the reading runs on against the latest state, only to
    learn its questions. It is then repeated at a newer block, with those questions asked first.
    """
    reading = _Reading(node)
    for _ in range(_ATTEMPTS):
        block = node.block()
        reading.begin(block.number)
        try:
            answer = read(node.over(reading.request), block)
        except Exception:
            if not reading.failure:
                raise
        else:
            if not reading.failure:
                return answer
    raise NodeError(
        "The node drops a block's state sooner than it can be read. Use a faster node, or one "
        f"that keeps more blocks. {reading.failure}"
    )


class _Reading:
    def __init__(self, node: Node) -> None:
        self._node, self._block = node, ""
        self.failure: RpcError | None = None
        self._questions: set[str] = set()
        self._answers: dict[str, Any] = {}
        self._pages: dict[str, Any] | None = None

    def begin(self, block: int) -> None:
        if self.failure and self._pages is None:
            self._pages = {}  # From now on pages of logs are kept, so that a repeat is quick.
        self._block, self.failure = hex(block), None
        questions, self._questions = self._questions, set()
        with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
            self._answers = dict(zip(questions, pool.map(self._ask, questions), strict=True))

    def _ask(self, question: str) -> Any:
        method, params = json.loads(question)
        return self._node.transport(method, [*params, self._block])

    def request(self, method: str, params: list[Any]) -> Any:
        if method == "eth_getLogs":
            return self._page(params)
        if method not in _STATE_METHODS or params[-1] != self._block:
            return self._node.transport(method, params)
        question = json.dumps([method, params[:-1]])
        self._questions.add(question)
        if "result" in self._answers.get(question, ()):
            return self._answers[question]
        if not self.failure:
            try:
                return {"result": self._node.read(method, *params)}
            except RpcError as error:
                if error.revert_data is not None:
                    return {"error": {"message": error.reason, "data": error.data}}
                latest = self._node.transport(method, [*params[:-1], "latest"])
                if "result" in latest:  # Otherwise the question is at fault, and not the block.
                    self.failure = error
                return latest
        return self._node.transport(method, [*params[:-1], "latest"])

    def _page(self, params: list[Any]) -> Any:
        if self._pages is None or params[0].get("toBlock") == self._block:
            return self._node.transport("eth_getLogs", params)
        if "result" not in self._pages.get(query := json.dumps(params), ()):
            self._pages[query] = self._node.transport("eth_getLogs", params)
        return self._pages[query]
