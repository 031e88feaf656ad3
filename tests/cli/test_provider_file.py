"""The provider's file must agree with the ledger."""

from dataclasses import fields, replace

import numpy as np
import pytest

import edgemarket
from edgemarket import save_scenario
from edgemarket.contract.history import StationMatch
from edgemarket.contract.single_round.market import SingleRoundMarket
from tests.markets import random_market
from tests.nodes import anvil
from tests.stage import Stage


def with_stations(scenario, **columns):
    return replace(scenario, stations=replace(scenario.stations, **columns))


def reversed_stations(scenario):
    columns = {f.name: getattr(scenario.stations, f.name)[::-1] for f in fields(scenario.stations)}
    return with_stations(scenario, **columns)


@pytest.fixture
def stage(tmp_path):
    market = with_stations(random_market(4, 3), rendering_capacity=np.array([1.0, 2.0, 3.0]))
    with anvil() as url:
        yield Stage(url, tmp_path, market).open().fill().close()


def inputs_check(stage, scenario):
    return edgemarket.audit(stage.url, stage.contract, scenario=scenario).checks["inputs"]


def test_stations_in_another_order_are_refused_even_if_edited_too(stage):
    head, backwards = stage.node.head(), reversed_stations(stage.scenario)
    for scenario in (backwards, with_stations(backwards, rendering_capacity=[3.1, 2.1, 1.1])):
        save_scenario(scenario, stage.file)
        assert "order" in stage.settle(code=2).stderr
    assert stage.node.head() == head


@pytest.mark.parametrize("capacities", [[9.0, 2.0, 3.0], [2.0, 4.0, 6.0]])
def test_capacities_edited_after_the_opening_settle_by_the_ledgers(stage, capacities):
    edited = with_stations(stage.scenario, rendering_capacity=capacities)
    save_scenario(edited, stage.file)
    assert "The ledger's apply" in stage.settle().stderr
    assert inputs_check(stage, edited) == inputs_check(stage, stage.scenario) == "passed"


@pytest.mark.parametrize(("capacities", "outcome"), [([3, 2, 1], "failed"), ([5, 4, 1], "passed")])
def test_a_round_that_the_release_settled_fails_only_if_its_order_was_wrong(
    stage, monkeypatch, capacities, outcome
):
    scenario = with_stations(stage.scenario, rendering_capacity=capacities)
    save_scenario(scenario, stage.file)
    with monkeypatch.context() as release:
        release.setattr(
            SingleRoundMarket, "match_stations", lambda _, __, s: StationMatch(s, "exact")
        )
        stage.settle()
    assert inputs_check(stage, scenario) == outcome


def test_equal_capacities_and_other_terms_are_pointed_out(fresh):
    market = replace(fresh.scenario.market, mu=5.0)
    save_scenario(replace(fresh.scenario, market=market), fresh.file)
    said = fresh.close().settle().stderr
    assert ("cannot confirm their order" in said, "differ in mu." in said) == (True, True)


def test_each_round_is_audited_with_its_own_file(stage):
    first, second = stage.folder / "first.json", stage.file
    save_scenario(stage.scenario, first)
    stage.settle()
    save_scenario(with_stations(stage.scenario, rendering_cost=[11, 12, 13]), second)
    stage.open().fill().close().settle()

    alone = stage.json(None, "audit", "--scenario", first, code=1)
    assert alone["notices"][0]["message"].endswith("first.json fits round 1.")
    both = stage.json(None, "audit", "--scenario", second, "--scenario", first)
    assert [each["scenario"] for each in both["rounds"]] == [str(first), str(second)]
    assert stage.json(None, "audit", "--scenario", f"1={first}")["checks"]["inputs"] == "passed"
    stage.run(None, "audit", "--scenario", f"2={first}", "--scenario", second, "--round", 2, code=1)
