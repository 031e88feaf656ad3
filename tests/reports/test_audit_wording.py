from dataclasses import replace

import pytest
from rich.console import Console

from edgemarket.audit.outcome import CHECKS
from edgemarket.reports import audit_summary as summary_module
from edgemarket.reports.audit_page import audit_html
from edgemarket.reports.audit_wording import CHECK_TEXTS, check_lines
from edgemarket.reports.unit_names import Units
from tests.audit.world import World, overcharge, settled_world


@pytest.fixture(scope="module")
def honest():
    return settled_world().audit()


def summary(audit):
    console = Console(width=200)
    with console.capture() as capture:
        console.print(summary_module.audit_summary(audit))
    return capture.get()


def changed(audit, statuses, **checks):
    rounds = [
        replace(audit.rounds[0], round=number, status=status)
        for number, status in enumerate(statuses, 1)
    ]
    rounds = [replace(one, prices=None) if one.status == "bidding" else one for one in rounds]
    return replace(audit, rounds=rounds, checks={**audit.checks, **checks})


def caveats(audit):
    return {line.name: line.caveat for line in check_lines(audit) if line.caveat}


def test_every_check_has_its_texts():
    assert set(CHECKS) <= set(CHECK_TEXTS)


@pytest.mark.parametrize("report", [summary, audit_html])
def test_only_the_checks_of_this_audit_are_shown(honest, report):
    claim = "No bid was charged more than its allowance."
    assert claim not in report(honest)
    assert claim in report(changed(honest, ["finalised"], allowances="passed"))


def test_the_summary_says_what_is_wrong_instead_of_what_should_have_held(honest):
    text = summary(settled_world().audit_logs(overcharge(honest.rounds[0].allocations[0].user)))
    assert "failed   A user was charged the wrong amount." in text
    assert "Each payment is exact" not in text


@pytest.mark.parametrize("report", [summary, audit_html])
def test_a_half_settled_round_does_not_claim_that_each_bid_is_settled(honest, report):
    text = report(changed(honest, ["settling"], coverage="skipped"))
    assert "Each bid is settled exactly once" not in text
    assert "did not check whether each bid is settled exactly once." in text
    assert "No round in this audit has been finalised. Round 1 is still being settled." in text


def test_a_check_says_when_it_covers_only_the_finalised_rounds():
    world = World().deploy()
    for only in (None, 4):
        world.open()
        world.bid_all()
        world.settle(only=only)
    caveat = "This covers only the finalised rounds. Round 2 is still being settled."
    assert caveats(world.audit(scenario=world.scenario, bounds={1: 1e6})) == dict.fromkeys(
        ["coverage", "reach", "profit"], caveat
    )
    assert "It needs every round" in caveats(world.audit(round=1))["balances"]
    unbounded = world.audit(scenario=world.scenario, bounds={})
    assert caveats(unbounded)["profit"] == "No bound was proven for these rounds."


@pytest.mark.parametrize(
    ("name", "statuses", "checks", "reason"),
    [
        ("bids", [], {}, "No round has been opened"),
        ("prices", ["bidding"], {}, "has been given prices"),
        ("inputs", ["bidding"], {}, "has been given prices"),
        ("coverage", ["expired"], {}, "has been finalised."),
        ("coverage", ["settling", "settling"], {}, "Rounds 1 and 2 are still being settled."),
        ("inputs", ["finalised"], {}, "this audit was not given"),
        ("inputs", ["finalised"], {"bids": "failed"}, "a complete record of the bids"),
        ("reach", ["finalised"], {"inputs": "failed"}, "the one given does not match"),
        ("capacity", ["finalised"], {"bids": "failed"}, "capacities is missing"),
        ("allowances", ["finalised"], {"balances": "skipped"}, "It needs every round"),
    ],
)
def test_a_skipped_check_gives_its_own_reason(honest, name, statuses, checks, reason):
    assert reason in caveats(changed(honest, statuses, **checks, **{name: "skipped"}))[name]


def test_a_long_summary_keeps_the_latest_rounds_and_an_old_fault(honest):
    failed = settled_world().audit_logs(overcharge(honest.rounds[0].allocations[0].user))
    later = changed(honest, ["finalised"] * 1999 + ["expired"]).rounds[1:]
    lines = summary(replace(failed, rounds=[*failed.rounds, *later])).splitlines()
    headings = [line for line in lines if line.startswith("Round ")]
    assert (len(headings), headings[0]) == (20, "Round 1, finalised")
    assert headings[-1] == "Round 2000, void"


def test_the_summary_shows_units_as_text(honest, monkeypatch):
    monkeypatch.setattr(summary_module, "units_of", lambda _: Units("[red]\x1b", "TFLOPS"))
    text = summary(honest)
    assert r"withdrawn 1.00 [red]\x1b," in text
    assert r"[red]\x1b per TFLOPS, bandwidth" in text
    assert r"[red]\x1b per unit;" in text
