import subprocess
import sys
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from edgemarket import InputError, generate, solve
from edgemarket.reports.result_page import result_html, write_result_page
from tests.browser import HOSTILE, accessibility_violations, chromium, column, shown
from tests.markets import random_market


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_the_page_shows_the_result_and_keeps_names_as_text(browser, tmp_path):
    market = random_market(8, 3, capacity=0.2)
    names = [*HOSTILE, "e", "f", "g", "h"]
    scenario = replace(market, users=replace(market.users, ids=names))
    result = solve(scenario, "gsrap")
    result = replace(result, upper_bound=result.profit / 0.8, notes=[HOSTILE[0]])
    write_result_page(tmp_path / "result.html", scenario, result)
    with shown(browser, (tmp_path / "result.html").read_text("utf-8"), width=320) as page:
        rows = result.to_dict()["allocations"]
        assert column(page, "User") == names
        assert column(page, "Station") == [row["station"] or "" for row in rows]
        assert column(page, "Payment") == [f"{row['payment']:.2f}" for row in rows]
        sums = (result.payment.sum(), result.profit, result.upper_bound)
        assert page.locator(".sum").all_inner_texts() == [f"{each:,.2f}" for each in sums]
        expect(page.locator(".figures")).to_contain_text("within 20.00% of the best")
        assert page.locator(".band strong").all_inner_texts() == [f"{p:.2f}" for p in result.prices]
        counts = page.locator(".stations td:nth-child(3)").all_inner_texts()
        assert counts == [str(count) for count in result.matrix().sum(axis=0)]
        assert page.locator(".map, img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_market_with_positions_and_units_shows_them_with_no_axe_violation(browser):
    scenario = generate(users=30, stations=4, reach=2)
    units = {"rendering_unit": "TFLOPS", "bandwidth_unit": "<b>MHz", "currency": "EUR"}
    scenario = replace(scenario, market=replace(scenario.market, **units))
    result = solve(scenario, "gsrap")
    with shown(browser, result_html(scenario, result)) as page:
        assert page.locator(".map .site").count() == 4
        assert page.locator(".map .links").get_attribute("d").count("L") == result.served
        expect(page.get_by_role("status")).to_have_text("Users 1 to 25 of 30")
        assert page.locator(".band .unit").all_inner_texts() == ["EUR per TFLOPS", "EUR per <b>MHz"]
        assert page.locator(".bids .unit").all_inner_texts() == ["EUR", "TFLOPS", "<b>MHz", "EUR"]
        assert accessibility_violations(page) == []


def test_the_page_says_why_users_are_not_served():
    scenario = generate(users=8, stations=3, reach=2)
    far = replace(scenario.users, latitude=[60] * 8)
    scenario = replace(scenario, users=far, stations=replace(scenario.stations, radius_km=[1] * 3))
    page = result_html(scenario, solve(scenario, "gsrap"))
    assert "Not served: 8 out of reach. No station covers them." in page


def test_a_result_of_another_scenario_is_refused():
    with pytest.raises(InputError, match="other users or stations"):
        result_html(random_market(5, 3), solve(random_market(8, 3), "gsrap"))


def test_it_imports_no_chain_library():
    program = "import sys, edgemarket.reports.result_page; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    chain = ("web3", "eth", "edgemarket.audit", "edgemarket.chain", "edgemarket.contract")
    assert [name for name in modules if name.startswith(chain)] == []
