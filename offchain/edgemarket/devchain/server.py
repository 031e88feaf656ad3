"""Serves a development chain over HTTP, on loopback only."""

import errno
import json
import logging
import re
import socketserver
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler

from edgemarket.devchain import wire
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.wire import Json, RefusalError
from edgemarket.model.errors import InputError, OperationError

MAX_BODY_BYTES = 16 * 2**20
MAX_BATCH = 1000
_MAX_NESTING = 100

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_ORIGIN = re.compile(r"[a-z][a-z0-9+.-]*://([a-z0-9_.-]+|\[[0-9a-f:]+\])(:[1-9][0-9]{0,4})?")
_PREFLIGHT_HEADERS = {
    "Access-Control-Allow-Methods": "POST",
    "Access-Control-Allow-Headers": "*",
    "Access-Control-Allow-Private-Network": "true",  # Chromium asks this for a public site.
    "Access-Control-Max-Age": "600",
}
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BRACKET = re.compile(rb"[][{}]")


def parse_origins(allow_origin: Iterable[str]) -> frozenset[str]:
    """Check each origin, and write it as a browser does in its `Origin` header."""
    if isinstance(allow_origin, str) or not isinstance(allow_origin, Iterable):
        raise InputError("`allow_origin` must be a list of origins.")
    origins = set()
    for given in allow_origin:
        origin = str(given).lower().removesuffix("/")
        if "*" in origin or origin == "null":
            raise InputError(
                f"`allow_origin` cannot be {given!r}: sites that you did not choose could then "
                "spend from the unlocked accounts and rewind the chain. Name each origin in full."
            )
        if not _ORIGIN.fullmatch(origin):
            raise InputError(
                f"`allow_origin` is {given!r}, which is not an origin. Give a scheme and a host "
                "with no path, such as http://localhost:3000 or chrome-extension://ID."
            )
        default_port = {"http": ":80", "https": ":443"}.get(origin.partition(":")[0], "")
        origins.add(origin.removesuffix(default_port))
    return frozenset(origins)


@contextmanager
def serving(node: DevNode, port: int, *, allow_origin: Iterable[str] = ()) -> Iterator[str]:
    """Serve `node` in a background thread, and yield its URL.

    Args:
        port: The port on 127.0.0.1; 0 takes any free one.
        allow_origin: The web pages and browser extensions that may send requests.
    """
    try:
        server = _Server(node, port, parse_origins(allow_origin))
    except OSError as error:
        cause = "another program is using it" if error.errno == errno.EADDRINUSE else error.strerror
        raise OperationError(
            f"Cannot listen on port {port}: {cause}. Choose another with `port`."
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

    def __init__(self, node: DevNode, port: int, origins: frozenset[str]) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.node = node
        self.origins = origins


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 300

    def handle(self) -> None:
        with suppress(ConnectionError):  # A client may disconnect at any moment.
            super().handle()

    def do_GET(self) -> None:
        self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, "this is a JSON-RPC node: send a POST request")

    def do_OPTIONS(self) -> None:
        """Answer a browser's CORS preflight request."""
        if self._admit():
            # A preflight has no body. If this request has one, it must not be read as a request.
            self.close_connection |= self.headers.get("Content-Length", "0") != "0"
            self._send(HTTPStatus.OK, None, _PREFLIGHT_HEADERS)

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not re.fullmatch("[0-9]{1,18}", length):
            self._refuse(HTTPStatus.LENGTH_REQUIRED, "give a Content-Length")
        elif int(length) > MAX_BODY_BYTES:
            self._refuse(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"send at most {MAX_BODY_BYTES} bytes"
            )
        else:
            body = self.rfile.read(int(length))
            if self._admit():
                self._send(HTTPStatus.OK, _answer(self.server.node, body))

    def _admit(self) -> bool:
        """Refuse the request, and return False, unless its host and origin are allowed.

        Browsers send `Origin` with every POST. A page that points its own host name at loopback
        (DNS rebinding) still sends that name as `Host`.
        """
        origin = self.headers.get("Origin")
        if not _LOOPBACK.fullmatch(self.headers.get("Host", "")):
            reason = "this host name is refused: use 127.0.0.1 or localhost"
        elif origin is not None and origin not in self.server.origins:
            reason = f"the origin {origin[:200]} is not one that this chain was started to allow"
        else:
            return True
        self._refuse(HTTPStatus.FORBIDDEN, reason)
        return False

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing, so that the URL and the accounts stay on the screen."""

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self.close_connection = True
        self._send(status, _failure(wire.INVALID_REQUEST, reason))

    def _send(
        self, status: HTTPStatus, document: object, headers: dict[str, str] | None = None
    ) -> None:
        body = json.dumps(document, separators=(",", ":")).encode() if document else b""
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Vary", "Origin")
        if (origin := self.headers.get("Origin")) in self.server.origins:
            for name, value in {"Access-Control-Allow-Origin": origin, **(headers or {})}.items():
                self.send_header(name, str(value))
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)


def _answer(node: DevNode, body: bytes) -> Json | list[Json] | None:
    try:
        document = _parse(body)
    except ValueError:
        return _failure(wire.PARSE_ERROR, "the request is not JSON, or is nested too deeply")
    # Empty blocks are mined on a request, not on a timer, so that an idle chain does not grow.
    with suppress(OperationError):  # On a full disk no block is mined, but reads still work.
        node.tick()
    if not isinstance(document, list):
        return _respond(node, document)
    if not 0 < len(document) <= MAX_BATCH:
        return _failure(wire.INVALID_REQUEST, f"a batch holds 1 to {MAX_BATCH} requests")
    return [response for request in document if (response := _respond(node, request))]


def _parse(body: bytes) -> object:
    # py-evm raises Python's recursion limit, so deeply nested JSON would overflow the C stack.
    depth = 0
    for bracket in _BRACKET.finditer(_STRING.sub(b"", body)):
        depth += 1 if bracket[0] in b"[{" else -1
        if depth > _MAX_NESTING:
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
    return {"jsonrpc": "2.0", "id": None, "error": RefusalError(code, message).to_json()}
