"""The web application: the routes, the page, and the form of every error."""

import logging
import sqlite3
from pathlib import Path
from typing import Any

import anyio
import jinja2
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from edgemarket import __version__
from edgemarket.chain.calls import RevertedError
from edgemarket.model.errors import EdgemarketError, InputError
from edgemarket.service import schemas
from edgemarket.service.cache import AnswerCache
from edgemarket.service.errors import ApiError, node_unavailable
from edgemarket.service.guard import Access, Guard, error_response
from edgemarket.service.overload import SettlementFirst
from edgemarket.service.routes import router
from edgemarket.service.service import Service

_log = logging.getLogger(__name__)

_WEB = Path(__file__).parent / "web"
_NODE_THREADS = 12  # They hold the requests that arrive while a local node mines a block.
_FAILURE: dict[str, Any] = {"model": schemas.Failure, "description": "A refusal, with its code."}
_HTTP_ERRORS = {
    404: ("not_found", "There is no such route; /openapi.json lists them."),
    405: ("wrong_method", "This route does not take that method; see /openapi.json."),
}


def create_app(service: Service, access: Access) -> ASGIApp:
    app = FastAPI(
        title="edgemarket",
        version=__version__,
        description="A standing market for base-station rendering and bandwidth.",
        docs_url=None,  # These two pages would load scripts from other hosts.
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service, app.state.node_threads = service, anyio.CapacityLimiter(_NODE_THREADS)
    app.include_router(router, responses={"4XX": _FAILURE, "5XX": _FAILURE})
    loader = jinja2.FileSystemLoader(_WEB / "templates")
    page = jinja2.Environment(loader=loader, autoescape=True).get_template("index.html").render()

    @app.get("/", include_in_schema=False)
    async def index() -> Response:
        return HTMLResponse(page)

    app.mount("/static", StaticFiles(directory=_WEB / "static"))
    for kind in (EdgemarketError, RequestValidationError, HTTPException, sqlite3.Error, Exception):
        app.add_exception_handler(kind, _refuse)
    yielding = SettlementFirst(app, service.is_settlement_late)
    return Guard(
        AnswerCache(yielding, service.views.version), access, service.metrics.observe_request
    )


async def _refuse(_: Request, error: Exception) -> Response:
    response = error_response(_as_api_error(error))
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _as_api_error(error: Exception) -> ApiError:
    """Only a message that is known to be about the request itself is passed on."""
    if isinstance(error, ApiError):
        return error
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        name = str(first["loc"][:2][-1])[:60]
        return ApiError(422, "invalid_input", f"`{name}` is not usable: {first['msg']}.")
    if isinstance(error, HTTPException):
        other = "bad_request", "The request could not be read."
        return ApiError(error.status_code, *_HTTP_ERRORS.get(error.status_code, other))
    if isinstance(error, sqlite3.Error):
        _log.error("The database failed: %s", error)
        problem = "The service cannot use its database, so nothing was stored. Try again later."
        return ApiError(503, "storage_failed", problem, retry_after=60)
    if not isinstance(error, EdgemarketError):
        return ApiError(500, "internal_error", "The service failed; its log has the cause.")
    if isinstance(error, InputError | RevertedError) or error.code == "insufficient_funds":
        return ApiError(422, error.code, str(error))
    _log.warning("A request failed: %s", error)
    return node_unavailable()
