"""Listens for HTTP requests until the process is told to stop."""

import errno
import gc
import ipaddress
import socket
import sys
from collections.abc import Sequence

import uvicorn
from starlette.types import ASGIApp

from edgemarket.model.errors import InputError, OperationError

_CONNECTIONS, _STOP_SECONDS = 2000, 3
# A thread that computes gives the interpreter up this often, so that requests get their turn.
_SWITCH_SECONDS = 0.0005
# A full garbage collection stalls all requests, and by default a large round causes several.
_COLLECTION_THRESHOLDS = 10_000, 3, 200


def listen(host: str, port: int) -> socket.socket:
    """Take the port at once, so that a clash is found before anything is set up."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=_CONNECTIONS)
    except (OSError, TypeError, UnicodeError) as error:
        is_taken = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = "another program is using it" if is_taken else "that address is not to be had here"
        raise OperationError(
            f"Cannot listen on port {port} of {host}: {cause}. Choose another `port` or `host`."
        ) from None
    # Connections inherit this. asyncio sets it only on sockets that name their protocol.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def is_loopback(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def checked_proxies(given: Sequence[str]) -> list[str]:
    try:
        return [str(ipaddress.ip_network(each)) for each in given]
    except ValueError:
        raise InputError("Give `trusted_proxy` as an IP address or a network.") from None


def run(app: ASGIApp, listener: socket.socket, proxies: list[str]) -> None:
    """Serve until SIGINT or SIGTERM, whose usual handler is then called."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()  # Otherwise a full collection walks through numba and web3, and stalls requests.
    gc.set_threshold(*_COLLECTION_THRESHOLDS)
    config = uvicorn.Config(
        app,
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=bool(proxies),
        forwarded_allow_ips=proxies,
        limit_concurrency=_CONNECTIONS,
        timeout_graceful_shutdown=_STOP_SECONDS,
    )
    uvicorn.Server(config).run([listener])
