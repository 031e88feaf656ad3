"""Serves a development chain over HTTP, on loopback only."""

import errno
import json
import logging
import re
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler

from edgemarket.devchain import wire
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.wire import Json, RpcError
from edgemarket.model.errors import OperationError

MOST_BYTES = 16 * 2**20
MOST_IN_BATCH = 1000
_MOST_NESTING = 100

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BRACKET = re.compile(rb"[][{}]")


@contextmanager
def serving(node: DevNode, port: int) -> Iterator[str]:
    """Serve in the background, and give the URL. Port 0 takes any free one."""
    try:
        server = _Server(node, port)
    except OSError as error:
        cause = "another program is using it" if error.errno == errno.EADDRINUSE else error.strerror
        raise OperationError(
            f"Cannot listen on port {port}: {cause}. Choose another with --port."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 256

    def __init__(self, node: DevNode, port: int) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.node = node


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 300

    def handle(self) -> None:
        with suppress(ConnectionError):  # A client may leave at any moment.
            super().handle()

    def do_GET(self) -> None:
        self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, "this is a JSON-RPC node: send a POST request")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not re.fullmatch("[0-9]{1,18}", length):
            self._refuse(HTTPStatus.LENGTH_REQUIRED, "give a Content-Length")
        elif int(length) > MOST_BYTES:
            self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"send at most {MOST_BYTES} bytes")
        else:
            self._serve(self.rfile.read(int(length)))

    def _serve(self, body: bytes) -> None:
        # The accounts are unlocked. A web page names its origin in each POST, and one that
        # points its own host name at loopback still sends that name.
        if "Origin" in self.headers or not _LOOPBACK.fullmatch(self.headers.get("Host", "")):
            self._refuse(HTTPStatus.FORBIDDEN, "web pages and other host names are refused")
        else:
            self._send(HTTPStatus.OK, _answer(self.server.node, body))

    def log_message(self, format: str, *args: object) -> None:
        """A line a request would bury the URL and the accounts."""

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self.close_connection = True
        self._send(status, _failure(wire.INVALID_REQUEST, reason))

    def _send(self, status: HTTPStatus, document: object) -> None:
        body = json.dumps(document, separators=(",", ":")).encode() if document else b""
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)


def _answer(node: DevNode, body: bytes) -> Json | list[Json] | None:
    try:
        document = _parse(body)
    except ValueError:
        return _failure(wire.PARSE_ERROR, "the request is not JSON, or is nested too deeply")
    # Mining only when asked keeps an idle chain from growing, and no client can tell.
    with suppress(OperationError):  # A full disk stops the clock, but not reading.
        node.tick()
    if not isinstance(document, list):
        return _respond(node, document)
    if not 0 < len(document) <= MOST_IN_BATCH:
        return _failure(wire.INVALID_REQUEST, f"a batch holds 1 to {MOST_IN_BATCH} requests")
    return [response for request in document if (response := _respond(node, request))]


def _parse(body: bytes) -> object:
    # py-evm lifts Python's recursion limit so far that the parser would overflow the real stack.
    depth = 0
    for bracket in _BRACKET.finditer(_STRING.sub(b"", body)):
        depth += 1 if bracket[0] in b"[{" else -1
        if depth > _MOST_NESTING:
            raise ValueError
    return json.loads(body.decode())


def _respond(node: DevNode, request: object) -> Json | None:
    """The response to one request; a notification, which has no id, gets none."""
    if not isinstance(request, dict) or not isinstance(request.get("method"), str):
        return _failure(wire.INVALID_REQUEST, "a request is an object with a method")
    params = request.get("params")
    if not isinstance(params, list | None):
        reply = _failure(wire.INVALID_PARAMS, "params must be a list")
    else:
        try:
            reply = node.request(request["method"], params or [])
        except Exception:
            logging.getLogger(__name__).exception("A request failed inside the chain")
            reply = _failure(wire.INTERNAL_ERROR, "internal error")
    return {**reply, "jsonrpc": "2.0", "id": request["id"]} if "id" in request else None


def _failure(code: int, message: str) -> Json:
    return {"jsonrpc": "2.0", "id": None, "error": RpcError(code, message).to_json()}
