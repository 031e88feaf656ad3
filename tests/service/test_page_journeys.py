"""What a user does on the page, from connecting to withdrawing."""

import re
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from tests.browser import chromium
from tests.service.page_market import served_town
from tests.service.page_support import (
    PHONE,
    assert_accessible,
    button,
    connect,
    fill,
    tab_to,
    visit,
)
from tests.service.support import eventually, serve
from tests.usdc import Usdc

# Records what a screen reader would announce.
LISTEN = """() => {
  window.announced = [];
  const options = { childList: true, characterData: true, subtree: true };
  for (const region of document.querySelectorAll("[role=status], [role=alert], [aria-live]")) {
    new MutationObserver(() => announced.push(region.textContent)).observe(region, options);
  }
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def town():
    with served_town() as town:
        town.bidder(allowance=9000)
        town.play()
        yield town


def test_a_newcomer_without_a_wallet_is_served_without_typing_anything(browser):
    with serve("--period", 4, "--bots", 3) as server, visit(browser, server.url) as page:
        button(page, "Connect to bid").click()
        expect(page.get_by_text("No wallet was found")).to_be_visible()
        button(page, "Use a trial account").click()
        button(page, "Place my bid").click()
        expect(page.locator("#bid-state")).to_have_text("Live")
        expect(page.locator("#history-rows .tag.finalised").first).to_be_visible()

        address = page.locator("#account-address").inner_text()
        page.reload()
        expect(page.locator("#account-address")).to_have_text(address)
        button(page, "Stop my bid").click()
        expect(page.locator("#bid-state")).to_have_text("Stopped")


def test_a_user_bids_is_served_stops_and_withdraws_by_keyboard_alone(browser, town):
    wallet, allowance = town.wallet(), "250.000000000000000001"

    def press(selector, key="Tab"):
        tab_to(page, selector, key)
        page.keyboard.press("Enter")

    with visit(browser, town.url, wallet) as page:
        press("#connect")
        assert_accessible(page)
        press("#wallet-list button")
        expect(page.locator("#bid-state")).to_have_text("No bid")
        press("#station-list summary")
        press("#clear-stations")
        tab_to(page, "[value=west]")
        page.keyboard.press("Space")
        for field, text in (("#budget", "80.1"), ("#allowance", allowance)):
            tab_to(page, field)
            page.keyboard.type(text)
        expect(page.locator("#preview-loss")).to_contain_text(allowance)
        expect(page.locator("#preview-lasts-about")).to_contain_text("at least 3 rounds")
        expect(page.locator("#purchase-rows tr")).to_have_count(6)
        press("#place")
        expect(page.locator("#bid-status")).to_contain_text("Your bid is placed")
        expect(page.locator("#bid-state")).to_have_text("Live")
        expect(page.locator("#place")).to_be_focused()
        standing = town.account(wallet).standing
        assert (standing.budget, standing.allowance) == (Decimal("80.1"), Decimal(allowance))
        assert standing.stations == (1,)
        assert wallet.asked == ["eth_sendTransaction"]
        expect(page.locator("#low-warning")).to_be_empty()

        number = town.play()
        got = town.account(wallet).allocation
        cells = page.locator("#history-rows tr").first.locator("th, td")
        expect(cells).to_have_count(6)
        shown, _, station, *amounts = cells.all_inner_texts()
        assert (shown, station) == (str(number), "west")
        truth = [got.rendering, got.bandwidth, float(got.payment)]
        assert [*map(float, amounts)] == pytest.approx(truth, rel=0.01)
        expect(page.locator("#low-warning")).to_contain_text("running low")
        assert_accessible(page)

        press("#stop")
        expect(page.locator("#bid-state")).to_have_text("Stopped")
        expect(page.locator("#withdraw")).to_be_enabled()
        before = town.account(wallet).wallet
        press("#withdraw")
        expect(page.locator("#account-status")).to_contain_text("went back to your wallet")
        assert town.account(wallet).wallet - before == Decimal(allowance) - got.payment


def test_a_cancellation_is_not_shown_as_done_until_it_is_mined(browser, town):
    wallet = town.bidder()
    with visit(browser, town.url, wallet) as page:
        connect(page)
        with town.without_blocks() as is_waiting:
            button(page, "Stop my bid").click()
            expect(page.locator("#account-status")).to_contain_text("not done until")
            eventually(is_waiting)
            expect(page.locator("#bid-state")).to_have_text("Stopping")
            page.reload()
            expect(page.locator("#bid-state")).to_have_text("Stopping")
            assert town.account(wallet).standing.state == "live"
        expect(page.locator("#bid-state")).to_have_text("Stopped")

        with town.without_blocks():
            fill(page, budget=65, allowance=500)
            page.get_by_label("End the bid").select_option("in 1 hour")
            button(page, "Place my bid").click()
            expect(page.locator("#bid-status")).to_contain_text("not done until")
            expect(page.locator("#bid-state")).to_have_text("Pending")
        expect(page.locator("#bid-state")).to_have_text("Live")
        expect(page.locator("#bid-limits")).to_contain_text("It ends at")
    ahead = town.account(wallet).standing.until - town.get("market")["timestamp"]
    assert 3598 <= ahead < 3900
    town.client(wallet).cancel()


def test_news_leaves_the_focus_the_form_and_screen_readers_alone(browser, town):
    with visit(browser, town.url, town.bidder(station="middle")) as page:
        connect(page)
        fill(page, want_rendering="0.25")
        typed = page.eval_on_selector_all("#bid-form input", "(all) => all.map((one) => one.value)")
        link = page.locator("#round-rows a").first.element_handle()
        link.focus()
        page.evaluate(LISTEN)
        for _ in range(2):
            number = town.play()
            for rows in ("#round-rows", "#history-rows"):
                expect(page.locator(f"{rows} th").first).to_have_text(str(number))
        assert link.evaluate("(link) => link === document.activeElement")
        assert page.evaluate("announced") == []
        now = page.eval_on_selector_all("#bid-form input", "(all) => all.map((one) => one.value)")
        assert now == typed


def test_an_auditor_sees_the_prices_and_reaches_every_round_with_its_audit(browser, town):
    town.skip(9)
    town.play()
    market, oldest = town.get("market"), town.get("rounds?limit=500")["rounds"][-1]
    with visit(browser, town.url, color_scheme="dark") as page:
        for name, price in market["prices"].items():
            expect(page.locator(f"#{name}-price")).to_have_text(f"{price:.2f}")
            expect(page.locator(f"#{name}-history")).to_contain_text(f"Rounds {oldest['round']} to")
        expect(page.get_by_role("timer")).to_have_text(re.compile(r"0:0[1-4]"))
        expect(page.locator("#round-rows")).to_contain_text("void")
        assert_accessible(page)
        void = page.locator("#round-rows tr", has_text="void").first.get_by_role("link")
        assert page.request.get(town.url + void.get_attribute("href")).ok
        page.locator("#rounds-older").click()
        with page.expect_popup() as opened:
            page.get_by_role("link", name=f"Audit of round {oldest['round']}", exact=True).click()
        expect(opened.value.locator("h1")).to_have_text("Audit passed")


def test_a_phone_user_with_usdc_and_no_coin_only_ever_signs(browser):
    with served_town(Usdc) as town:
        wallet = town.wallet(coins=0)
        town.token.mint(wallet.account.address, 500_000_001)
        phone = {"width": PHONE, "has_touch": True, "is_mobile": True, "color_scheme": "dark"}
        with visit(browser, town.url, wallet, **phone) as page:
            connect(page)
            expect(page.locator("#trial-offer")).to_have_attribute("hidden", "")
            fill(page, budget=70, allowance="500.0000001")
            expect(page.locator("#form-problem")).to_contain_text("at most 6 decimals")
            fill(page, allowance="500,000001")
            button(page, "Place my bid").tap()
            expect(page.locator("#bid-status")).to_contain_text("Pick a place")
            page.locator("#map .site").first.tap(force=True)
            button(page, "Place my bid").tap()
            expect(page.locator("#bid-state")).to_have_text("Live")
            assert town.token.balance(wallet.account.address) == 0

            town.play()
            expect(page.locator("#history-rows")).to_contain_text("west")
            assert_accessible(page)
            button(page, "Stop my bid").tap()
            expect(page.locator("#bid-state")).to_have_text("Stopped")
            page.get_by_text("Leave without this server").tap()
            button(page, "Withdraw directly").tap()
            expect(page.locator("#account-status")).to_contain_text("too little of the network's")
            button(page, "Withdraw").tap()
            expect(page.locator("#account-status")).to_contain_text("USDC went back to your wallet")
        account = town.account(wallet)
        assert account.wallet == Decimal("500.000001") - account.allocation.payment
        assert wallet.w3.eth.get_transaction_count(wallet.account.address) == 0
