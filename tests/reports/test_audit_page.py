import re
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from playwright.sync_api import expect

from edgemarket.audit.outcome import CHECKS
from edgemarket.contract.records import Finding
from edgemarket.model.scenario import Prices
from edgemarket.reports.audit_drawings import map_of
from edgemarket.reports.audit_page import write_page
from tests.audit.world import overcharge, settled_world
from tests.browser import chromium

HOSTILE = [
    "<img src=x onerror=alert(1)>",
    "</script><script>alert(2)</script>",
    "\"'><!-- {{ 7 * 7 }} &amp;",
    "a" * 500,
]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def honest():
    return settled_world().audit()


@pytest.fixture
def opened(browser, tmp_path):
    """Open an audit's page, which may log no error, open no dialog and request nothing."""

    @contextmanager
    def opened(audit, width=1280, **options):
        path, trouble = tmp_path / "report.html", []
        write_page(path, audit)
        with browser.new_context(viewport={"width": width, "height": 800}, **options) as context:
            context.set_offline(True)
            page = context.new_page()
            for event in ("pageerror", "console", "dialog"):
                page.on(event, lambda what: trouble.append(str(what)))
            page.on("request", lambda sent: sent.url == path.as_uri() or trouble.append(sent.url))
            page.goto(path.as_uri())
            yield page
        assert trouble == []

    return opened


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


def column(page, heading):
    index = page.locator(".bids thead th").all_inner_texts().index(heading)
    return page.locator(f".bids tbody tr:not(.remark) > :nth-child({index + 1})").all_inner_texts()


def test_the_verdict_and_checks_come_first_then_the_round(opened, honest):
    one = honest.rounds[0]
    with opened(honest) as page:
        assert page.get_by_role("heading").all_inner_texts() == [
            "Audit passed",
            "Checks",
            "Round 1",
            "Published terms",
            "Prices within their bands",
            "Station loads",
            "Where the money went",
            "Bids and allocations",
            "The contract's money",
        ]
        assert page.locator(".checks li").count() == len(CHECKS)
        assert page.locator(".band strong").all_inner_texts() == [f"{p:.2f}" for p in one.prices]
        track, dot = (
            page.locator(f".band {part}").first.bounding_box() for part in (".track", "i")
        )
        along = (dot["x"] + dot["width"] / 2 - track["x"]) / track["width"]
        assert along == pytest.approx((one.prices.rendering - 16) / (150 - 16), abs=0.01)
        page.get_by_label("Full hashes and sums").check()
        assert column(page, "Address") == [row.user for row in one.allocations]
        assert column(page, "Payment") == [f"{row.payment:f}" for row in one.allocations]
        assert column(page, "Settle tx") == [row.settle_transaction for row in one.allocations]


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
        page.locator(".faults").get_by_role("link", name=victim).first.press("Enter")
        row = page.locator("tr:focus")
        expect(row).to_be_in_viewport()
        assert row.locator("bdi").first.get_attribute("title") == victim
        expect(page.locator(".remark.fault")).to_contain_text(re.compile("It pays .* is due"))
        page.get_by_label("Search").fill("")
        page.get_by_role("combobox").select_option("at fault")
        expect(page.get_by_role("status")).to_have_text("Bids 1 to 1 of 1")


def test_hostile_names_stay_text_and_fit_a_phone(opened, honest):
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
        assert page.locator(".stations bdi").all_inner_texts() == HOSTILE[:3]
        assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)
        assert page.evaluate("document.documentElement.scrollWidth") == 320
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
        expect(page.locator("#round-2 .bids tbody tr")).to_have_count(0)
        page.get_by_role("link", name="Round 2").click()
        expect(page.locator("#round-2").get_by_role("status")).to_have_text("Bids 1 to 7 of 7")


def test_a_contract_without_rounds_and_a_round_without_bids_have_a_page(opened, honest):
    with opened(replace(honest, rounds=[])) as page:
        expect(page.get_by_text("No round has been opened yet.")).to_be_visible()
    with opened(with_round(honest, allocations=[], prices=None, status="bidding")) as page:
        expect(page.get_by_role("status")).to_have_text("There are no bids.")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_all_text_has_the_contrast_that_wcag_asks_for(opened, honest, scheme):
    def luminance(colour):
        channels = np.array(re.findall(r"\d+", colour)[:3], dtype=float) / 255
        linear = np.where(
            channels <= 0.04045, channels / 12.92, ((channels + 0.055) / 1.055) ** 2.4
        )
        return linear @ [0.2126, 0.7152, 0.0722] + 0.05

    victim = honest.rounds[0].allocations[0].user
    with opened(settled_world().audit_logs(overcharge(victim)), color_scheme=scheme) as page:
        pairs = page.evaluate("""() => [...document.querySelectorAll("body *")]
            .filter((e) => [...e.childNodes].some((n) => n.nodeType === 3 && n.data.trim()))
            .map((e) => {
                let back = e;
                const fill = () => getComputedStyle(back).backgroundColor;
                while (fill().startsWith("rgba")) back = back.parentNode;
                return [getComputedStyle(e).color, fill()];
            })""")
    assert len(pairs) > 100
    for pair in {tuple(pair) for pair in pairs}:
        darker, lighter = sorted(map(luminance, pair))
        assert lighter / darker >= 4.5, pair


def test_the_map_keeps_north_up_and_true_distances_across_the_date_line(honest):
    one = honest.rounds[0]
    places = [(60, 179.99), (60, -179.99), (60.01, 179.99)]
    sites = [each._replace(position=p) for each, p in zip(one.stations, places, strict=True)]
    drawn = map_of(replace(one, stations=sites))
    (_, x, y), (_, east, _), (_, _, north) = drawn.sites
    km = drawn.scale_km / drawn.scale_length
    assert [(east - x) * km, (y - north) * km] == pytest.approx([1.112, 1.112], rel=0.01)
    assert map_of(one) is None
