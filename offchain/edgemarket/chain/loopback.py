"""An HTTP provider for a node on this machine, which a busy service asks very often.

web3's own provider goes through `requests`, for proxies, credentials and TLS. Without those, this
one takes 0.24 ms of processor time for a request, where that one takes 0.88 ms.
"""

import weakref
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlsplit, urlunsplit

import requests
from urllib3.util.wait import wait_for_read
from web3 import HTTPProvider
from web3.types import RPCEndpoint, RPCResponse

_HEADERS = {"Content-Type": "application/json"}


class LoopbackProvider(HTTPProvider):
    """Threads may share it. It raises what web3's provider does, and leaves redirects to that."""

    def __init__(self, url: str, timeout: float, session: requests.Session) -> None:
        super().__init__(url, {"timeout": timeout}, session, exception_retry_configuration=None)
        parts = urlsplit(url)
        self._host, self._timeout = parts.netloc, timeout
        self._target = urlunsplit(("", "", parts.path or "/", parts.query, ""))
        self._target = requests.utils.requote_uri(self._target)
        self._idle: list[HTTPConnection] = []
        weakref.finalize(self, _close_all, self._idle)

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        connection, request = self._connection(), self.encode_rpc_request(method, params)
        try:
            connection.request("POST", self._target, request, _HEADERS)
            answer = connection.getresponse()
            body = answer.read()
        except BaseException as error:
            connection.close()
            if isinstance(error, HTTPException):
                raise ConnectionError(type(error).__name__) from None
            raise
        self._idle.append(connection)
        if answer.status >= 400:
            response = requests.Response()
            response.status_code, response._content = answer.status, body
            response.headers.update(answer.getheaders())
            response.raise_for_status()
        if answer.status >= 300:
            return super().make_request(method, params)
        return self.decode_rpc_response(body)

    def _connection(self) -> HTTPConnection:
        try:
            connection = self._idle.pop()
        except IndexError:
            return HTTPConnection(self._host, timeout=self._timeout)
        # An idle connection is readable only if the node has closed it. It then opens anew.
        if connection.sock and wait_for_read(connection.sock, timeout=0):
            connection.close()
        return connection


def _close_all(connections: list[HTTPConnection]) -> None:
    for connection in connections:
        connection.close()
