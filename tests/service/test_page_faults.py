"""What the page says, and still lets a user do, when something goes wrong."""

import copy
from decimal import Decimal

import pytest
import requests
from playwright.sync_api import expect

from tests.browser import chromium
from tests.service.page_market import served_town
from tests.service.page_support import PHONE, assert_accessible, button, connect, fill, visit
from tests.service.support import eventually
from tests.standing.town import BID, TOWN, changed
from tests.usdc import Usdc

STRANGER = "0x" + "12" * 20


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def town():
    with served_town() as town:
        yield town


def test_an_empty_wallet_gets_test_coins_and_bids(browser, town):
    wallet = town.wallet(coins=0)
    with visit(browser, town.url, wallet, PHONE) as page:
        connect(page)
        button(page, "Get test coins").click()
        expect(page.locator("#bid-funds")).to_contain_text("100,000")
        expect(page.locator("#test-coins")).to_be_hidden()
        fill(page, budget=50, allowance=100)
        button(page, "Place my bid").click()
        expect(page.locator("#bid-state")).to_have_text("Live")
    town.client(wallet).cancel()


def test_a_refusal_and_too_little_money_each_get_a_sentence(browser, town):
    wallet = town.wallet(coins=100)
    wallet.declines = {"eth_requestAccounts"}
    with visit(browser, town.url, wallet, PHONE) as page:
        button(page, "Connect a wallet").click()
        button(page, "Test Wallet").click()
        expect(page.locator("#wallet-status")).to_contain_text("You declined")
        wallet.declines = {"eth_signTypedData_v4"}
        button(page, "Test Wallet").click()

        fill(page, budget=50, allowance=101)
        button(page, "Place my bid").click()
        expect(page.locator("#bid-status")).to_contain_text("too little money")
        expect(page.locator("#bid-status")).to_contain_text("needs 101 ")
        assert wallet.asked == []
        assert_accessible(page)

        town.client(wallet).deposit(60)
        fill(page, allowance=60)
        button(page, "Place my bid").click()
        expect(page.locator("#bid-status")).to_contain_text("You declined")
        expect(page.locator("#bid-state")).to_have_text("No bid")
        wallet.declines = set()
        button(page, "Place my bid").click()
        expect(page.locator("#bid-state")).to_have_text("Live")


def test_a_wallet_on_another_chain_is_offered_the_markets(browser, town):
    wallet = town.wallet()
    right, wallet.chain_id, wallet.chains = wallet.chain_id, 1, {1: None}
    with visit(browser, town.url, wallet) as page:
        connect(page)
        expect(page.locator("#chain-notice")).to_contain_text("on another network")
        button(page, "Place my bid").click()
        expect(page.locator("#bid-status")).to_contain_text("Switch to it")
        assert wallet.asked == []
        assert_accessible(page)
        button(page, "Switch network").click()
        expect(page.locator("#chain-notice")).to_be_empty()
    assert wallet.chain_id == right
    question = {"jsonrpc": "2.0", "id": 1, "method": "eth_chainId"}
    (added,) = wallet.chains[right]["rpcUrls"]
    assert added.startswith(town.url)
    assert requests.post(added, json=question, timeout=60).json()["result"] == hex(right)


def test_the_page_follows_a_switched_account_and_signs_nothing_for_the_old_one(browser, town):
    wallet, other = town.bidder(), town.wallet().account
    first = wallet.account
    with visit(browser, town.url, wallet) as page:
        connect(page)
        expect(page.locator("#bid-state")).to_have_text("Live")
        wallet.switch_account(page, other)
        expect(page.locator("#wallet-notice")).to_contain_text("switched to the account")
        expect(page.locator("#bid-state")).to_have_text("No bid")

        wallet.account = first  # This time the wallet does not tell the page.
        button(page, "Place my bid").click()
        expect(page.locator("#bid-status")).to_contain_text("changed its account")
        expect(page.locator("#bid-state")).to_have_text("Live")
        assert wallet.asked == []


