"""Connects to a node, and retries requests through dropped connections and rate limits.

A node provider's access key is often part of its URL, so messages name only the host.
"""

import json
import logging
import os
import random
import re
import time
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import urlsplit

import aiohttp
import requests
from web3 import AsyncWeb3, HTTPProvider, IPCProvider, Web3, WebSocketProvider
from web3._utils.threads import Timeout
from web3.exceptions import PersistentConnectionError, ProviderConnectionError, TimeExhausted
from websockets.exceptions import WebSocketException

from edgemarket.chain.loopback import LoopbackProvider
from edgemarket.chain.node import Node, NodeError, RpcError
from edgemarket.chain.providers import error_reply, transport_of, wire_form
from edgemarket.model.arguments import wrong_type
from edgemarket.model.errors import EdgemarketError, InputError

_log = logging.getLogger(__name__)

# A Web3 object, or a node's http(s) URL, ws(s) URL or IPC path.
Endpoint: TypeAlias = "Web3 | AsyncWeb3[Any] | str | os.PathLike[str] | Node"

ATTEMPTS = 10
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 8.0
TIMEOUT = 60.0
_ATTEMPTS_AT_A_CLOSED_PORT = 3
_LONGEST_RETRY_AFTER = 60
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_TRANSIENT_STATUSES = (408, 425, *range(500, 600))
_RATE_LIMITS_BEFORE_SHRINKING = 4
# Error codes do not tell a rate limit from a log range that is too long: both are often -32005.
_RATE_LIMIT = re.compile(r"rate.?limit|too many requests|request rate|per second|throttl", re.I)
_UNREACHABLE = re.compile(
    "NewConnectionError|NameResolutionError|SSLError|ProviderConnectionError|ClientConnector"
    "|ConnectionRefusedError|FileNotFoundError|gaierror"
)
_TIMEOUTS = (requests.ReadTimeout, TimeoutError, TimeExhausted, Timeout)
_CONNECTION_FAILURES = (
    OSError,
    aiohttp.ClientError,
    PersistentConnectionError,
    ProviderConnectionError,
    WebSocketException,
)


class _TransientError(Exception):
    """A failure that may be gone at the next attempt."""

    def __init__(self, cause: str, pause: float = 0.0, *, unreachable: bool = False) -> None:
        super().__init__(cause)
        self.pause = pause
        self.unreachable = unreachable


class _RateLimitError(_TransientError):
    def __init__(self, pause: float = 0.0) -> None:
        super().__init__("is limiting the rate of requests", pause)


def _spans_blocks(method: str, params: list[Any]) -> bool:
    return method == "eth_getLogs" and params[0].get("fromBlock") != params[0].get("toBlock")


def open_node(endpoint: Endpoint) -> Node:
    """The node behind a Web3 object or an address. Nothing is sent until the first request."""
    if isinstance(endpoint, Node):
        return endpoint
    if isinstance(endpoint, Web3 | AsyncWeb3):
        given = endpoint if isinstance(endpoint, Web3) else None
        return Node(_RetryingTransport(endpoint, converts=True), given)
    if isinstance(endpoint, str | os.PathLike):
        return Node(_RetryingTransport(_web3_at(endpoint), converts=False))
    raise wrong_type("w3", endpoint, "a Web3, or a node's http, ws or IPC address")


def _web3_at(address: "str | os.PathLike[str]") -> "Web3 | AsyncWeb3[Any]":
    """A Web3 without middleware: the default one would add a request to every call."""
    text = os.fspath(address)
    try:
        parts = urlsplit(text)
        scheme = parts.scheme if parts.hostname and parts.port != 0 else None
    except ValueError:
        scheme = None
    if scheme in ("http", "https"):
        session = requests.Session()
        session.trust_env = parts.hostname not in _LOOPBACK
        if scheme == "http" and parts.hostname in _LOOPBACK and "@" not in parts.netloc:
            return Web3(LoopbackProvider(text, TIMEOUT, session), middleware=[])
        http = HTTPProvider(text, {"timeout": TIMEOUT}, session, exception_retry_configuration=None)
        return Web3(http, middleware=[])
    if scheme in ("ws", "wss"):
        options = {"max_size": None, "proxy": None if parts.hostname in _LOOPBACK else True}
        socket = WebSocketProvider(
            parts.geturl(), options, True, request_timeout=TIMEOUT, max_connection_retries=1
        )
        return AsyncWeb3(socket, middleware=[])
    path = re.sub("^(ipc|file)://", "", text)
    if path != text or not isinstance(address, str) or _looks_like_a_socket(path):
        return Web3(IPCProvider(path, timeout=int(TIMEOUT)), middleware=[])
    raise InputError(
        "The node's address is not usable; write it like http://127.0.0.1:8545, "
        "ws://127.0.0.1:8546 or /path/to/geth.ipc."
    )


