"""HTTP to a node, through dropped connections and rate limits.

A provider's key is often part of its URL, so messages name only the host.
"""

import logging
import random
import re
import time
from typing import Any
from urllib.parse import urlsplit

import requests
from web3 import HTTPProvider
from web3.types import RPCEndpoint

from edgemarket.chain.node import Node, RpcError
from edgemarket.model.errors import InputError, OperationError

_log = logging.getLogger(__name__)

ATTEMPTS = 10
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 8.0
TIMEOUT = 60.0
_ATTEMPTS_AT_A_CLOSED_PORT = 3
_LONGEST_RETRY_AFTER = 60
_PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
# Error codes do not tell a rate limit from a log range that is too long: both are often -32005.
_RATE_LIMIT = re.compile(r"rate.?limit|too many requests|request rate|per second|throttl", re.I)


class _PassingError(Exception):
    """A fault that another attempt may not meet."""

    def __init__(self, cause: str, pause: float = 0.0, *, closed: bool = False) -> None:
        super().__init__(cause)
        self.pause = pause
        self.closed = closed


def connect(url: str) -> Node:
    """The node at an http(s) URL. Nothing is sent until the first request."""
    return Node(_Http(url))


class _Http:
    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            self._name = f"{parts.hostname}{f':{parts.port}' if parts.port else ''}"
            usable = parts.scheme in ("http", "https") and parts.hostname
        except ValueError:
            usable = False
        if not usable:
            raise InputError("The node's URL is not usable; write it like http://127.0.0.1:8545.")
        private = f"{parts.username or ''}/{parts.password or ''}/{parts.path}/{parts.query}"
        self._secrets = [word for word in re.split(r"[/&=]", private) if len(word) >= 6]
        self._has_answered = False
        session = requests.Session()
        session.trust_env = parts.hostname not in ("127.0.0.1", "localhost", "::1")
        self._provider = HTTPProvider(
            url, {"timeout": TIMEOUT}, session, exception_retry_configuration=None
        )

    def __call__(self, method: str, params: list[Any]) -> Any:
        attempt = 0
        while True:
            try:
                return self._post(method, params)
            except _PassingError as fault:
                attempt += 1
                never_there = fault.closed and not self._has_answered
                if attempt >= (_ATTEMPTS_AT_A_CLOSED_PORT if never_there else ATTEMPTS):
                    raise OperationError(
                        f"The node at {self._name} {fault}, {attempt} times in a row. Check that "
                        "it is running, and that --rpc or EDGEMARKET_RPC names it."
                    ) from None
                if not never_there:
                    _log.warning("The node at %s %s; trying again.", self._name, fault)
                backoff = min(FIRST_PAUSE * 2 ** (attempt - 1), LONGEST_PAUSE)
                time.sleep(max(fault.pause, backoff * random.uniform(0.75, 1)))

    def _post(self, method: str, params: list[Any]) -> Any:
        reply: Any
        try:
            reply = self._provider.make_request(RPCEndpoint(method), params)
        except requests.HTTPError as error:
            reply = _reply_in(error.response)
        except requests.ReadTimeout:
            if method == "eth_getLogs":  # The reader's mend is a shorter range.
                raise RpcError(method, "it took too long.") from None
            raise _PassingError("did not answer in time") from None
        except requests.RequestException as error:
            if re.search("NewConnectionError|NameResolutionError|SSLError", repr(error)):
                raise _PassingError("could not be reached", closed=True) from None
            raise _PassingError("dropped the connection") from None
        except ValueError:
            reply = None
        if not isinstance(reply, dict) or not ("result" in reply or reply.get("error")):
            raise _PassingError("did not answer in JSON-RPC")
        self._has_answered = True
        if refusal := reply.get("error"):
            return {"error": self._screened(refusal)}
        return reply

    def _screened(self, refusal: object) -> dict[str, Any]:
        details = refusal if isinstance(refusal, dict) else {"message": refusal}
        message = str(details.get("message"))
        if details.get("code") == 429 or _RATE_LIMIT.search(message):
            raise _PassingError("is limiting the rate of requests")
        for secret in self._secrets:
            message = message.replace(secret, "***")
        return {**details, "message": message}


def _reply_in(response: Any) -> dict[str, Any]:
    """The refusal that an HTTP error stands for."""
    status = response.status_code
    if status == 429:
        wait = response.headers.get("Retry-After", "")
        pause = min(int(wait), _LONGEST_RETRY_AFTER) if wait.isdecimal() else 0
        raise _PassingError("is limiting the rate of requests", pause)
    try:
        error = response.json()["error"]
    except (ValueError, KeyError, TypeError):
        error = None
    if status in _PASSING_STATUSES and not (status == 500 and error):
        raise _PassingError(f"answered with HTTP status {status}")
    return {"error": error or f"HTTP status {status}. Check the URL and its access key."}
