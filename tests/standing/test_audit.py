"""The audit of a standing market, from an honest node and from a lying one."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import edgemarket
from edgemarket import OperationError
from edgemarket.audit.auditor import audit_market
from edgemarket.chain.node import Node
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.contract.standing.version import STANDING_MARKET
from edgemarket.reports.audit_page import audit_html
from tests.audit.world import with_word
from tests.markets import random_market
from tests.nodes import anvil
from tests.stage import address, invoke
from tests.standing.town import ALICE, BID, BOB, EAST, SPLIT, TOWN, WEST, Town


@pytest.fixture(scope="module")
def town():
    """Rounds: 1 final, 2 void, 3 final, idle ones, then 9 being settled and 10 open."""
    with anvil() as url:
        town = Town(url)
        town.alice.bid(**SPLIT, allowance=25, near=WEST)
        town.bob.bid(**BID, near=EAST)
        town.carol.bid(**SPLIT, allowance=10, until=town.market.clock.end_of(3))
        town.play()
        town.void()
        town.play()
        town.alice.cancel()
        town.alice.withdraw(1)
        town.jump(town.market.clock.close_of(8))
        town.bob.bid(**SPLIT, allowance=15, near=EAST)
        town.close().bob.bid(**SPLIT, allowance=20, near=WEST)
        yield town


@pytest.fixture(scope="module")
def logs(town):
    return town.market.node.request("eth_getLogs", {"fromBlock": "0x0", "address": town.address})


@pytest.fixture(scope="module")
def verdict_on(town):
    """Audit other logs against the true state. A node that is found to fail gives None."""
    answers = {}

    def audit(logs, **options):
        def transport(method, params):
            if method == "eth_getLogs":
                first, last = (int(params[0][end], 16) for end in ("fromBlock", "toBlock"))
                return {
                    "result": [log for log in logs if first <= int(log["blockNumber"], 16) <= last]
                }
            if (question := json.dumps([method, params])) not in answers:
                answers[question] = town.market.node.transport(method, params)
            return answers[question]

        try:
            return audit_market(StandingMarket(Node(transport), town.address), **options)
        except OperationError:
            return None

    return audit


def named(logs, event):
    return [log for log in logs if log["topics"][0] == STANDING_MARKET.abi.topic(event)]


def test_it_needs_no_file_for_names_places_and_units_and_passes_over_idle_rounds(town):
    report = town.audit()
    statuses = {each.round: each.status for each in report.rounds}
    assert statuses == {1: "finalised", 2: "expired", 3: "finalised", 9: "settling", 10: "bidding"}
    skipped = {name for name, outcome in report.checks.items() if outcome == "skipped"}
    assert skipped == {"inputs", "reach", "profit"}
    assert {"stations", "allowances", "end_times"} < report.checks.keys()
    first = report.rounds[0]
    assert [(each.name, each.position) for each in first.stations][::2] == [
        ("west", WEST),
        ("east", EAST),
    ]
    rows = [(row.outcome, row.stations, row.allowance) for row in first.allocations]
    assert rows == [("served", (1,), 25), ("served", (3,), 65), ("unserved", (), 10)]
    assert all(word in audit_html(report) for word in ("west", "TFLOPS", "ETH", "<svg"))
    json.dumps(report.to_dict(), allow_nan=False)


def test_one_round_alone_is_audited_with_what_came_before_it(town):
    report = town.audit(round=3, scenario=TOWN)
    assert ([each.round for each in report.rounds], report.checks["inputs"]) == ([3], "passed")
    assert town.audit(round=5).rounds[0].allocations == ()


def test_any_one_log_dropped_or_repeated_keeps_the_audit_from_passing(verdict_on, logs):
    assert verdict_on(logs).verdict == "passed"
    for index, log in enumerate(logs):
        # A piece of the listing is found by its hash, so a second copy changes nothing.
        repeated = [] if named([log], "Listed") else [[*logs, log]]
        for changed in (logs[:index] + logs[index + 1 :], *repeated):
            report = verdict_on(changed)
            assert report is None or report.verdict == "failed", log


def test_any_one_word_of_any_log_altered_keeps_the_audit_from_passing(verdict_on, logs):
    def flip(word):
        return word ^ 1 << 248

    for index, log in enumerate(logs):
        topics, data = log["topics"], log["data"]
        versions = [{"data": with_word(data, n, flip)} for n in range(len(data) // 64)]
        if not named([log], "Listed"):  # Its digest is recomputed, and not read.
            versions += [
                {"topics": [*topics[:n], with_word(topics[n], 0, flip), *topics[n + 1 :]]}
                for n in range(len(topics))
            ]
        for version in versions:
            report = verdict_on([*logs[:index], log | version, *logs[index + 1 :]])
            assert report is None or report.verdict == "failed", (log, version)


@pytest.mark.parametrize(
    ("word", "value", "check"),
    [(-1, 2, "stations"), (10, 15 * 10**18, "allowances"), (11, "end of round 2", "end_times")],
)
def test_a_charge_beyond_a_bids_limits_is_traced_to_its_user(
    town, verdict_on, logs, word, value, check
):
    bid = named(logs, "BidPlaced")[0]
    value = town.market.clock.end_of(2) if isinstance(value, str) else value
    data = with_word(bid["data"], word % (len(bid["data"]) // 64), lambda _: value)
    report = verdict_on([bid | {"data": data} if log is bid else log for log in logs])
    faults = {(each.check, each.user) for one in report.rounds for each in one.findings}
    assert (check, address(ALICE)) in faults
    assert (check, address(BOB)) not in faults


@pytest.mark.parametrize("relay", [False, True])
def test_the_demo_plays_users_who_join_move_and_leave(relay):
    scenario = edgemarket.generate(24, 5, capacity_ratio=0.7, seed=3)
    rng = np.random.default_rng(0)

    def place(count):
        return {"latitude": 50 + rng.random(count) / 50, "longitude": 8 + rng.random(count) / 50}

    stations = replace(scenario.stations, **place(5), radius_km=[1] * 5)
    scenario = replace(scenario, stations=stations, users=replace(scenario.users, **place(24)))
    with anvil() as url:
        result = edgemarket.demo(
            scenario, rpc=url, period=5, rounds=4, churn=0.25, relay=relay, effort="quick"
        )
    assert set(result.audit.checks.values()) == {"passed"}
    assert edgemarket.check(result.scenario, result) == []
    rounds = [
        {row.user: row.bid_transaction for row in each.allocations}
        for each in result.audit.rounds[:4]
    ]
    for before, after in pairwise(rounds):
        moved = [user for user in before.keys() & after.keys() if before[user] != after[user]]
        assert (len(after.keys() - before), len(before.keys() - after), len(moved)) == (2, 2, 2)


def test_the_demo_command_runs_on_eth_tester_and_each_user_bids_once(tmp_path):
    edgemarket.save_scenario(random_market(8, 2), tmp_path / "market.json")
    options = ("--period", "1m", "--rounds", 3, "--out", tmp_path / "out", "--json")
    printed = json.loads(invoke("demo", tmp_path / "market.json", *options).stdout)["ledger"]
    assert (printed["round"], printed["audit"], printed["transactions"]["bid"]) == (3, "passed", [])


def test_a_bid_left_standing_for_a_million_rounds_does_not_slow_the_audit(url):
    town = Town(url)
    town.alice.bid(**SPLIT, allowance=25, near=WEST)
    town.play()
    town.jump(town.market.clock.close_of(999_999))
    assert town.play() == {ALICE: "west"}
    town.jump(town.market.clock.close_of(2_000_000))
    town.alice.cancel()
    shown = [each.round for each in town.audit(scenario=TOWN).rounds]
    assert shown == [*range(1, 12), *range(1_000_000, 1_000_011), 2_000_000]
    assert town.audit(round=1_500_000).rounds[0].status == "expired"


def test_one_round_does_not_pass_if_an_earlier_charge_is_missing_from_the_logs(verdict_on, logs):
    assert verdict_on(logs, round=3).verdict == "passed"
    first = named(logs, "Allocated")[0]
    report = verdict_on([log for log in logs if log is not first], round=3)
    assert (report.verdict, report.checks["allocations"]) == ("failed", "failed")
