"""A solver's failure is recorded, and a wrong bound is not hidden."""

import importlib
from dataclasses import replace

import pytest

from edgemarket import check, connect, solve
from edgemarket.oracle import planner
from edgemarket.oracle.input_hash import recorded_settings
from tests.nodes import anvil
from tests.stage import ORACLE, Stage, key

fairness = importlib.import_module("edgemarket.audit.fairness")


@pytest.fixture
def stage(tmp_path):
    with anvil() as url:
        yield Stage(url, tmp_path).open().fill().close()


def fail(*arguments, **settings):
    raise IndexError("out of range")


def test_the_ledger_the_result_and_the_audit_say_that_the_fallback_ran(stage, monkeypatch):
    monkeypatch.setattr(planner, "solve", fail)
    result = stage.json(ORACLE, "settle", "--scenario", stage.file)
    assert (result["solver"], result["upper_bound"]) == ("greedy", None)
    assert "solver failed" in result["notes"][0]
    assert recorded_settings(stage.history().state.settlement.input_hash).solver == "greedy"

    auditor = connect(stage.url, stage.contract)
    audit = auditor.audit(scenario=stage.scenario)
    assert set(audit.checks.values()) == {"passed"}
    assert [each.message for each in audit.rounds[0].notices if each.check == "profit"] == [
        "The oracle's solver failed, so it packed bids greedily."
    ]

    monkeypatch.setattr(fairness, "solve", fail)
    audit = auditor.audit(scenario=stage.scenario)
    assert (audit.verdict, audit.checks["profit"]) == ("passed", "skipped")
    assert any("not checked" in each.message for each in audit.rounds[0].notices)


def test_a_bound_below_the_profit_is_reported_as_it_is(stage, monkeypatch):
    def understate(*arguments, **settings):
        result = solve(*arguments, **settings)
        return replace(result, upper_bound=0.9999 * result.profit)

    monkeypatch.setattr(planner, "solve", understate)
    result = connect(stage.url, stage.contract, account=key(ORACLE)).settle(stage.scenario)
    assert result.upper_bound < result.profit
    assert "above its upper bound" in check(result.scenario, result)[0]
