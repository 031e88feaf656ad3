import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from playwright.sync_api import expect

from edgemarket.contract.records import Finding
from edgemarket.model.scenario import Prices
from edgemarket.reports import audit_page
from edgemarket.reports.audit_page import CONTENT_SECURITY_POLICY, audit_html
from edgemarket.reports.drawings import StationRow, map_of
from edgemarket.reports.unit_names import Units
from tests.audit.world import overcharge, settled_world
from tests.browser import HOSTILE, accessibility_violations, chromium, column, shown

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def honest():
    return settled_world().audit()


@pytest.fixture
def opened(browser):
    return lambda audit, **options: shown(browser, audit_html(audit), **options)


def with_round(audit, **changes):
    return replace(audit, rounds=[replace(audit.rounds[0], **changes)])


def crowded(audit, count):
    """The audit with `count` named users at random places. Their payments are a permutation."""
    (one,), places = audit.rounds, np.random.default_rng(0).uniform(0, 0.1, (count + 3, 2)).tolist()
    rows = [
        one.allocations[n % 7]._replace(
            user=f"0x{n:040x}",
            name=f"user-{n}",
            payment=Decimal(n * 7919 % count),
            bid_transaction=f"0x{n:064x}",
            position=tuple(places[n]),
        )
        for n in range(count)
    ]
    sites = [each._replace(position=tuple(places[-each.station])) for each in one.stations]
    return with_round(audit, allocations=rows, stations=sites)


def test_the_verdict_and_checks_come_first_then_the_round(opened, honest):
    one = honest.rounds[0]
    with opened(honest) as page:
        assert page.get_by_role("heading").all_inner_texts() == [
            "Audit passed",
            "Checks",
            "Round 1",
            "Where the money went",
            "Prices within their bands",
            "Published terms",
            "Station loads",
            "Bids and allocations",
            "The contract's money",
        ]
        assert page.locator(".checks li").count() == len(honest.checks)
        assert page.locator(".band strong").all_inner_texts() == [f"{p:.2f}" for p in one.prices]
        track, dot = (
            page.locator(f".band {part}").first.bounding_box() for part in (".track", "circle")
        )
        along = (dot["x"] + dot["width"] / 2 - track["x"]) / track["width"]
        assert along == pytest.approx((one.prices.rendering - 16) / (150 - 16), abs=0.01)
        page.get_by_label("Show every digit").check()
        assert column(page, "Address") == [row.user for row in one.allocations]
        assert column(page, "Payment") == [f"{row.payment:f}" for row in one.allocations]
        assert column(page, "Settlement") == [row.settle_transaction for row in one.allocations]


def test_ten_thousand_users_are_searched_and_sorted_in_a_small_document(opened, honest):
    with opened(crowded(honest, 10_000)) as page:
        expect(page.get_by_role("status")).to_have_text("Bids 1 to 25 of 10,000")
        assert page.evaluate("document.querySelectorAll('*').length") < 1500
        assert page.locator(".map").is_visible()
        for expected in (["0.00", "1.00", "2.00"], ["9999.00", "9998.00", "9997.00"]):
            page.get_by_role("button", name="Payment").click()
            assert column(page, "Payment")[:3] == expected
        page.get_by_role("button", name="User").click()
        assert column(page, "User")[9:11] == ["user-9", "user-10"]
        for query in (" USER-9876 ", f"0x{9876:040X}", f"{9876:064x}"):
            page.get_by_label("Search").fill(query)
            assert column(page, "User") == ["user-9876"]
        page.get_by_label("Search").fill("nobody")
        expect(page.get_by_role("status")).to_have_text("No bid matches.")


def test_the_table_works_from_the_keyboard_alone(opened, honest):
    def tab_to(target):
        for _ in range(40):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                assert (
                    target.evaluate("element => getComputedStyle(element).outlineStyle") != "none"
                )
                return
        pytest.fail("Tab never reaches it")

    with opened(crowded(honest, 140)) as page:
        tab_to(page.get_by_label("Search"))
        page.keyboard.type("user-1")
        tab_to(page.get_by_role("button", name="User"))
        page.keyboard.press("Enter")
        page.keyboard.press("Space")
        expect(page.locator("[aria-sort=descending]")).to_have_text("User")
        assert column(page, "User")[0] == "user-139"
        tab_to(page.get_by_role("button", name="Next"))
        for _ in range(3):
            page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_have_text("Bids 51 to 51 of 51")
        expect(page.get_by_role("button", name="Next")).to_be_focused()


