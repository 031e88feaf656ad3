import json
from copy import copy, deepcopy

import pytest

from edgemarket import OperationError
from edgemarket.contract.single_round.version import (
    EDGE_MARKET,
)
from edgemarket.reports.audit_page import write_page
from tests.audit.world import named, overcharge, settled_world, with_word

pytestmark = pytest.mark.usefixtures("short_pauses")


@pytest.fixture(scope="module")
def world():
    return settled_world()


@pytest.fixture(scope="module")
def logs(world):
    return world.node.request("eth_getLogs", {"fromBlock": "0x0"})


@pytest.fixture(scope="module")
def audit_of(world):
    """Audit other logs against the true state, whose answers are remembered to save time."""
    answers = {}

    def transport(method, params):
        key = json.dumps([method, params])
        if key not in answers:
            answers[key] = true_transport(method, params)
        return answers[key]

    true_transport, quick = world.transport, copy(world)
    quick.transport = transport

    def within(logs, query):
        return [log for log in logs if int(log["blockNumber"], 16) <= int(query["toBlock"], 16)]

    return lambda logs: quick.audit(
        lambda method, params, result: (
            within(logs, params[0]) if method == "eth_getLogs" else result
        )
    )


@pytest.fixture(scope="module")
def served(world):
    return next(row for row in world.audit().rounds[0].allocations[1:] if row.station)


def faults(audit):
    return {(f.check, f.user or f.station) for f in (*audit.findings, *audit.rounds[0].findings)}


def test_logs_in_any_order_of_delivery_pass(audit_of, logs):
    assert audit_of(logs[::-1]).verdict == "passed"


def test_any_one_log_dropped_or_repeated_fails_the_audit(audit_of, logs, tmp_path):
    assert len(logs) > 25
    for index, log in enumerate(logs):
        assert audit_of([*logs, log]).verdict == "failed", log
        if index in (0, len(logs) - 1):  # This is how a node looks that prunes, or lags.
            with pytest.raises(OperationError, match="says nothing against the market"):
                audit_of(logs[:index] + logs[index + 1 :])
            continue
        dropped = audit_of(logs[:index] + logs[index + 1 :])
        assert dropped.verdict == "failed", log
        if index < 3:
            write_page(tmp_path / "report.html", dropped)


@pytest.mark.parametrize("change", [lambda word: word ^ 1, lambda word: 2**256 - 1 - word])
def test_any_one_word_of_any_log_altered_fails_the_audit(audit_of, logs, change):
    for index, log in enumerate(logs):
        topics, data = log["topics"], log["data"]
        versions = [{"data": with_word(data, n, change)} for n in range(len(data) // 64)]
        versions += [
            {"topics": [*topics[:n], with_word(topics[n], 0, change), *topics[n + 1 :]]}
            for n in range(len(topics))
        ]
        for version in versions:
            audit = audit_of([*logs[:index], log | version, *logs[index + 1 :]])
            assert audit.verdict == "failed", (log, version)
            json.dumps(audit.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("event", "check"),
    [("BidPlaced", "bids"), ("Allocated", "allocations"), ("Deposited", "funds")],
)
def test_two_logs_that_swap_places_fail_their_digest_alone(audit_of, logs, event, check):
    changed = deepcopy(logs)
    first, second = named(changed, event)[2:4]
    for field in ("blockNumber", "logIndex"):
        first[field], second[field] = second[field], first[field]
    assert faults(audit_of(changed)) == {(check, None)}


def test_a_payment_off_by_one_unit_is_traced_to_its_row(world, served):
    assert faults(world.audit_logs(overcharge(served.user))) >= {
        ("payments", served.user),
        ("allocations", served.user),
        ("balances", served.user),
        ("money", None),
    }


@pytest.mark.parametrize(
    ("event", "word", "value", "check", "words"),
    [
        ("Allocated", 0, 99, "capacity", "does not exist"),
        ("Allocated", 0, 0, "purchases", "due 0 and 0"),
        ("Allocated", 2, 1, "purchases", "0.000000001 of bandwidth"),
        ("BidPlaced", 0, 1, "bids", "not the last"),
        ("BidPlaced", 1, 1, "payments", "more than its budget"),
        ("BidPlaced", 1, 0, "purchases", "due 0 and 0"),
    ],
)
def test_an_altered_log_is_traced_to_its_row(world, served, event, word, value, check, words):
    def change(logs):
        (log,) = named(logs, event, served.user)
        log["data"] = with_word(log["data"], word, lambda _: value)

    findings = world.audit_logs(change).rounds[0].findings
    assert any((f.check, f.user) == (check, served.user) and words in f.message for f in findings)


@pytest.mark.parametrize("event", ["BidPlaced", "Allocated"])
def test_a_dropped_or_repeated_log_is_traced_to_its_row(audit_of, logs, served, event):
    (log,) = named(logs, event, served.user)
    dropped = audit_of([other for other in logs if other is not log])
    assert ("coverage", served.user) in faults(dropped)
    assert served.user in [row.user for row in dropped.rounds[0].allocations]
    check = "bids" if event == "BidPlaced" else "coverage"
    assert (check, served.user) in faults(audit_of([*logs, log]))


def test_an_overfilled_station_is_named(world, served):
    def change(logs):
        (log,) = named(logs, "Allocated", served.user)
        log["data"] = with_word(log["data"], 1, lambda _: 10**12)

    assert ("capacity", served.station) in faults(world.audit_logs(change))


def test_a_stored_price_outside_its_band_fails(world):
    def lie(method, params, result):
        selector = "0x" + EDGE_MARKET.abi.call("roundOf", 1).hex()
        asks_for_round = method == "eth_call" and params[0]["data"] == selector
        return with_word(result, 16, lambda _: 151 * 10**18) if asks_for_round else result

    assert ("prices", None) in faults(world.audit(lie))


def test_a_contract_that_holds_less_than_it_owes_fails(world):
    def lie(method, params, result):
        return hex(int(result, 16) - 1) if method == "eth_getBalance" else result

    assert faults(world.audit(lie)) == {("money", None)}


def test_a_contract_with_other_code_fails_whatever_else_it_shows(world):
    audit = world.audit(lambda m, _, result: result + "00" if m == "eth_getCode" else result)
    assert (audit.verdict, faults(audit)) == ("failed", {("code", None)})


def test_a_node_that_invents_a_round_is_an_error(world):
    def lie(method, params, result):
        selector = "0x" + EDGE_MARKET.abi.call("latestRound").hex()
        return f"0x{2:064x}" if method == "eth_call" and params[0]["data"] == selector else result

    with pytest.raises(OperationError, match="try another node"):
        world.audit(lie)


def test_answers_that_are_not_a_markets_are_an_error_with_no_traceback(world):
    with pytest.raises(OperationError, match="not those of an edgemarket contract"):
        world.audit(lambda method, _, result: result[:66] if method == "eth_call" else result)
