"""A service for a market in USDC, on an anvil whose clock moves only when told."""

import contextlib
import os
import random
import signal
import subprocess
import threading
from decimal import Decimal
from types import SimpleNamespace

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data
from eth_utils import keccak

import edgemarket
from tests.nodes import Exchange, anvil, faulty_proxy, rpc
from tests.safe import Safe
from tests.service.support import BID, eventually, serve, signed, times_executed
from tests.stage import address, key
from tests.standing.town import OPERATOR, TOWN, Town, changed
from tests.usdc import Usdc

HOSTILE = "<img src=x> a/b"
STANDING = BID | {"allowance": "200", "station": ["west"]}
ACCESS_KEY = "a-private-access-key"


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    file, outage = tmp_path_factory.mktemp("service") / "town.json", threading.Event()
    scenario = changed(TOWN, ids=["west", "middle", HOSTILE], rendering_cost=[10, 12, 1.234567])
    edgemarket.save_scenario(scenario, file)
    with anvil() as url, faulty_proxy(url, lambda _: outage.is_set() and Exchange.DROP) as proxy:
        usdc = Usdc(url)
        town = Town(url, scenario, usdc.address)
        place = "--rpc", f"{proxy}/{ACCESS_KEY}", "--contract", town.address, "--account", OPERATOR
        with serve(file, *place, "--solver", "gsrap", "--poll", 0.25) as service:
            yield SimpleNamespace(**locals())


@pytest.fixture
def service(world):
    return world.service


def newcomer(world, deposit=0):
    """An account with 1,000 dollars and no gas money."""
    user = Account.create()
    world.usdc.mint(user.address, 1000 * 10**6)
    if deposit:
        assert (
            state_of(world, world.service.submit(user, "deposit", amount=str(deposit))) == "mined"
        )
    return user


def state_of(world, message):
    return world.service.fate(message)["state"]


def play(world):
    """Close the open round, and wait until the service has settled and indexed it."""
    number = world.town.round
    world.town.close()
    eventually(lambda: world.service.get("market")["last_finalised_round"] == number)
    return number


@contextlib.contextmanager
def relayer_held(world):
    """The relayer waits for a transaction that is not mined, so new messages stay queued."""
    user = newcomer(world)
    rpc(world.url, "evm_setAutomine", False)
    try:
        world.service.submit(user, "deposit", amount="1")
        eventually(lambda: int(rpc(world.url, "txpool_status")["pending"], 16))
        yield
    finally:
        rpc(world.url, "evm_mine")
        rpc(world.url, "evm_setAutomine", True)


def test_a_user_without_gas_bids_is_served_and_leaves(world, service):
    user, town = newcomer(world), world.town
    quote = service.quote(user, **STANDING | {"station": [HOSTILE]})
    assert (quote["missing_deposit"], quote["rounds_at_least"]) == ("200", 3)
    for step in quote["steps"]:
        assert state_of(world, service.post(step, user).json()["id"]) == "mined"
    number = play(world)

    shown, truth = service.get(f"accounts/{user.address}"), town.client(user).status().account
    (row,) = shown["rounds"]
    assert (row["station"], Decimal(row["payment"])) == (HOSTILE, truth.allocation.payment)
    assert Decimal(shown["standing"]["allowance_left"]) == 200 - truth.allocation.payment
    assert (Decimal(shown["locked"]), shown["wallet"]) == (truth.locked, "800")
    assert service.get("market")["stations"][2]["rendering"] == truth.allocation.rendering
    route = f"stations/{HOSTILE}/allocations"
    schedule = service.get(route)
    assert [each["user"] for each in schedule["next"]["allocations"]] == [user.address]
    assert user.address not in str(schedule["now"])
    # Another test may have had the round before this one finalised.
    past = {each["round"]: each["status"] for each in service.get("rounds")["rounds"]}
    assert (schedule["now"] is None) == (past.get(number - 1) != "finalised")

    assert state_of(world, service.submit(user, "cancellation")) == "mined"
    assert service.get(f"accounts/{user.address}")["standing"]["state"] == "cancelled"
    assert state_of(world, service.submit(user, "withdrawal")) == "mined"
    assert world.usdc.balance(user.address) == (1000 - truth.allocation.payment) * 10**6
    town.jump(town.market.clock.start_of(number))
    eventually(lambda: service.get(route)["now"] == schedule["next"])

    page = service.http.get(f"/rounds/{number}/audit")
    audit = service.get(f"rounds/{number}/audit")
    assert (page.status_code, audit["verdict"]) == (200, "passed")
    assert "<img" not in page.text
    everything = f"{page.text} {audit} {service.get('market')} {service.get(f'rounds/{number}')}"
    assert "1.234567" not in everything
    assert audit["rounds"][0]["profit"] is None


