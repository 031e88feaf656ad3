"""Sends one JSON-RPC request through a Web3 object's middleware and provider.

Replies come back as a node sends them, with numbers and bytes as hexadecimal text, whatever the
provider and the middleware have turned them into.
"""

import ast
import asyncio
import contextlib
import threading
import weakref
from collections.abc import Callable, Coroutine, Mapping
from functools import cache
from typing import Any, cast

from web3 import AsyncWeb3, EthereumTesterProvider, HTTPProvider, Web3
from web3.exceptions import Web3RPCError
from web3.providers import JSONBaseProvider, PersistentConnectionProvider
from web3.types import RPCEndpoint, RPCResponse

from edgemarket.model.errors import InputError

# From a method and its parameters to the JSON-RPC reply, which holds "result" or "error".
Transport = Callable[[str, list[Any]], Any]

_LOCKS: "weakref.WeakKeyDictionary[Any, threading.RLock]" = weakref.WeakKeyDictionary()


def transport_of(w3: "Web3 | AsyncWeb3[Any]") -> Transport:
    """A blocking function that makes requests through `w3`. Threads may share it."""
    if isinstance(w3, AsyncWeb3):
        return _BlockingTransport(w3)
    # eth-tester is not safe across threads, and an unknown provider may not be either.
    is_safe = isinstance(w3.provider, HTTPProvider)
    lock = (
        contextlib.nullcontext() if is_safe else _LOCKS.setdefault(w3.provider, threading.RLock())
    )

    is_tester = isinstance(w3.provider, EthereumTesterProvider)

    def request(method: str, params: list[Any]) -> Any:
        # web3 converts a block's number for eth-tester in every method but this one.
        if is_tester and method == "eth_estimateGas" and str(params[-1]).startswith("0x"):
            params = [params[0], int(params[-1], 16)]
        with lock:
            return w3.provider.request_func(w3, w3.middleware_onion)(RPCEndpoint(method), params)

    return request


def web3_over(transport: Transport) -> Web3:
    """An ordinary Web3 whose requests go to a transport."""
    return Web3(_TransportProvider(transport))


def wire_form(value: Any) -> Any:
    """A result as a node sends it. eth-tester gives integers, and middleware read-only mappings."""
    if isinstance(value, str | bool | float | None):
        return value
    if isinstance(value, int):
        return hex(value)
    if isinstance(value, bytes):
        return "0x" + bytes(value).hex()
    if isinstance(value, Mapping):
        return {key: wire_form(member) for key, member in value.items()}
    return [wire_form(member) for member in value] if isinstance(value, list | tuple) else value


def error_reply(error: BaseException) -> dict[str, Any]:
    """The JSON-RPC error for an exception. eth-tester and middleware raise where a node replies."""
    if isinstance(error, Web3RPCError) and error.rpc_response:
        return dict(error.rpc_response)
    data, cause = getattr(error, "data", None), error
    # eth-tester passes a revert's data on as bytes or as their repr, and web3 then wraps that.
    while cause is not None:
        for argument in cause.args:
            if isinstance(argument, str) and argument.startswith(("b'", 'b"')):
                with contextlib.suppress(SyntaxError, ValueError):
                    argument = ast.literal_eval(argument)
            data = wire_form(argument) if isinstance(argument, bytes) else data
        cause = cause.__context__  # type: ignore[assignment]
    return {"error": {"message": str(error) or type(error).__name__, "data": data}}


class _TransportProvider(JSONBaseProvider):
    def __init__(self, transport: Transport) -> None:
        super().__init__()
        self._transport = transport

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        reply = self._transport(method, list(params or ()))
        if error := reply.get("error"):
            reply = {"error": {"code": -32000, **error}}
        return cast(RPCResponse, {**reply, "jsonrpc": "2.0", "id": next(self.request_counter)})


class _BlockingTransport:
    """web3 speaks WebSocket only through AsyncWeb3, so its coroutines are run to completion here.

    A connection that the caller has opened is used on the caller's event loop. Otherwise one is
    opened on a background loop, and opened again after a failure.
    """

    def __init__(self, w3: "AsyncWeb3[Any]") -> None:
        self._w3 = w3
        self._lock = _LOCKS.setdefault(w3.provider, threading.RLock())
        weakref.finalize(self, _close, w3.provider)

    def __call__(self, method: str, params: list[Any]) -> Any:
        with self._lock:
            loop = _loop_of(self._w3.provider) or _background_loop()
            with contextlib.suppress(RuntimeError):  # No loop is running in this thread.
                if asyncio.get_running_loop() is loop:
                    raise InputError(
                        "The client blocks, so it cannot run on the event loop that its AsyncWeb3 "
                        "is connected on; call it through asyncio.to_thread."
                    )
            return _run(self._request(method, params, owned=loop is _background_loop()), loop)

    async def _request(self, method: str, params: list[Any], *, owned: bool) -> Any:
        provider = self._w3.provider
        if not isinstance(provider, PersistentConnectionProvider):
            request = await provider.request_func(self._w3, self._w3.middleware_onion)
            return await request(RPCEndpoint(method), params)
        listener = provider._message_listener_task
        if owned and (listener is None or listener.done()):
            with contextlib.suppress(Exception):  # It raises whatever ended the last connection.
                await provider.disconnect()
            await provider.connect()
        return {"result": await self._w3.manager.socket_request(RPCEndpoint(method), params)}


def _loop_of(provider: object) -> asyncio.AbstractEventLoop | None:
    """The event loop on which a persistent provider is connected, if it is."""
    listener = getattr(provider, "_message_listener_task", None)
    return None if listener is None or listener.get_loop().is_closed() else listener.get_loop()


def _run(coroutine: Coroutine[Any, Any, Any], loop: asyncio.AbstractEventLoop) -> Any:
    if loop is _background_loop() or loop.is_running():
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()
    return loop.run_until_complete(coroutine)


def _close(provider: Any) -> None:
    if _loop_of(provider) is _background_loop():
        asyncio.run_coroutine_threadsafe(provider.disconnect(), _background_loop())


@cache
def _background_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="edgemarket-web3", daemon=True).start()
    return loop
