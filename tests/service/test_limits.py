"""A public service whose budgets and rates are small."""

import asyncio

import httpx
import pytest
from starlette.responses import Response

from edgemarket.service import guard
from edgemarket.service.errors import ApiError
from edgemarket.service.overload import BACKLOG, SettlementFirst
from tests.nodes import anvil
from tests.service.support import BID, serve
from tests.stage import key
from tests.standing.town import OPERATOR, Town

STANDING = BID | {"allowance": "200", "station": ["west"]}


@pytest.fixture(scope="module")
def town():
    with anvil() as url:
        yield Town(url)


@pytest.fixture(scope="module")
def service(town):
    place = "--rpc", town.url, "--contract", town.address, "--account", OPERATOR
    public = "--allow-host", "market.example", "--trusted-proxy", "127.0.0.1"
    budgets = "--gas-budget", 480_000, "--account-gas-budget", 250_000
    with serve(*place, *public, *budgets, "--solver", "gsrap", "--poll", 0.25, rate=50) as running:
        yield running


def test_budgets_stop_bids_but_never_a_user_who_leaves(town, service):
    def bid(account):
        town.client(account).deposit(400)
        answer = service.post(service.quote(key(account), **STANDING)["steps"][0], key(account))
        if answer.status_code == 429:
            return answer.json()["error"]["message"]
        return service.fate(answer.json()["id"])["state"]

    assert bid(2) == "mined"
    assert "for this account" in bid(2)
    # Each bid is charged 200,000 at first, and then the 100,000 or more that it used.
    assert [bid(3), bid(4)] == ["mined", "mined"]
    assert "for all accounts" in bid(6)

    (part,) = service.quote(key(2), "withdrawal", amount="1")["steps"]
    assert service.post(part, key(2)).json()["error"]["code"] == "gas_budget_spent"
    assert service.fate(service.submit(key(2), "cancellation"))["state"] == "mined"
    (again,) = service.quote(key(2), "cancellation")["steps"]
    assert service.post(again, key(2)).json()["error"]["code"] == "gas_budget_spent"
    assert service.fate(service.submit(key(2), "withdrawal"))["state"] == "mined"
    assert town.market.balance(key(2).address) == (0, 0)


def test_a_public_service_offers_no_trial_accounts_and_no_node(service):
    headers = {"Host": "market.example", "Origin": "https://market.example"}
    market = service.http.get("/api/v1/market", headers=headers).json()
    assert (market["trial_accounts"], market["wallet_chain"]) == (False, None)
    for route in ("/api/v1/trial-accounts", "/rpc"):
        assert service.http.post(route, json={"method": "eth_chainId"}).status_code == 404


def test_the_rate_is_for_the_address_that_the_proxy_added(service):
    def post(forwarded):
        return service.http.post("/api/v1/bids", json={}, headers={"X-Forwarded-For": forwarded})

    answers = (post(f"192.0.2.{claimed}, 198.51.100.1") for claimed in range(250))
    limited = next(each for each in answers if each.status_code != 422)
    assert (limited.status_code, limited.headers["Retry-After"]) == (429, "1")
    assert post("198.51.100.2").status_code == 422


def test_a_bucket_refills_at_its_rate(monkeypatch):
    rate, now = guard.Rate(2, 3), 0
    monkeypatch.setattr(guard, "time", type("Clock", (), {"monotonic": lambda: now}))
    for now, allowed in ((0, 3), (1, 2), (100, 3)):  # noqa: B007
        for _ in range(allowed):
            rate.take("a client")
        with pytest.raises(ApiError, match="too many requests"):
            rate.take("a client")


def test_an_ipv6_network_is_one_client():
    addresses = "2001:db8::1", "2001:db8::2", "2001:db8:0:1::1", "::ffff:192.0.2.1", "192.0.2.1"
    first, second, other, mapped, plain = (guard.client_of({"client": (a, 1)}) for a in addresses)
    assert first == second != other
    assert mapped == plain != other


@pytest.mark.parametrize("is_late", [False, True])
def test_a_backlog_gives_way_only_to_a_late_settlement(is_late):
    async def statuses():
        arrived, release = asyncio.Semaphore(0), asyncio.Event()

        async def slow(scope, receive, send):
            if scope["path"].endswith("/slow"):
                arrived.release()
                await release.wait()
            await Response()(scope, receive, send)

        transport = httpx.ASGITransport(SettlementFirst(slow, lambda: is_late))
        async with httpx.AsyncClient(
            transport=transport, base_url="http://localhost/api/v1"
        ) as api:
            before = await api.post("bids")
            backlog = [asyncio.create_task(api.get("accounts/slow")) for _ in range(BACKLOG)]
            for _ in backlog:
                await arrived.acquire()
            during = [await api.post(route) for route in ("bids", "cancellations", "stations/a")]
            release.set()
            await asyncio.gather(*backlog)
        return [each.status_code for each in (before, *during)]

    assert asyncio.run(statuses()) == [200, 503 if is_late else 200, 200, 200]
