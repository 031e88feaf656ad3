"""A user's browser, with a wallet that signs by eth-account and reaches the chain by itself."""

import contextlib
import json
from pathlib import Path

from playwright.sync_api import expect
from web3 import HTTPProvider, Web3
from web3.exceptions import Web3Exception

from tests.browser import accessibility_violations

PHONE, DESKTOP = 360, 1280
PATIENCE_MS = 90_000

_ICON = "data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg'/>"
_ASKS_THE_USER = ("eth_signTypedData_v4", "eth_sendTransaction")

expect.set_options(timeout=PATIENCE_MS)


class WalletError(Exception):
    pass


class Wallet:
    """`asked` lists what the user was asked to sign or send, and `declines` the methods refused."""

    def __init__(self, url, account, name="Test Wallet"):
        self.w3, self.account, self.name = Web3(HTTPProvider(url)), account, name
        self.chain_id = self.w3.eth.chain_id
        self.chains = {self.chain_id: None}
        self.asked, self.declines = [], set()
        self.is_allowed, self._events = False, []

    def install(self, context):
        info = {"uuid": "1", "name": self.name, "icon": _ICON, "rdns": "test.wallet"}
        context.expose_function("walletInfo", lambda: info)
        context.expose_function("walletRequest", self._request)
        context.add_init_script(path=Path(__file__).with_name("page_wallet.js"))

    def switch_account(self, page, account):
        self.account = account
        page.evaluate("(address) => walletEmit('accountsChanged', [address])", account.address)

    def _request(self, method, params):
        self._events = []
        if method in _ASKS_THE_USER:
            self.asked.append(method)
        try:
            if method in self.declines:
                raise WalletError(4001, "User rejected the request.")
            answer = {"result": self._result(method, params)}
        except WalletError as error:
            answer = {"error": dict(zip(("code", "message"), error.args, strict=True))}
        except Web3Exception as error:
            answer = {"error": {"code": -32603, "message": str(error)}}
        return answer | {"events": self._events}

    def _result(self, method, params):
        match method:
            case "eth_requestAccounts" | "eth_accounts":
                self.is_allowed |= method == "eth_requestAccounts"
                return [self.account.address.lower()] if self.is_allowed else []
            case "eth_chainId":
                return hex(self.chain_id)
            case "wallet_addEthereumChain":
                self.chains[int(params[0]["chainId"], 16)] = params[0]
                return None
            case "wallet_switchEthereumChain":
                if int(params[0]["chainId"], 16) not in self.chains:
                    raise WalletError(4902, "Unrecognized chain ID.")
                self.chain_id = int(params[0]["chainId"], 16)
                self._events.append(("chainChanged", hex(self.chain_id)))
                return None
            case "eth_signTypedData_v4":
                signed = self.account.sign_typed_data(full_message=json.loads(params[1]))
                return signed.signature.to_0x_hex()
            case "eth_sendTransaction":
                return self._send(params[0])
        return self._ask_node(method, params)

    def _ask_node(self, method, params):
        reply = self.w3.provider.make_request(method, params)
        if "error" in reply:
            raise WalletError(reply["error"]["code"], reply["error"]["message"])
        return reply["result"]

    def _send(self, given):
        eth, sender = self.w3.eth, self.account.address
        call = {"from": sender, "to": Web3.to_checksum_address(given["to"]), "data": given["data"]}
        call |= {"value": int(given["value"], 16)}
        gas = int(given["gas"], 16) if "gas" in given else eth.estimate_gas(call)
        call |= {"gas": gas, "gasPrice": 2 * eth.gas_price}
        call |= {"nonce": eth.get_transaction_count(sender), "chainId": int(given["chainId"], 16)}
        signed = self.account.sign_transaction(call)
        return eth.send_raw_transaction(signed.raw_transaction).to_0x_hex()


@contextlib.contextmanager
def visit(browser, url, wallet=None, width=DESKTOP, **options):
    """Open the page. It may throw nothing, break no policy, and ask no other host for anything."""
    trouble = []

    def on_console(message):
        # The browser logs each refused or failed request, which some journeys are about.
        if "Failed to load resource" not in message.text:
            trouble.append(message.text)

    with browser.new_context(viewport={"width": width, "height": 800}, **options) as context:
        context.set_default_timeout(PATIENCE_MS)
        if wallet:
            wallet.install(context)
        page = context.new_page()
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(str(what)))
        page.on("console", on_console)
        page.on("request", lambda sent: sent.url.startswith(url) or trouble.append(sent.url))
        page.goto(url)
        expect(page.locator("#preview")).to_be_visible()
        yield page
    assert trouble == []


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def connect(page, name="Test Wallet"):
    button(page, "Connect a wallet").click()
    button(page, name).click()
    expect(page.locator("#wallet-money")).not_to_have_text("–")  # noqa: RUF001


def fill(page, **values):
    """Type into fields, named by id, and wait for the preview to follow."""
    for name, value in values.items():
        page.locator("#" + name.replace("_", "-")).fill(str(value))
    expect(page.locator("#preview")).to_have_attribute("aria-busy", "false")


def tab_to(page, selector, key="Tab"):
    """Reach an element with the Tab key alone."""
    for _ in range(80):
        if page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
            return
        page.keyboard.press(key)
    raise AssertionError(f"The keyboard cannot reach {selector}.")


def assert_accessible(page):
    violations = accessibility_violations(page)
    assert not violations, violations
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def call(page, module, function, *arguments):
    """The result of one function of the page's own modules."""
    script = "async ([file, name, given]) => (await import(`/static/${file}.js`))[name](...given)"
    return page.evaluate(script, [module, function, arguments])