def test_an_unserved_and_a_lapsed_bid_say_why(browser, town):
    town.bidder()
    with visit(browser, town.url, town.bidder(alpha=0.1, beta=0.1)) as page:
        connect(page)
        town.play()
        for place in ("#bid-reason", "#history-rows"):
            expect(page.locator(place)).to_contain_text("the bid buys nothing")
        town.publish(changed(table="market", mu=5))
        expect(page.locator("#bid-state")).to_have_text("Lapsed")
        expect(page.locator("#bid-reason")).to_contain_text("changed the terms")
    town.publish(TOWN)


def _changed(document, path, value):
    document = place = copy.deepcopy(document)
    *parents, last = path.split(".")
    for name in parents:
        place = place[int(name) if name.isdigit() else name]
    place[last] = value(place[last]) if callable(value) else value
    return document


def _word(index):
    """Changes one word of a transaction's arguments."""
    end = 10 + 64 * (index + 1)
    return lambda data: f"{data[: end - 1]}{int(data[end - 1], 16) ^ 1:x}{data[end:]}"


def _refuses(page, wallet, name, notice, faults, sentence="differs from this page in its {},"):
    """Each fault is a place in the server's quote, a wrong value, and the page's name for it."""
    for path, value, what in faults:

        def answer(route, _, path=path, value=value):
            quote = route.fetch().json()
            route.fulfill(json=_changed(quote, path, value) if quote["steps"] else quote)

        page.route("**/quotes", answer)
        page.locator(name).click()
        expect(page.locator(notice)).to_contain_text(sentence.format(what))
        page.unroute_all(behavior="wait")
    assert wallet.asked == []


def test_the_wallet_is_never_asked_for_anything_but_what_the_page_shows(browser, town):
    wallet, signed = town.bidder(), "steps.0.typed_data"
    town.client(wallet).deposit(100)
    with visit(browser, town.url, wallet) as page:
        connect(page)
        fill(page, budget=50, allowance=200)
        faults = [
            (f"{signed}.domain.chainId", 1, "network"),
            (f"{signed}.domain.verifyingContract", STRANGER, "contract"),
            (f"{signed}.primaryType", "Withdrawal", "purpose"),
            (f"{signed}.message.bidder", STRANGER, "account"),
            (f"{signed}.message.allowance", str(200 * 10**18 + 1), "limit in all"),
            (f"{signed}.message.bid.budget", str(50 * 10**18 + 1), "limit for a round"),
            (f"{signed}.message.bid.alpha", str(10**24), "amounts wanted"),
            (f"{signed}.message.until", 2**39, "end time"),
            (f"{signed}.message.stations", [], "stations"),
        ]
        _refuses(page, wallet, "#place", "#bid-status", faults)
        other_terms = [(f"{signed}.message.terms", "0x" + "11" * 32, "terms")]
        _refuses(page, wallet, "#place", "#bid-status", other_terms, "just changed its {}.")
        fill(page, allowance=5000)
        sent = "direct_steps.0.transaction"
        faults = [
            (f"{sent}.to", STRANGER, "contract"),
            (f"{sent}.value", hex(9000 * 10**18), "deposit"),
            (f"{sent}.data", _word(9), "limit in all"),
        ]
        _refuses(page, wallet, "#place", "#bid-status", faults)
        faults = [
            (f"{signed}.message.recipient", STRANGER, "recipient"),
            (f"{signed}.message.amount", "1", "amount"),
        ]
        _refuses(page, wallet, "#withdraw", "#account-status", faults)


