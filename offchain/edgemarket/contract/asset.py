"""The market's money while it is outside the market: the native coin, or an ERC-20."""

from contextlib import suppress
from typing import Any

import eth_abi.abi
from eth_abi.exceptions import DecodingError

from edgemarket.chain.abi import Abi
from edgemarket.chain.addresses import ZERO_ADDRESS, checksummed
from edgemarket.chain.calls import Call, RevertedError, simulate
from edgemarket.chain.node import block_tag
from edgemarket.contract.market import MarketContract
from edgemarket.model.errors import OperationError

_LONGEST_SYMBOL = 16
# No node tells its coin's symbol. Development chains count in ether too.
_COINS = {
    "ETH": (1, 10, 324, 8453, 42161, 59144, 84532, 421614, 534352, 560048, 11155111, 11155420),
    "BNB": (56,),
    "xDAI": (100,),
    "POL": (137,),
    "AVAX": (43114,),
}


def _function(name: str, *inputs: str) -> dict[str, Any]:
    return {"type": "function", "name": name, "inputs": [{"type": kind} for kind in inputs]}


_ERC20 = Abi(
    [
        _function("balanceOf", "address"),
        _function("allowance", "address", "address"),
        _function("approve", "address", "uint256"),
        _function("nonces", "address"),
        *map(_function, ("name", "symbol", "version", "DOMAIN_SEPARATOR")),
    ]
)


def token_of(market: MarketContract) -> str | None:
    """The token's checksummed address; None if the market trades in the native coin."""
    return None if market.token == ZERO_ADDRESS else checksummed(market.token)


def symbol_of(market: MarketContract) -> str | None:
    """The symbol of the coin or the token, if it is known. A token can claim any symbol."""
    if market.token != ZERO_ADDRESS:
        symbol = (token_text(market, "symbol") or "").strip()
        return symbol if symbol.isprintable() and 0 < len(symbol) <= _LONGEST_SYMBOL else None
    known = (symbol for symbol, chains in _COINS.items() if market.node.chain_id in chains)
    return next(known, "ETH" if market.node.is_development else None)


def holdings(market: MarketContract, address: str, block: int | str = "latest") -> int:
    """What an address holds of the market's asset in its own wallet."""
    if market.token == ZERO_ADDRESS:
        return market.node.number("eth_getBalance", checksummed(address), block_tag(block))
    return ask_token(market, "balanceOf", address, block=block)


def require_holdings(market: MarketContract, payer: str, amount: int) -> None:
    if (held := holdings(market, payer)) < amount:
        raise OperationError(
            f"Account {checksummed(payer)} holds {market.money(held)} of the market's asset, and "
            f"this takes {market.money(amount)}. Send it more, and try again.",
            code="insufficient_funds",
        )


def paying_calls(market: MarketContract, payer: str, amount: int, call: Call) -> list[Call]:
    """The calls by which `call` takes `amount` from the payer. A token is approved for that."""
    require_holdings(market, payer, amount)
    if market.token == ZERO_ADDRESS:
        return [call._replace(value=amount)]

    allowed = ask_token(market, "allowance", payer, market.address)
    # Some tokens, such as Tether, change an allowance only to or from zero.
    approvals = [] if allowed >= amount else [0, amount] if allowed else [amount]
    return [
        *(Call(market.token, _ERC20.call("approve", market.address, each)) for each in approvals),
        call,
    ]


def ask_token(
    market: MarketContract, function: str, *arguments: str, block: int | str = "latest"
) -> int:
    """The number that one of the token's views returns."""
    call = Call(market.token, _ERC20.call(function, *arguments))
    return int(simulate(market.node, "eth_call", call, block=block)[:66].ljust(3, "0"), 16)


def token_text(market: MarketContract, function: str) -> str | None:
    """The text that one of the token's views returns; None if it has no such view."""
    with suppress(RevertedError, DecodingError, OverflowError, ValueError):
        call = Call(market.token, _ERC20.call(function))
        data = bytes.fromhex(simulate(market.node, "eth_call", call, block="latest")[2:])
        if len(data) == 32:  # A few old tokens return bytes32.
            return data.rstrip(b"\0").decode()
        return str(eth_abi.abi.decode(["string"], data)[0])
    return None
