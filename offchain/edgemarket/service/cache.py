"""Keeps whole answers to the reads that everyone shares, which then cost almost nothing."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_MOST_BYTES, _ENTRY_BYTES = 16 * 2**20, 1000


class _Answer(NamedTuple):
    version: Hashable
    headers: list[tuple[bytes, bytes]]
    body: bytes


class AnswerCache:
    """ASGI middleware. An answer is kept while its path has the same `version`, unless None."""

    def __init__(self, app: ASGIApp, version: Callable[[str], Hashable]) -> None:
        self._app, self._version = app, version
        self._answers: dict[tuple[str, bytes], _Answer] = {}
        self._size = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        version = self._version(scope["path"]) if scope["method"] == "GET" else None
        if version is None:
            await self._app(scope, receive, send)
            return
        key, start = (scope["path"], scope["query_string"]), dict[str, object]()
        if (kept := self._answers.get(key)) and kept.version == version:
            await send({"type": "http.response.start", "status": 200, "headers": [*kept.headers]})
            await send({"type": "http.response.body", "body": kept.body})
            return
        headers: list[tuple[bytes, bytes]] = []

        async def send_and_keep(message: Message) -> None:
            if message["type"] == "http.response.start":
                start.update(message)
                headers.extend(message["headers"])
            elif start["status"] == 200:
                self._keep(key, _Answer(version, headers, message["body"]))
            await send(message)

        await self._app(scope, receive, send_and_keep)

    def _keep(self, key: tuple[str, bytes], answer: _Answer) -> None:
        self._drop(key)
        self._answers[key] = answer
        self._size += _size_of(key, answer)
        while self._size > _MOST_BYTES:
            self._drop(next(iter(self._answers)))

    def _drop(self, key: tuple[str, bytes]) -> None:
        if answer := self._answers.pop(key, None):
            self._size -= _size_of(key, answer)


def _size_of(key: tuple[str, bytes], answer: _Answer) -> int:
    return _ENTRY_BYTES + sum(map(len, key)) + len(answer.body)