def test_a_user_can_bid_without_the_relayer_and_leave_without_the_server(browser):
    with served_town(Usdc, "--gas-budget", 0) as town:
        wallet = town.wallet()
        town.token.mint(wallet.account.address, 300 * 10**6)
        with visit(browser, town.url, wallet) as page:
            connect(page)
            page.locator("#map .site").first.click(force=True)
            fill(page, budget=BID["budget"], allowance="200.5")
            permit = "steps.0.typed_data.message"
            faults = [
                (f"{permit}.spender", STRANGER, "contract"),
                (f"{permit}.value", str(2**256 - 1), "deposit"),
            ]
            _refuses(page, wallet, "#place", "#bid-status", faults)
            button(page, "Place my bid").click()
            expect(page.locator("#bid-status")).to_contain_text("spent the day's gas")
            button(page, "Bid directly").click()
            expect(page.locator("#bid-status")).to_contain_text("Your bid is placed")
            assert town.account(wallet).standing.allowance == Decimal("200.5")

            town.server.kill()
            expect(page.locator("#server-notice")).to_contain_text("server is not answering")
            expect(page.locator("#bid-reason")).to_contain_text("still stands")
            assert_accessible(page)
            with town.without_blocks():
                button(page, "Stop my bid").click()
                expect(page.locator("#account-status")).to_contain_text("not done until")
                expect(page.locator("#bid-state")).to_have_text("Live")
            expect(page.locator("#account-status")).to_contain_text("Your bid is stopped")
            expect(page.locator("#free-money")).to_have_text("200.50 USDC")
            button(page, "Withdraw").click()
            expect(page.locator("#account-status")).to_contain_text("200.50 USDC went back")
        assert town.token.balance(wallet.account.address) == 300 * 10**6


def test_the_page_recovers_when_the_server_is_back(browser, town):
    with visit(browser, town.url) as page:
        page.route("**/api/**", lambda route: route.fulfill(status=502, body="Bad Gateway"))
        expect(page.locator("#server-notice")).to_contain_text("server is not answering")
        fill(page, allowance=777)
        page.unroute_all()
        expect(page.locator("#server-notice")).to_be_empty()
        expect(page.locator("#preview-loss")).to_contain_text("777")
        expect(page.locator("#form-problem")).to_be_empty()


def test_a_user_leaves_directly_when_the_relayer_or_its_node_is_down(browser, town):
    wallet = town.bidder()
    down = {"error": {"code": "relayer_out_of_gas", "message": "The relayer is short of money."}}
    lost = {"problems": [{"code": "node_unavailable", "message": ""}]}
    with visit(browser, town.url, wallet) as page:
        connect(page)
        page.route("**/cancellations", lambda route: route.fulfill(status=503, json=down))
        button(page, "Stop my bid").click()
        expect(page.locator("#account-status")).to_contain_text("short of money. “Stop directly”")
        expect(page.locator("#bid-state")).to_have_text("Live")
        closed = town.get("market")["round"]
        with town.without_blocks():
            button(page, "Stop directly").click()
            expect(page.locator("#account-status")).to_contain_text("Sent. It is not done")
            town.skip()  # The first change in a round takes more gas than the wallet estimated.
        expect(page.locator("#account-status")).to_contain_text("Your bid is stopped")
        expect(page.locator("#bid-state")).to_have_text("Stopped")
        eventually(lambda: town.get("market")["last_finalised_round"] == closed)

        page.route("**/healthz", lambda route: route.fulfill(status=503, json=lost))
        expect(page.locator("#server-notice")).to_contain_text("lost touch with the network")
        button(page, "Withdraw").click()
        expect(page.locator("#account-status")).to_contain_text("went back to your wallet")
    assert wallet.asked == ["eth_signTypedData_v4", *["eth_sendTransaction"] * 2]
    assert town.account(wallet).free == 0


def test_a_user_withdraws_while_the_server_is_busy_settling(browser, town):
    wallet = town.wallet()
    town.client(wallet).deposit(5)
    busy = {"error": {"code": "busy_settling", "message": "The service is busy."}}
    with visit(browser, town.url, wallet) as page:
        connect(page)
        expect(button(page, "Withdraw")).to_be_enabled()
        for path in ("**/api/v1/market", "**/api/v1/accounts/**"):
            page.route(path, lambda route: route.fulfill(status=503, json=busy))
        page.wait_for_event("response", lambda answer: answer.status == 503)
        button(page, "Withdraw").click()
        expect(page.locator("#account-status")).to_contain_text("went back to your wallet")
        expect(page.locator("#server-notice")).to_be_hidden()
    assert town.account(wallet).free == 0
