"""How the page turns a place and a few plain numbers into a bid."""

import json
import random
from dataclasses import replace

import pytest
from playwright.sync_api import expect

import edgemarket
from edgemarket import Stations
from edgemarket.client.limits import stations_near
from tests.browser import HOSTILE, chromium
from tests.service.page_market import served_town
from tests.service.page_support import (
    PHONE,
    assert_accessible,
    button,
    call,
    connect,
    fill,
    tab_to,
    visit,
)
from tests.standing.town import BETWEEN, TOWN, changed


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def town():
    with served_town() as town:
        yield town


@pytest.fixture
def publish(town):
    yield town.publish
    town.publish(TOWN)


def quote_after(page, **values):
    """The request and the server's answer for the form with these values."""
    fill(page, **values, allowance=0)

    def is_final(response):
        return (response.request.post_data_json or {}).get("allowance") == "10000000000"

    with page.expect_response(is_final) as caught:
        page.locator("#allowance").fill("10000000000")
    return caught.value.request.post_data_json, caught.value.json()


@pytest.mark.parametrize(("mu", "noise"), [(0.002, 3.2e-11), (900, 5e4)])
def test_the_quote_at_the_stated_prices_is_the_amounts_asked_for(browser, town, publish, mu, noise):
    bands = {"rendering_price_band": (0.4, 60), "bandwidth_price_band": (12.5, 40)}
    publish(changed(table="market", mu=mu, noise=noise, **bands))
    with visit(browser, town.url) as page:
        fill(page, at_rendering=0.4, at_bandwidth=12.5, budget=10**6)
        for wanted in ((4.25, 2500), (0.003, 0), (0, 0.02)):
            _, quote = quote_after(page, want_rendering=wanted[0], want_bandwidth=wanted[1])
            bought = quote["purchases"][0]
            assert bought["prices"] == {"rendering": 0.4, "bandwidth": 12.5}
            assert (bought["rendering"], bought["bandwidth"]) == pytest.approx(wanted, abs=1e-8)


def test_raw_coefficients_go_into_the_bid_as_typed(browser, town):
    wallet = town.wallet()
    with visit(browser, town.url, wallet, PHONE) as page:
        connect(page)
        page.get_by_text("Advanced").click()
        page.get_by_label("Set these numbers myself").check()
        expect(page.get_by_label("Rendering you want")).to_be_disabled()
        fill(page, alpha=32, beta=12, signal="5e-9", interference="1e-9")
        assert_accessible(page)
        button(page, "Place my bid").click()
        expect(page.locator("#bid-state")).to_have_text("Live")
        bid = town.account(wallet).bid
        assert (bid.alpha, bid.beta, bid.signal_ratio, bid.gamma) == (32, 12, 5, None)

        fill(page, gamma=0.25)
        button(page, "Replace my bid").click()
        expect(page.locator("#bid-status")).to_contain_text("Your bid is placed")
        assert town.account(wallet).bid.gamma == 0.25


def test_a_wrong_field_is_named_and_money_is_read_exactly(browser, town):
    with visit(browser, town.url) as page:
        for field, text, sentence in (
            ("want-rendering", "lots", "the rendering that you want as a plain number"),
            ("at-bandwidth", "0", "more than 0 for the price of bandwidth"),
            ("budget", "0", "must be at least"),
            ("allowance", "0.5", "must cover one round"),
        ):
            box = page.locator(f"#{field}")
            before = box.input_value()
            box.fill(text)
            expect(page.locator("#form-problem")).to_contain_text(sentence)
            expect(box).to_have_attribute("aria-invalid", "true")
            expect(page.locator("#preview")).to_be_hidden()
            box.fill(before)

        readings = {" 100 ": "100", "010.50": "10.5", ".5": "0.5", "0,125": "0.125", "0": "0"}
        readings |= {"9007199254740993.000000000000000001": "9007199254740993.000000000000000001"}
        readings |= dict.fromkeys(["", ".", "1,000", "1e3", "-1", "1.2.3", "0x10", "1 000"])
        assert {text: call(page, "money", "decimalText", text) for text in readings} == readings
        for coins, decimals, units in (("0.000001", 6, 1), ("100", 0, 100), ("10.5", 2, 1050)):
            assert call(page, "money", "toUnits", coins, decimals) == units