def test_a_failed_audit_leads_to_the_row_at_fault(opened, honest):
    victim = [row.user for row in honest.rounds[0].allocations if row.station][-1]
    with opened(settled_world().audit_logs(overcharge(victim))) as page:
        expect(page.locator("h1")).to_have_text("Audit failed")
        assert page.locator(".bids tbody tr").first.get_attribute("class") == "fault"
        expect(page.locator(".faults")).to_contain_text("A user was charged the wrong amount.")
        expect(page.locator("main")).not_to_contain_text("Each payment is exact")
        page.locator(".faults").get_by_role("link", name=victim).first.press("Enter")
        row = page.locator("tr:focus")
        expect(row).to_be_in_viewport()
        assert row.locator("bdi").first.get_attribute("title") == victim
        expect(page.locator(".remark.fault")).to_contain_text(re.compile("It pays .* is due"))
        page.get_by_label("Search").fill("")
        page.get_by_role("combobox").select_option("at fault")
        expect(page.get_by_role("status")).to_have_text("Bids 1 to 1 of 1")


def test_hostile_names_and_units_stay_text_and_fit_a_phone(opened, honest, monkeypatch):
    monkeypatch.setattr(audit_page, "units_of", lambda _: Units(HOSTILE[3], *HOSTILE[:2]))
    one = crowded(honest, 5).rounds[0]
    names = [*HOSTILE, "\u202egpj.exe\x00\ud800"]
    audit = with_round(
        replace(honest, checks={**honest.checks, "capacity": "failed"}),
        allocations=[row._replace(name=n) for row, n in zip(one.allocations, names, strict=True)],
        stations=[each._replace(name=n) for each, n in zip(one.stations, names, strict=False)],
        findings=[Finding("capacity", HOSTILE[0] + HOSTILE[3], station=2)],
    )
    with opened(audit, width=320, is_mobile=True) as page:
        assert column(page, "User") == [*HOSTILE, r"\u202egpj.exe\x00\ud800"]
        assert page.locator(".stations .name").all_inner_texts() == HOSTILE[:3]
        assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        assert page.locator(".stations thead .unit").all_inner_texts()[1:] == HOSTILE[:2]
        expect(page.locator(".band.bandwidth")).to_contain_text(f"{HOSTILE[3]} per {HOSTILE[1]}")
        for is_full in (False, True):
            page.get_by_label("Show every digit").set_checked(is_full)
            for table in (".bids", ".stations"):
                payment = page.locator(f"{table} tbody td").first.bounding_box()
                assert payment["x"] + payment["width"] < 300
        page.get_by_role("link", name="Show the station").click()
        expect(page.locator("tr:target")).to_contain_text(HOSTILE[1])


def test_several_rounds_show_prices_over_time_and_open_on_demand(opened, honest):
    prices = [Prices(40, 30), Prices(60, 30), Prices(50, 30), Prices(140, 80)]
    rounds = [replace(honest.rounds[0], round=n, prices=p) for n, p in enumerate(prices, 1)]
    rounds[3] = replace(rounds[3], status="expired")
    with opened(replace(honest, rounds=rounds), width=360) as page:
        dots = page.locator(".rendering .chart circle").all()
        low, high, middle = (dot.bounding_box()["y"] for dot in dots)
        assert low > high
        assert middle == pytest.approx((low + high) / 2, abs=1)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        expect(page.locator("#round-4 .tag")).to_have_text("void")
        expect(page.locator("#round-2 .bids tbody tr")).to_have_count(0)
        page.get_by_role("link", name="Round 2", exact=True).click()
        expect(page.locator("#round-2").get_by_role("status")).to_have_text("Bids 1 to 7 of 7")


def test_a_contract_without_rounds_and_a_round_without_bids_have_a_page(opened, honest):
    with opened(replace(honest, rounds=[])) as page:
        expect(page.locator("p.card")).to_have_text("No round has been opened yet.")
    with opened(with_round(honest, allocations=[], prices=None, status="bidding")) as page:
        expect(page.get_by_role("status")).to_have_text("There are no bids.")


@pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 360)])
def test_axe_finds_no_violation(opened, honest, scheme, width):
    failed = settled_world().audit_logs(overcharge(honest.rounds[0].allocations[0].user))
    mapped = replace(crowded(honest, 5).rounds[0], round=2)
    empty = replace(mapped, round=3, status="bidding", prices=None, allocations=[])
    audit = replace(failed, rounds=[*failed.rounds, mapped, empty])
    with opened(audit, color_scheme=scheme, width=width) as page:
        assert accessibility_violations(page) == []


def test_printing_gives_every_row_of_every_round_and_then_restores_the_page(opened, honest):
    (one,) = crowded(honest, 60).rounds
    with opened(replace(honest, rounds=[one, replace(one, round=2)])) as page:
        page.get_by_label("Search").first.fill("user-59")
        page.evaluate("""() => addEventListener("beforeprint", () => {
            window.printed = document.querySelectorAll("details[open] .bids tbody tr").length;
        })""")
        page.pdf()
        assert page.evaluate("window.printed") == 120
        expect(page.locator("details[open] .bids tbody tr")).to_have_count(1)
        page.set_viewport_size({"width": 700, "height": 800})  # A4, less the margins
        page.emulate_media(media="print")
        expect(page.locator(".bids tbody tr:visible")).to_have_count(120)
        assert page.evaluate("document.documentElement.scrollWidth") == 700
        page.get_by_label("Show every digit").first.dispatch_event("click")
        assert page.evaluate("document.documentElement.scrollWidth") == 700


def test_the_policy_allows_nothing_but_two_hashes():
    sources = [word for rule in CONTENT_SECURITY_POLICY.split("; ") for word in rule.split()[1:]]
    assert CONTENT_SECURITY_POLICY.startswith("default-src 'none';")
    assert [source[:8] for source in sources if source != "'none'"] == ["'sha256-"] * 2


def test_two_thousand_rounds_make_a_small_page_that_keeps_an_old_fault(opened, honest):
    (one,) = crowded(honest, 100).rounds
    rounds = [replace(one, round=number) for number in range(1, 2001)]
    victim = one.allocations[77].user
    rounds[4] = replace(rounds[4], findings=[Finding("end_times", "It ended earlier.", victim)])
    audit = replace(honest, rounds=rounds, checks={**honest.checks, "end_times": "failed"})
    assert len(audit_html(audit)) < 2_000_000
    with opened(audit) as page:
        assert page.locator(".rounds tbody tr").count() == 2000
        expect(page.locator(".notice").first).to_contain_text("it shows 30 of them in full")
        page.locator(".faults a").click()
        expect(page.locator("#round-5 tr:focus")).to_contain_text("user-77")


def stations_at(places):
    return [StationRow(n, f"site-{n}", n, 1, 1, 2, 4, 0, at) for n, at in enumerate(places, 1)]


def test_a_map_of_stations_alone_names_them_without_overlap(opened, honest):
    one = honest.rounds[0]
    places = [(0, 0), (0, 0.0001), (0.01, 0.01)]
    sites = [each._replace(position=p) for each, p in zip(one.stations, places, strict=True)]
    with opened(with_round(honest, stations=sites)) as page:
        names = page.locator(".map .place")
        assert sorted(names.all_text_contents()) == [f"{s.station} ({s.users})" for s in sites]
        first, second, _ = sorted(
            (name.bounding_box() for name in names.all()), key=lambda b: b["x"]
        )
        assert abs(first["y"] - second["y"]) > first["height"]
        expect(page.locator(".legend li")).to_have_count(1)


def test_the_map_keeps_north_up_and_true_distances_across_the_date_line():
    drawn = map_of(stations_at([(60, 179.99), (60, -179.99), (60.01, 179.99)]), [])
    (_, x, y), (_, east, _), (_, _, north) = drawn.sites
    km = drawn.scale_km / drawn.scale_length
    assert [(east - x) * km, (y - north) * km] == pytest.approx([1.112, 1.112], rel=0.01)
    assert map_of(stations_at([None]), [(None, 1)]) is None
