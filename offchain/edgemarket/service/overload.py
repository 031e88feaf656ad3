"""Turns requests away when answering them all would make a round miss its deadline."""

import time
from collections.abc import Callable

from starlette.types import ASGIApp, Receive, Scope, Send

from edgemarket.service.errors import ApiError
from edgemarket.service.guard import error_response

BACKLOG = 16
_PAUSE_SECONDS = 5
# Stations, monitors and users who are leaving are always answered.
_CAN_WAIT = tuple(
    f"/api/v1/{name}" for name in ("accounts", "bids", "deposits", "market", "rounds")
)


class SettlementFirst:
    """ASGI middleware. It acts only if requests pile up while the settlement `is_late`."""

    def __init__(self, app: ASGIApp, is_late: Callable[[], bool]) -> None:
        self._app, self._is_late = app, is_late
        self._in_flight, self._paused_until = 0, 0.0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["path"].startswith(_CAN_WAIT) and self._is_late():
            if self._in_flight >= BACKLOG:
                self._paused_until = time.monotonic() + _PAUSE_SECONDS
            if time.monotonic() < self._paused_until:
                problem = "The service is busy settling a round. Try again in a few seconds."
                app = error_response(ApiError(503, "busy_settling", problem, _PAUSE_SECONDS))
        self._in_flight += 1
        try:
            await app(scope, receive, send)
        finally:
            self._in_flight -= 1
