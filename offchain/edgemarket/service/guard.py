"""What every request passes first: its host, its origin, its client's rate and its body."""

import asyncio
import ipaddress
import math
import re
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

from pydantic_core import from_json
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from edgemarket.service import limits
from edgemarket.service.errors import ApiError

CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_PREFLIGHT = {"Access-Control-Allow-Headers": "Content-Type", "Access-Control-Max-Age": "600"}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]+)?")
_EXTENSIONS = ("chrome-extension://", "moz-extension://", "safari-web-extension://")
_TRIAL_ROUTE = "/api/v1/trial-accounts"
_MESSAGE_ROUTE = re.compile("/api/v1/(bids|cancellations|deposits|withdrawals)")
_BODY_SECONDS = 10
_CLIENTS_KEPT = 50_000


class Access(NamedTuple):
    """Who may ask, and how often.

    `hosts` are the names of this service besides localhost. `origins` are the other sites whose
    pages may use the API. `rate` is one client's requests a second.
    """

    hosts: frozenset[str] = frozenset()
    origins: frozenset[str] = frozenset()
    rate: float = 50


class Rate:
    """A token bucket for each client. The clients that were seen longest ago are forgotten."""

    def __init__(self, a_second: float, burst: float) -> None:
        self._a_second, self._burst = a_second, max(1, burst)
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def take(self, client: str) -> None:
        now = time.monotonic()
        tokens, then = self._buckets.pop(client, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._a_second)
        self._buckets[client] = tokens - (tokens >= 1), now
        if len(self._buckets) > _CLIENTS_KEPT:
            self._buckets.popitem(last=False)
        if tokens < 1:
            wait = math.ceil((1 - tokens) / self._a_second)
            problem = f"There are too many requests from your address. Try again in {wait} s."
            raise ApiError(429, "rate_limited", problem, retry_after=wait)


def error_response(error: ApiError) -> Response:
    headers = {"Retry-After": str(error.retry_after)} if error.retry_after else {}
    document = {"error": {"code": error.code, "message": str(error)}}
    return JSONResponse(document, error.status, headers)


class Guard:
    """ASGI middleware. `observe` is told each answer's status and seconds."""

    def __init__(self, app: ASGIApp, access: Access, observe: Callable[[int, float], None]) -> None:
        self._app, self._access, self._observe = app, access, observe
        rate = access.rate
        self._requests, self._messages = Rate(rate, 6 * rate), Rate(rate / 10, rate / 2)
        self._trials, self._audits = Rate(rate / 500, rate / 5), Rate(rate / 250, rate / 5)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, started = Headers(scope=scope), time.monotonic()
        origin = headers.get("origin")
        is_guest = origin is not None and self._is_invited(origin, scope["path"])

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                sent = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    sent.setdefault(name, value)
                sent.add_vary_header("Origin")
                if origin and is_guest:
                    sent["Access-Control-Allow-Origin"] = origin
                self._observe(message["status"], time.monotonic() - started)
            await send(message)

        app = self._app
        try:
            host = headers.get("host", "").lower()
            self._require_own_host(host)
            if not (origin is None or is_guest or origin.lower().partition("://")[2] == host):
                raise ApiError(403, "foreign_origin", "Pages of other sites may not use this.")
            self._count(scope)
            if is_guest and scope["method"] == "OPTIONS":
                app = Response(status_code=204, headers=_PREFLIGHT)
            elif scope["method"] == "POST":
                receive = await _checked_body(scope, headers, receive)
        except ApiError as error:
            app = error_response(error)
        await app(scope, receive, send_with_headers)

    def _is_invited(self, origin: str, path: str) -> bool:
        is_wallet = path == "/rpc" and origin.startswith(_EXTENSIONS)
        return is_wallet or (origin in self._access.origins and not path.startswith(_TRIAL_ROUTE))

    def _require_own_host(self, host: str) -> None:
        """A site that points its own name at this machine (DNS rebinding) still sends that name."""
        match = _HOST.fullmatch(host)
        name = (match[1] or match[2]) if match else ""
        if not (name == "localhost" or name in self._access.hosts or _ip_address(name)):
            problem = "The service does not answer to this host name. Its operator can allow it."
            raise ApiError(403, "unknown_host", problem)

    def _count(self, scope: Scope) -> None:
        client, path = client_of(scope), scope["path"]
        self._requests.take(client)
        if scope["method"] == "POST" and _MESSAGE_ROUTE.fullmatch(path):
            self._messages.take(client)
        elif scope["method"] == "POST" and path in (_TRIAL_ROUTE, f"{_TRIAL_ROUTE}/coins"):
            self._trials.take(client)
        elif path.endswith("/audit"):
            self._audits.take(client)


def client_of(scope: Scope) -> str:
    """The client's IPv4 address, or the /64 network that one IPv6 subscriber usually has."""
    address = _ip_address((scope.get("client") or ("",))[0])
    if isinstance(address, ipaddress.IPv6Address):
        return str(address.ipv4_mapped or address.packed[:8].hex())
    return str(address)


def _ip_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


async def _checked_body(scope: Scope, headers: Headers, receive: Receive) -> Receive:
    """Read the whole body, and return a way for the application to receive it."""
    most = limits.RPC_BODY_BYTES if scope["path"] == "/rpc" else limits.BODY_BYTES
    body, more = b"", True
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            while more and len(body) <= most:
                message = await receive()
                body, more = body + message.get("body", b""), message.get("more_body", False)
    except TimeoutError:
        raise ApiError(408, "body_too_slow", "The request's body did not arrive.") from None
    if len(body) > most:
        raise ApiError(413, "body_too_large", f"A request's body has at most {most:,} bytes.")
    if body:
        if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            raise ApiError(415, "not_json", "Send JSON, with Content-Type: application/json.")
        try:  # py-evm raises the recursion limit, so deep nesting would crash Python's parser.
            from_json(body, allow_inf_nan=False)
        except ValueError:
            raise ApiError(400, "not_json", "The request's body is not valid JSON.") from None
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def receive_again() -> Message:
        return waiting.pop() if waiting else await receive()

    return receive_again