def test_queued_messages_build_on_each_other(world, service):
    user = newcomer(world)
    with relayer_held(world):
        messages = [
            service.submit(user, "deposit", amount="500"),
            service.submit(user, **STANDING),
            service.submit(user, "cancellation"),
            service.submit(user, **STANDING | {"allowance": "300"}),
        ]
        (withdrawal,) = service.quote(user, "withdrawal", amount="150")["steps"]
        messages += [service.post(withdrawal, user).json()["id"]]
        withdrawal["typed_data"]["message"] |= {"nonce": 1}
        assert service.post(withdrawal, user).json()["error"]["code"] == "insufficient_funds"
        messages += [service.submit(user, "withdrawal")]
        assert {service.get(f"messages/{each}")["state"] for each in messages} == {"pending"}
    assert [state_of(world, each) for each in messages] == ["mined"] * 6
    assert times_executed(world.town, messages) == [1] * 6
    account = service.get(f"accounts/{user.address}")
    assert [account[name] for name in ("free", "locked", "wallet")] == ["0", "300", "700"]


def test_an_account_cannot_fill_the_queue_but_can_still_cancel(world, service):
    user = newcomer(world, 500)
    with relayer_held(world):
        for _ in range(8):
            service.submit(user, **STANDING)
        refusal = service.post(service.quote(user, **STANDING)["steps"][0], user)
        assert (refusal.status_code, refusal.json()["error"]["code"]) == (429, "queue_full")
        cancellation = service.submit(user, "cancellation")
    assert state_of(world, cancellation) == "mined"


def test_a_message_that_someone_else_sends_or_revokes_gets_its_true_fate(world, service):
    sent, revoking = newcomer(world, 200), newcomer(world, 200)
    rpc(world.url, "anvil_setBalance", revoking.address, hex(10**18))
    (step,) = service.quote(sent, **STANDING)["steps"]
    with relayer_held(world):
        first, second = service.post(step, sent).json()["id"], service.submit(revoking, **STANDING)
        (relay,) = world.town.relayer.relay(signed(step, sent), unsigned=True).unsigned[
            "transactions"
        ]
        elsewhere = rpc(
            world.url, "eth_sendTransaction", relay | {"value": "0x0", "gas": "0x200000"}
        )
        (direct,) = service.quote(revoking, "cancellation")["direct_steps"]
        rpc(world.url, "anvil_impersonateAccount", revoking.address)
        rpc(world.url, "eth_sendTransaction", direct["transaction"] | {"gas": "0x40000"})
    assert service.fate(first)["transaction"] == elsewhere
    assert service.post(step, sent).json()["state"] == "mined"
    assert state_of(world, second) == "refused"
    assert "revoked" in service.fate(second)["reason"]
    assert times_executed(world.town, [first, second]) == [1, 0]


def test_what_would_only_burn_gas_is_refused_and_not_stored(world, service):
    user, stranger = newcomer(world, 200), newcomer(world)
    (bid,), (withdrawal,) = (
        service.quote(user, **asked)["steps"] for asked in (STANDING, {"action": "withdrawal"})
    )
    (deposit,) = service.quote(user, "deposit", amount="5")["steps"]

    def edited(step, part="message", **fields):
        document = step["typed_data"]
        return step | {"typed_data": document | {part: document[part] | fields}}

    cases = [
        (bid, stranger, "bad_signature"),
        (edited(bid, terms="0x" + "11" * 32), user, "wrong_terms"),
        (edited(bid, allowance=str(201 * 10**6)), user, "insufficient_funds"),
        (edited(bid, nonce=100), user, "wrong_nonce"),
        (edited(bid, deadline=1), user, "signature_expired"),
        (edited(bid, "domain", chainId=1), user, "wrong_market"),
        (bid | {"route": "/api/v1/withdrawals"}, user, "wrong_route"),
        (edited(withdrawal, amount="0"), user, "not_worth_relaying"),
        (edited(withdrawal, amount="1"), user, "not_worth_relaying"),
        (edited(deposit, value="1"), user, "not_worth_relaying"),
        (edited(deposit, "domain", name="Other"), user, "wrong_market"),
        (service.quote(stranger, "cancellation")["steps"][0], stranger, "not_worth_relaying"),
    ]
    answers = [service.post(step, signer).json()["error"]["code"] for step, signer, _ in cases]
    assert answers == [code for *_, code in cases]

    draw, damage = random.Random(1), [None, -1, 2**256, 1.5, "", "0x", "x", [], [0], [2**16], {}]
    for step in [bid, withdrawal, deposit] * 25:
        document, part = signed(step, stranger), draw.choice(["domain", "message"])
        document[part] = document[part] | {draw.choice([*document[part]]): draw.choice(damage)}
        assert service.http.post(step["route"], json=document).status_code == 422, document
    assert len(service.get(f"accounts/{user.address}")["messages"]) == 1


