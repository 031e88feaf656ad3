"""What a development chain offers to wallets: a filtered node, and trial accounts."""

import hmac
import secrets
import threading
from typing import Any

from edgemarket.chain import development
from edgemarket.chain.accounts import sign_digest
from edgemarket.chain.addresses import checksummed
from edgemarket.chain.calls import Call
from edgemarket.chain.eip712 import read_integer
from edgemarket.chain.keys import Key
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Sender
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.contract.versions import read_message
from edgemarket.model.errors import EdgemarketError, InputError
from edgemarket.service import limits
from edgemarket.service.errors import ApiError
from edgemarket.service.folder import DataFolder

TRIAL_COINS = 100_000

# None of these signs with the node's accounts, moves its clock or rewinds it.
_METHODS = {"net_version", "web3_clientVersion"} | {
    f"eth_{name}"
    for name in (
        *("blockNumber", "call", "chainId", "estimateGas", "feeHistory", "gasPrice", "getBalance"),
        *("getBlockByHash", "getBlockByNumber", "getBlockReceipts", "getCode", "getLogs"),
        *("getStorageAt", "getTransactionByHash", "getTransactionCount", "getTransactionReceipt"),
        *("maxPriorityFeePerGas", "sendRawTransaction", "syncing"),
    )
}
_TRIAL_READS = ("eth_call", "eth_chainId", "eth_getTransactionReceipt")
_INVALID_REQUEST, _UNKNOWN_METHOD, _INVALID_PARAMS = -32600, -32601, -32602


def wallet_chain(node: Node) -> dict[str, Any]:
    """The parameter of `wallet_addEthereumChain`."""
    return {
        "chainId": hex(node.chain_id),
        "chainName": "edgemarket development chain",
        "nativeCurrency": {"name": "Test ether", "symbol": "ETH", "decimals": 18},
        "rpcUrls": ["/rpc"],
    }


def answer_rpc(node: Node, body: object) -> object:
    """The answer to a JSON-RPC request, or to a batch of them."""
    if not isinstance(body, list):
        return _answer(node, body)
    if not 0 < len(body) <= limits.RPC_BATCH:
        return _answer(node, None)
    return [_answer(node, each) for each in body]


def _answer(node: Node, request: object) -> dict[str, Any]:
    fields = request if isinstance(request, dict) else {}
    method, params = fields.get("method"), fields.get("params") or []
    if not isinstance(method, str):
        reply = _error(_INVALID_REQUEST, f"send a request, or 1 to {limits.RPC_BATCH} of them")
    elif not isinstance(params, list):
        reply = _error(_INVALID_PARAMS, "params must be a list")
    elif method == "eth_accounts":
        reply = {"result": []}
    elif method not in _METHODS:
        reply = _error(_UNKNOWN_METHOD, "this method is not offered here")
    else:
        reply = _forward(node, method, params)
    return {"jsonrpc": "2.0", "id": fields.get("id"), **reply}


def _forward(node: Node, method: str, params: list[Any]) -> dict[str, Any]:
    try:
        answer = node.transport(method, params)
    except EdgemarketError:
        raise
    except Exception:  # py-evm runs in this process, and its decoders raise many unrelated types.
        return _error(_INVALID_PARAMS, "the chain could not handle this request")
    return {name: answer[name] for name in ("result", "error") if name in answer}


def _error(code: int, message: str) -> dict[str, Any]:
    return {"error": {"code": code, "message": message}}


class TrialAccounts:
    """Funded accounts that the service signs for. Each key follows from its token."""

    def __init__(self, market: StandingMarket, folder: DataFolder) -> None:
        self._market, self._folder, self._funding = market, folder, threading.Lock()

    def create(self) -> tuple[str, str]:
        """A new account's address, and the token that gives the use of it."""
        token = self._token(secrets.token_hex(16))
        key = self._key(token)
        with self._funding:
            development.fund(Sender(self._market.node, key), TRIAL_COINS * 10**18, [], 0)
        return key.address, token

    def top_up(self, address: str) -> None:
        """Bring a visitor's own wallet up to a trial account's coins."""
        node, wallet, coins = self._market.node, checksummed(address), TRIAL_COINS * 10**18
        if node.code(wallet):
            raise InputError("Test coins go only to a wallet, and this address is a contract's.")
        with self._funding:
            if node.balance(wallet) < coins:
                development.fund(Sender(node, self._folder.key("faucet")), 0, [wallet], coins)
                node.request("evm_mine")  # Balances are read again only in a new block.

    def _token(self, name: str) -> str:
        return f"{name}.{self._folder.derived(f'token {name}').hex()}"

    def _key(self, token: str) -> Key:
        if not hmac.compare_digest(token.encode(), self._token(token.partition(".")[0]).encode()):
            problem = "This trial account is not known here. Start a new one."
            raise ApiError(401, "unknown_trial_account", problem)
        return self._folder.key(f"trial account {token}")

    def request(self, token: str, method: str, params: list[Any]) -> Any:
        """Answer as a wallet would, but sign and send for this market alone."""
        key = self._key(token)
        if method == "eth_accounts":
            return [key.address]
        if method == "eth_signTypedData_v4":
            return self._sign(key, params)
        if method == "eth_sendTransaction":
            return self._send(key, params)
        if method not in _TRIAL_READS:
            problem = "A trial account offers eth_sendTransaction and eth_signTypedData_v4"
            raise ApiError(422, "unsupported_method", f"{problem}, but not this method.")
        if "error" in (reply := _forward(self._market.node, method, params)):
            raise InputError("The chain refused the request; check its `params`.")
        return reply.get("result")

    def _sign(self, key: Key, params: list[Any]) -> str:
        if len(params) != 2:
            raise InputError("Give the account and the typed data as `params`.")
        message, market = read_message(params[1], "0x"), self._market
        place = message.chain_id, message.contract.lower(), message.signer, message.token
        if place != (market.node.chain_id, market.address.lower(), key.address.lower(), None):
            raise _only_this_market()
        return f"0x{sign_digest(key, message.digest()).hex()}"

    def _send(self, key: Key, params: list[Any]) -> str:
        try:
            (fields,) = params
            data = bytes.fromhex(fields.get("data", "0x").removeprefix("0x"))
            call = Call(fields["to"].lower(), data, read_integer(fields.get("value", 0)))
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError("Give one transaction, with `to` and `data`, as `params`.") from None
        if call.to != self._market.address.lower():
            raise _only_this_market()
        if call.value >= self._market.node.balance(key.address):
            raise ApiError(422, "insufficient_funds", "The trial account does not hold that much.")
        return self._market.send(Sender(self._market.node, key), call).hash


def _only_this_market() -> ApiError:
    return ApiError(403, "wrong_market", "A trial account acts only for itself, in this market.")
