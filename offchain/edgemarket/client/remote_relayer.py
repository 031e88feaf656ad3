"""Hands signed messages to a market's service, which sends them and pays the gas."""

import time
from typing import Any
from urllib.parse import quote, urlsplit

import requests

from edgemarket.chain.sender import Receipt
from edgemarket.contract.market import MarketContract
from edgemarket.contract.messages import Message
from edgemarket.model.arguments import require_type
from edgemarket.model.errors import InputError, OperationError

PATIENCE = 600.0  # Seconds to wait for a message to be mined.
POLL = 0.5
_TIMEOUT, _ATTEMPTS = 30, 5
_ROUTES = {
    "SignedBid": "bids",
    "Cancellation": "cancellations",
    "Permit": "deposits",
    "Withdrawal": "withdrawals",
}


class RemoteRelayer:
    """The service at a URL. It is not trusted: the chain must show that a message was mined."""

    def __init__(self, url: str) -> None:
        require_type("relayer", url, str, "the URL of the market's service")
        try:
            parts = urlsplit(url)
            is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_usable = False
        if not is_usable:
            raise InputError("`relayer` is not a usable URL; write it like http://127.0.0.1:8000.")
        self.url, self._name = url.rstrip("/"), f"The relayer at {parts.netloc.rpartition('@')[2]}"
        self._session = requests.Session()
        self._session.trust_env = parts.hostname not in ("127.0.0.1", "localhost", "::1")

    def market(self) -> dict[str, Any]:
        return self._ask("GET", "market")

    def send(self, market: MarketContract, message: Message) -> Receipt:
        """Wait until the message is mined. The receipt has no gas or fee, as the relayer paid."""
        due, state = time.monotonic() + PATIENCE, None
        try:
            state = self._ask("POST", _ROUTES[message.kind], message.to_dict())
            while time.monotonic() < due and state.get("state") != "refused":
                if receipt := _confirmed(market, message, state.get("transaction")):
                    return receipt
                time.sleep(POLL)
                state = self._ask("GET", f"messages/{quote(str(state.get('id')), safe='')}")
        except OperationError as error:
            if state is None and error.code != "relayer_unreachable":
                raise
            problem = str(error)
        else:
            if state.get("state") == "refused":
                raise self._refusal(state.get("reason"))
            problem = f"{self._name} has not had the message mined in {PATIENCE:.0f} seconds."
        raise OperationError(
            f"{problem} The signed message may still be mined, so check `status` before you repeat "
            "it. Without `relayer`, the step is sent as your own transaction.",
            code="relayer_unreachable",
        )

    def _ask(self, method: str, route: str, body: Any = None) -> dict[str, Any]:
        """Posting a message again is safe, since the contract takes it only once."""
        problem = "could not be reached"
        for attempt in range(_ATTEMPTS):
            time.sleep(POLL * (2**attempt - 1))
            try:
                url = f"{self.url}/api/v1/{route}"
                response = self._session.request(method, url, json=body, timeout=_TIMEOUT)
                answer = dict(response.json())
                reason = None if response.ok else answer["error"]["message"]
            except (requests.RequestException, LookupError, TypeError, ValueError):
                continue
            if response.ok:
                return answer
            if response.status_code < 500 and response.status_code != 429:
                raise self._refusal(reason)
            problem = f"is not taking messages ({_printable(reason).rstrip('.')})"
        raise OperationError(f"{self._name} {problem}.", code="relayer_unreachable")

    def _refusal(self, reason: object) -> OperationError:
        return OperationError(f"{self._name} refused: {_printable(reason)}", code="relayer_refused")


def _confirmed(market: MarketContract, message: Message, transaction: object) -> Receipt | None:
    """The receipt, if the user's own node shows that this transaction carried out the message."""
    if not isinstance(transaction, str):
        return None
    mined = market.node.request("eth_getTransactionReceipt", transaction)
    logs, digest = mined["logs"] if mined else [], message.digest()
    if not any(event.fields.get("digest") == digest for event in market.own_events(logs)):
        return None
    return Receipt(mined["transactionHash"], int(mined["blockNumber"], 16), 0, 0, None, logs)


def _printable(text: object) -> str:
    return "".join(filter(str.isprintable, str(text)[:500]))