def test_a_place_picks_the_stations_in_reach_and_stays_in_the_browser(browser, town):
    place = dict(zip(("latitude", "longitude"), BETWEEN, strict=True))
    with visit(browser, town.url, geolocation=place, permissions=["geolocation"]) as page:
        expect(page.get_by_text("are public, and hint at where you are")).to_be_visible()
        page.locator("#map .name", has_text="east").click(force=True, position={"x": 9, "y": -14})
        expect(page.locator("#chosen")).to_have_text("Your bid accepts 1 station: east.")
        tab_to(page, "#map")
        page.keyboard.press("Shift+ArrowLeft")
        expect(page.locator("#chosen")).to_contain_text("No station reaches that place")
        page.keyboard.press("Shift+ArrowRight")
        expect(page.locator("#chosen")).to_contain_text("east")

        button(page, "Use my location").click()
        expect(page.locator("#chosen")).to_have_text("Your bid accepts 2 stations: west, middle.")
        sent, _ = quote_after(page)
        assert sent.pop("station") == ["west", "middle"]
        assert sent.keys() == {"budget", "allowance", "alpha", "beta", "signal", "interference"}


def test_a_thousand_stations_across_the_180th_meridian(browser, town, publish):
    area = (-17.0, 179.95, -16.9, -179.95)
    scenario = edgemarket.generate(users=5, stations=1000, area=area, radius_km=0.6, seed=1)
    publish(scenario)
    with visit(browser, town.url, width=PHONE) as page:
        expect(page.locator("#map .site")).to_have_count(1000)
        draw, listed, sizes = random.Random(1), town.get("market")["stations"], set()
        places = [(draw.uniform(-17.01, -16.89), draw.uniform(179.94, 180.06)) for _ in range(40)]
        script = """async ([stations, places]) => {
          const { stationsNear } = await import("/static/geography.js");
          return places.map(([latitude, longitude]) =>
            stationsNear(JSON.parse(stations), { latitude, longitude }).map(({ id }) => id));
        }"""
        for place, ids in zip(
            places, page.evaluate(script, [json.dumps(listed), places]), strict=True
        ):
            assert set(ids) == {
                listed[n - 1]["id"] for n in stations_near(scenario.stations, *place)
            }
            sizes.add(len(ids))
        assert {0, 8} < sizes

        for _ in range(4):
            button(page, "Zoom in").click()
        expect(page.locator("#map .name").first).to_be_visible()
        page.get_by_text("Choose stations from a list").click()
        button(page, "Untick all").click()
        boxes = page.locator("#station-rows input")
        for index in range(9):
            boxes.nth(index).click()
        expect(page.locator("#chosen")).to_contain_text("at most 8 stations")
        expect(page.locator("#station-rows :checked")).to_have_count(8)
        page.get_by_label("Search the stations").fill(listed[-1]["id"])
        expect(boxes).to_have_count(1)
        assert_accessible(page)


@pytest.mark.parametrize("has_positions", [False, True])
def test_names_stay_text_with_or_without_a_map(browser, town, publish, has_positions):
    names = [name[:60] for name in HOSTILE]
    places = {"latitude": [50, 50, 50.1, 50.1], "longitude": [8, 8.1, 8, 8.1]}
    stations = Stations(names, *[[9] * 4] * 2, *[[1] * 4] * 2, **places if has_positions else {})
    market = replace(TOWN.market, rendering_unit="<b>x</b>", bandwidth_unit="{{ 7 * 7 }}")
    publish(replace(TOWN, market=market, stations=stations))
    with visit(browser, town.url, town.wallet(name=HOSTILE[0]), PHONE) as page:
        connect(page, HOSTILE[0])
        expect(page.locator("#map")).to_be_visible(visible=has_positions)
        if not has_positions:
            expect(page.locator("#chosen")).to_contain_text("any station may serve you")
            page.get_by_role("checkbox", name=names[1]).check()
        button(page, "Place my bid").click()
        expect(page.locator("#bid-limits")).to_contain_text(names[1])
        assert sorted(page.locator("#station-rows th").all_text_contents()) == sorted(names)
        expect(page.locator("#rendering-price-unit")).to_contain_text("per <b>x</b>")
        assert page.locator("main img, main script").count() == 0
        assert_accessible(page)
