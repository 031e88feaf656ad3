"""The service as `make serve` starts it: its own chain, bots, trial accounts and guards."""

import json
import os
import re
import select
import subprocess
import sys
from pathlib import Path

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance

from tests.service.support import BID, eventually, serve
from tests.stage import address, key

ROOT = Path(__file__).resolve().parents[2]
FRIEND = "https://friend.example"
JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def service():
    with serve(
        "--period", 5, "--bots", 4, "--effort", "quick", "--allow-origin", FRIEND
    ) as running:
        yield running


def example(language):
    page = (ROOT / "docs" / "service.md").read_text()
    (code,) = re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    return code


def code_of(response):
    return response.status_code, response.json()["error"]["code"]


class Trial:
    def __init__(self, service):
        self.http = service.http
        self.address, self.token = self.http.post("/api/v1/trial-accounts").json().values()

    def ask(self, method, *params):
        headers = {"Authorization": f"Bearer {self.token}"}
        call = {"method": method, "params": params}
        return self.http.post("/api/v1/trial-accounts/rpc", json=call, headers=headers)


def test_the_docs_bid_from_viem_reaches_the_docs_polling_station(service):
    env = {"MARKET_URL": service.url, "RPC_URL": f"{service.url}/rpc"}
    env |= {"PRIVATE_KEY": key(7).key.to_0x_hex(), "PATH": os.environ["PATH"]}
    command = ["node", "--input-type=module", "-e", example("js")]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=120)
    assert done.stdout.startswith("bid mined 0x"), done.stderr

    command = [sys.executable, "-c", example("py"), service.url, "Harbour"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, bufsize=0) as station:

        def own_row():
            line = select.select([station.stdout], [], [], 1)[0] and station.stdout.readline()
            return line and address(7) in line.decode() and line.split()

        try:
            number, _, rendering, bandwidth = eventually(own_row)
        finally:
            station.kill()
    rounds = {each["round"]: each for each in service.get(f"accounts/{address(7)}")["rounds"]}
    paid = rounds[int(number)]
    assert (paid["rendering"], paid["bandwidth"]) == (float(rendering), float(bandwidth))
    cost = sum(paid[name] * price for name, price in paid["prices"].items())
    assert (paid["station"], float(paid["payment"])) == ("Harbour", pytest.approx(cost))


def test_a_newcomer_with_a_trial_account_is_served(service):
    trial = Trial(service)
    quote = service.quote(trial, **BID, allowance="6500", station=["Old Town"])
    deposit, bid = quote["steps"]
    assert trial.ask("eth_sendTransaction", deposit["transaction"]).status_code == 200
    signing = trial.ask("eth_signTypedData_v4", trial.address, json.dumps(bid["typed_data"]))
    service.http.post(
        bid["route"], json=bid["typed_data"] | {"signature": signing.json()["result"]}
    )

    def served():
        rounds = service.get(f"accounts/{trial.address}")["rounds"]
        return [each["station"] for each in rounds if each["outcome"] == "served"]

    assert set(eventually(served)) == {"Old Town"}
    assert service.metric("rounds_settled_total") >= 1
    assert 0 <= service.metric("optimality_gap") < 0.2


def test_test_coins_go_to_a_wallet_and_not_to_a_contract(service):
    def ask(whom):
        return service.http.post("/api/v1/trial-accounts/coins", json={"address": whom})

    newcomer = "0x" + "34" * 20
    assert ask(newcomer).status_code == 200
    eventually(lambda: service.get(f"accounts/{newcomer}")["wallet"] == "100000")
    assert code_of(ask(service.contract)) == (422, "invalid_input")


def test_a_trial_account_acts_only_for_its_holder_and_in_this_market(service):
    trial = Trial(service)
    typed = service.quote(trial, "cancellation")["steps"][0]["typed_data"]
    elsewhere = typed | {"domain": typed["domain"] | {"verifyingContract": address(1)}}
    refused = 403, "wrong_market"
    assert code_of(trial.ask("eth_signTypedData_v4", trial.address, elsewhere)) == refused
    assert code_of(trial.ask("eth_sendTransaction", {"to": address(1), "value": "0x1"})) == refused
    assert code_of(trial.ask("evm_mine")) == (422, "unsupported_method")
    trial.token = f"other{trial.token}"
    assert code_of(trial.ask("eth_accounts")) == (401, "unknown_trial_account")


def test_the_wallets_node_neither_signs_nor_moves_the_chain(service):
    methods = "eth_chainId", "eth_accounts", "eth_sendTransaction", "evm_mine", "anvil_setBalance"
    batch = [{"id": method, "method": method} for method in methods]
    origin = {"Origin": "chrome-extension://wallet"}
    answers = service.http.post("/rpc", json=batch, headers=origin).json()
    assert [each["result"] for each in answers[:2]] == ["0x7a69", []]
    assert [each["error"]["code"] for each in answers[2:]] == [-32601] * 3


@pytest.mark.parametrize(
    ("route", "request_", "expected"),
    [
        ("trial-accounts", {"headers": {"Origin": "https://other.example"}}, "foreign_origin"),
        ("trial-accounts", {"headers": {"Origin": "null"}}, "foreign_origin"),
        ("trial-accounts", {"headers": {"Origin": FRIEND}}, "foreign_origin"),
        ("trial-accounts", {"headers": {"Host": "other.example"}}, "unknown_host"),
        ("bids", {"content": b" " * 16_385, "headers": JSON}, "body_too_large"),
        ("bids", {"content": iter([b" " * 9000] * 2), "headers": JSON}, "body_too_large"),
        ("bids", {"content": b"[" * 16_000, "headers": JSON}, "not_json"),
        ("quotes", {"content": b"{}", "headers": {"Content-Type": "text/plain"}}, "not_json"),
        ("quotes", {"json": BID | {"budget": 65.5}}, "invalid_input"),
        ("quotes", {"json": BID | {"amount": "1"}}, "invalid_input"),
        ("quotes", {"json": BID | {"station": ["Nowhere"]}}, "invalid_input"),
        ("market", {}, "wrong_method"),
    ],
)
def test_a_bad_request_gets_its_code(service, route, request_, expected):
    status, code = code_of(service.http.post(f"/api/v1/{route}", **request_))
    assert code == expected
    assert (status == 413) == (code == "body_too_large")


def test_only_an_allowed_site_may_read_the_answers(service):
    for _ in range(2):  # The second answer is a cached one.
        friendly = service.http.get("/api/v1/rounds", headers={"Origin": FRIEND})
        assert friendly.headers["Access-Control-Allow-Origin"] == FRIEND
        assert "Access-Control-Allow-Origin" not in service.http.get("/api/v1/rounds").headers
    policy = service.http.get("/").headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(service):
    schema = schemathesis.openapi.from_dict(service.http.get("/openapi.json").json())
    operations = [each.ok() for each in schema.get_all_operations()]
    assert len(operations) >= 17
    checks = [not_a_server_error, response_schema_conformance]
    for operation in operations:
        modes = [operation.as_strategy(generation_mode=mode) for mode in GenerationMode]

        @settings(
            max_examples=int(os.environ.get("EDGEMARKET_API_EXAMPLES", "8")),
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(modes[0] | modes[1])
        def send(case):
            response = case.call(base_url=service.url)
            # On a busy machine a round may be missed, which /healthz rightly reports with a 503.
            case.validate_response(response, checks=checks[case.path == "/healthz" :])

        send()
    assert "Traceback" not in service.log()
