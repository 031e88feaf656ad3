"""The HTTP routes. Each parses its request, and asks one part of the service."""

import asyncio
import time
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar

import anyio
from fastapi import APIRouter, Body, Depends, Path, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from edgemarket.chain.addresses import parse_address
from edgemarket.reports.audit_page import CONTENT_SECURITY_POLICY
from edgemarket.service import limits, schemas
from edgemarket.service.audits import Report
from edgemarket.service.errors import ApiError, node_unavailable
from edgemarket.service.queue import Kind
from edgemarket.service.service import Service
from edgemarket.service.views import message_state
from edgemarket.service.wallets import TrialAccounts, answer_rpc

Answer = TypeVar("Answer")

_NODE_SECONDS, _AUDIT_SECONDS = 12, 50
_LARGEST = 2**48

router = APIRouter()


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


class _Page(NamedTuple):
    offset: int
    limit: int


async def _page(
    offset: Annotated[int, Query(ge=0, le=_LARGEST)] = 0,
    limit: Annotated[int, Query(ge=1, le=limits.MOST_PAGE_ROWS)] = limits.PAGE_ROWS,
) -> _Page:
    return _Page(offset, limit)


Served = Annotated[Service, Depends(_service)]
Page = Annotated[_Page, Depends(_page)]
RoundNumber = Annotated[int, Path(ge=1, le=_LARGEST)]
Token = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _asking_node(request: Request, work: Callable[..., Answer], *arguments: Any) -> Answer:
    """Work that needs the node has its own threads, so a slow node holds up no other request."""
    state = request.app.state
    if state.service.is_node_up:
        with anyio.move_on_after(_NODE_SECONDS):
            return await anyio.to_thread.run_sync(
                work, *arguments, abandon_on_cancel=True, limiter=state.node_threads
            )
    raise node_unavailable()


# Reading. The shared reads take less time than handing them to a thread would.


@router.get("/api/v1/market")
async def market(service: Served) -> schemas.Market:
    """The terms, the stations, the clock and the last prices."""
    return service.views.market()


@router.get("/api/v1/rounds")
async def rounds(service: Served, page: Page) -> schemas.Rounds:
    """The rounds that are over, newest first."""
    return service.views.rounds(*page)


@router.get("/api/v1/rounds/{number}")
async def one_round(service: Served, number: RoundNumber, page: Page) -> schemas.RoundInFull:
    """A round and, once it is over, what became of each bid."""
    return service.views.round(number, *page)


@router.get("/api/v1/rounds/{number}/audit", response_model=dict[str, Any])
async def audit(service: Served, number: RoundNumber) -> Response:
    """The document that `edgemarket audit --round N --json` prints."""
    return Response((await _report(service, number)).json, media_type="application/json")


@router.get("/rounds/{number}/audit", include_in_schema=False)
async def audit_page(service: Served, number: RoundNumber) -> Response:
    headers = {"Content-Security-Policy": CONTENT_SECURITY_POLICY}
    return HTMLResponse((await _report(service, number)).html, headers=headers)


async def _report(service: Service, number: int) -> Report:
    if (past := await anyio.to_thread.run_sync(service.index.round, number)) is None:
        problem = f"Round {number} is not among the past rounds, so it has no audit here."
        raise ApiError(404, "no_round", problem)
    with anyio.move_on_after(_AUDIT_SECONDS):
        return await asyncio.wrap_future(service.audits.report(past))
    raise ApiError(503, "audit_running", "The audit is still running. Ask again.", retry_after=10)


@router.get("/api/v1/accounts/{address}")
async def account(
    request: Request,
    service: Served,
    address: Annotated[str, Path(pattern=schemas.ADDRESS_PATTERN)],
    page: Page,
) -> schemas.Account:
    """An account's money, its standing bid, its recent messages and its rounds."""
    parsed = parse_address(address, "account")
    return await _asking_node(request, service.views.account, parsed, *page)


@router.get("/api/v1/stations/{station:path}/allocations")
async def allocations(service: Served, station: str) -> schemas.StationAllocations:
    """Whom a base station must serve, now and in the next round."""
    return service.views.station(station)


# Acting.


@router.post("/api/v1/quotes")
async def quote(request: Request, service: Served, asked: schemas.QuoteRequest) -> schemas.Quote:
    """What a bid would buy; and, for an account, what to sign or send."""
    if asked.account is None:
        return await anyio.to_thread.run_sync(service.quotes.quote, asked)
    return await _asking_node(request, service.quotes.quote, asked)


def _add_message_route(kind: Kind) -> None:
    text = f"Check a signed {kind}, store it, and have it mined. Posting it again does no harm."

    @router.post(f"/api/v1/{kind}s", status_code=202, name=f"post_{kind}", description=text)
    async def post(
        request: Request, service: Served, signed: schemas.SignedMessage
    ) -> schemas.MessageState:
        document = signed.model_dump(by_alias=True)
        due = time.monotonic() + _NODE_SECONDS - 1
        fate = await _asking_node(request, service.intake.accept, kind, document, due)
        return message_state(fate)


for _kind in ("bid", "cancellation", "deposit", "withdrawal"):
    _add_message_route(_kind)


@router.get("/api/v1/messages/{id}")
def message(
    service: Served, id: Annotated[str, Path(pattern="^0x[0-9a-fA-F]{64}$")]
) -> schemas.MessageState:
    """What became of a signed message."""
    if fate := service.queue.fate(id.lower()):
        return message_state(fate)
    raise ApiError(404, "no_message", "This message was not posted here in the last seven days.")


# A development chain's wallets.


def _trials(service: Service) -> TrialAccounts:
    if service.trials is None:
        raise ApiError(404, "no_trial_accounts", "This market offers no trial accounts.")
    return service.trials


@router.post("/api/v1/trial-accounts")
async def trial_account(request: Request, service: Served) -> schemas.TrialAccount:
    """On a development chain, a new funded account that the service signs for."""
    address, token = await _asking_node(request, _trials(service).create)
    return schemas.TrialAccount(address=address, token=token)


@router.post("/api/v1/trial-accounts/coins")
async def trial_coins(
    request: Request, service: Served, asked: schemas.CoinsRequest
) -> schemas.CoinsRequest:
    """On a development chain, give a wallet of your own as many coins as a trial account has."""
    await _asking_node(request, _trials(service).top_up, parse_address(asked.address, "wallet"))
    return asked


@router.post("/api/v1/trial-accounts/rpc")
async def trial_wallet(
    request: Request, service: Served, token: Token, asked: schemas.WalletRequest
) -> schemas.WalletAnswer:
    """Ask a trial account's wallet, as in EIP-1193."""
    arguments = token.credentials if token else "", asked.method, asked.params
    result = await _asking_node(request, _trials(service).request, *arguments)
    return schemas.WalletAnswer(result=result)


@router.post("/rpc", response_model=Any)
async def rpc(request: Request, service: Served, body: Annotated[Any, Body()]) -> Response:
    """On a development chain, the JSON-RPC methods that a wallet needs."""
    if not service.offers_rpc:
        raise ApiError(404, "no_rpc", "This service offers no node; use one of the network's.")
    return JSONResponse(await _asking_node(request, answer_rpc, service.market.node, body))


# Monitoring.


@router.get("/healthz", responses={503: {"model": schemas.Health}})
async def health(service: Served, response: Response) -> schemas.Health:
    """200 if all is well; otherwise 503, with the problems."""
    found = service.health()
    response.status_code = 503 if found.problems else 200
    return found


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(service: Served) -> Response:
    """Metrics in Prometheus's text format."""
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)