def _looks_like_a_socket(path: str) -> bool:
    if "://" in path or "\0" in path:
        return False
    return path.endswith(".ipc") or path.startswith(("/", "./", "~", "\\\\")) or _is_socket(path)


def _is_socket(path: str) -> bool:
    try:
        return Path(path).is_socket()
    except OSError:
        return False


class _RetryingTransport:
    """Repeats a request after a transient failure. With `converts`, results get the wire form."""

    def __init__(self, w3: "Web3 | AsyncWeb3[Any]", *, converts: bool) -> None:
        self._send, self._converts = transport_of(w3), converts
        self._has_answered = False
        parts = urlsplit(str(getattr(w3.provider, "endpoint_uri", "")))
        place = parts.netloc.rpartition("@")[2] or getattr(w3.provider, "ipc_path", None)
        self._name = f"The node at {place}" if place else "The node"
        private = f"{parts.username or ''}/{parts.password or ''}/{parts.path}/{parts.query}"
        self._secrets = [word for word in re.split(r"[/&=]", private) if len(word) >= 6]

    def __call__(self, method: str, params: list[Any]) -> Any:
        attempt, may_have_arrived = 0, False
        while True:
            try:
                reply = self._attempt(method, params)
                return reply | {"was_repeated": True} if may_have_arrived else reply
            except _TransientError as failure:
                attempt += 1
                is_turned_away = failure.unreachable or isinstance(failure, _RateLimitError)
                may_have_arrived |= not is_turned_away
                # A range may fail for its length in any way, and `read_logs` then shortens it.
                is_lasting = attempt >= _RATE_LIMITS_BEFORE_SHRINKING and not failure.unreachable
                if _spans_blocks(method, params) and (is_lasting or not is_turned_away):
                    raise RpcError(method, f"it {failure}.") from None
                never_answered = failure.unreachable and not self._has_answered
                if attempt >= (_ATTEMPTS_AT_A_CLOSED_PORT if never_answered else ATTEMPTS):
                    raise NodeError(
                        f"{self._name} {failure}, {attempt} times in a row. Check that it is "
                        "running, and that this is its address.",
                        code="node_unreachable",
                    ) from None
                if not never_answered:
                    _log.warning("%s %s; trying again.", self._name, failure)
                backoff = min(FIRST_PAUSE * 2 ** (attempt - 1), LONGEST_PAUSE)
                time.sleep(max(failure.pause, backoff * random.uniform(0.75, 1)))

    def _attempt(self, method: str, params: list[Any]) -> Any:
        reply: Any
        try:
            reply = self._send(method, params)
        except EdgemarketError:
            raise
        except requests.HTTPError as error:
            reply = _http_error_reply(error.response)
        except _TIMEOUTS:
            raise _TransientError("did not answer in time") from None
        except _CONNECTION_FAILURES as error:
            if _UNREACHABLE.search(repr(error)):
                raise _TransientError("could not be reached", unreachable=True) from None
            raise _TransientError("dropped the connection") from None
        except (json.JSONDecodeError, UnicodeDecodeError):
            reply = None
        except Exception as error:
            reply = error_reply(error)
        if not isinstance(reply, dict) or not ("result" in reply or reply.get("error")):
            raise _TransientError("did not answer in JSON-RPC")
        self._has_answered = True
        if refusal := reply.get("error"):
            return {"error": self._without_secrets(refusal)}
        return {"result": wire_form(reply["result"])} if self._converts else reply

    def _without_secrets(self, refusal: object) -> dict[str, Any]:
        details = refusal if isinstance(refusal, dict) else {"message": refusal}
        message = str(details.get("message"))
        if details.get("code") == 429 or _RATE_LIMIT.search(message):
            raise _RateLimitError
        for secret in self._secrets:
            message = message.replace(secret, "***")
        return {**details, "message": message}


def _http_error_reply(response: Any) -> dict[str, Any]:
    """The JSON-RPC error that an HTTP error stands for."""
    status = response.status_code
    if status == 429:
        wait = response.headers.get("Retry-After", "")
        pause = min(int(wait), _LONGEST_RETRY_AFTER) if wait.isdecimal() else 0
        raise _RateLimitError(pause)
    try:
        error = response.json()["error"]
    except (ValueError, KeyError, TypeError):
        error = None
    if status in _TRANSIENT_STATUSES and not (status == 500 and error):
        raise _TransientError(f"answered with HTTP status {status}")
    return {"error": error or f"HTTP status {status}. Check the URL and its access key."}