def test_a_replacement_passes_although_a_round_closes_before_it_is_mined(world, service):
    user = newcomer(world, 200)
    assert state_of(world, service.submit(user, **STANDING)) == "mined"
    quote = service.quote(user, **STANDING)
    assert quote["missing_deposit"] == BID["budget"]
    play(world)
    for step in quote["steps"]:
        assert state_of(world, service.post(step, user).json()["id"]) == "mined"


def test_a_safe_bids_through_the_relayer(world, service):
    safe, payer = Safe(world.url), key(4)
    world.usdc.mint(payer.address, 200 * 10**6)
    world.town.client(payer).deposit(200, to=safe.address)
    (step,) = service.quote(safe, **STANDING)["steps"]
    digest = keccak(b"\x19" + b"".join(encode_typed_data(full_message=step["typed_data"])))
    document = step["typed_data"] | {"signature": f"0x{safe.signature(digest).hex()}"}
    assert state_of(world, service.http.post(step["route"], json=document).json()["id"]) == "mined"


def test_an_unserved_bid_is_told_why(world, service):
    assert state_of(world, service.submit(newcomer(world, 200), **STANDING)) == "mined"
    user = newcomer(world, 200)
    assert state_of(world, service.submit(user, **STANDING | {"station": []})) == "mined"
    play(world)
    reason = service.get(f"accounts/{user.address}")["reason"]
    assert reason == world.town.client(user).status().account.reason
    assert "names no station" in reason


def test_a_solver_process_that_dies_is_replaced(world, service):
    assert state_of(world, service.submit(newcomer(world, 200), **STANDING)) == "mined"
    children = ["pgrep", "-P", str(service.process.pid), "-f", "spawn_main"]
    os.kill(int(subprocess.check_output(children)), signal.SIGKILL)
    assert service.get(f"rounds/{play(world)}")["served"] > 0


def test_the_index_follows_a_reorganisation(world, service):
    assert state_of(world, service.submit(newcomer(world, 200), **STANDING)) == "mined"
    before, snapshot = service.get("rounds"), rpc(world.url, "evm_snapshot")
    number = play(world)
    assert service.get("rounds")["total"] == before["total"] + 1
    rpc(world.url, "evm_revert", snapshot)
    eventually(lambda: service.get("rounds") == before)
    assert play(world) == number


def test_the_last_gas_money_goes_to_settling_and_then_to_leaving(world, service):
    user, operator = newcomer(world, 500), address(OPERATOR)
    assert state_of(world, service.submit(user, **STANDING)) == "mined"
    rpc(world.url, "anvil_setBalance", operator, hex(int(1.6e18 * service.metric("reserve_coins"))))
    rpc(world.url, "evm_mine")
    try:
        (problem,) = eventually(lambda: service.http.get("/healthz").json()["problems"])
        assert problem["code"] == "low_gas_money"
        refusal = service.post(service.quote(user, **STANDING)["steps"][0], user)
        assert refusal.json()["error"]["code"] == "relayer_out_of_gas"
        play(world)
        assert state_of(world, service.submit(user, "cancellation")) == "mined"
    finally:
        rpc(world.url, "anvil_setBalance", operator, hex(10**22))
        rpc(world.url, "evm_mine")
        eventually(lambda: service.http.get("/healthz").is_success)


def test_it_rides_out_a_node_outage_and_says_so(world, service):
    assert state_of(world, service.submit(newcomer(world, 200), **STANDING)) == "mined"
    user = newcomer(world, 200)
    with relayer_held(world):
        message = service.submit(user, **STANDING)
        world.outage.set()
    try:
        eventually(lambda: service.http.get("/healthz").status_code == 503)
        health, account = map(service.http.get, ("/healthz", f"/api/v1/accounts/{user.address}"))
        assert health.json()["problems"][0]["code"] == account.json()["error"]["code"]
        assert (account.status_code, service.metric("node_up")) == (503, 0)
        assert world.proxy.removeprefix("http://") not in health.text + account.text
        assert service.get("market")["bids"] == world.town.alice.status().round.bids
        assert service.get(f"messages/{message}")["state"] == "pending"
        world.town.close().void()  # This passes the start of the closed round.
    finally:
        world.outage.clear()
    assert state_of(world, message) == "mined"
    eventually(lambda: service.metric("rounds_missed_total"))
    play(world)
    assert service.http.get("/healthz").status_code == 200
    assert ACCESS_KEY not in service.log()
    assert key(OPERATOR).key.hex() not in service.log()
