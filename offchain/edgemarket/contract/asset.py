"""The market's money while it is outside the market: the native coin, or an ERC-20."""

from typing import Any

from edgemarket.chain.abi import Abi
from edgemarket.chain.addresses import ZERO_ADDRESS, checksummed
from edgemarket.chain.calls import Call, simulate
from edgemarket.chain.node import block_tag
from edgemarket.contract.market import MarketContract
from edgemarket.model.errors import OperationError


def _function(name: str, *inputs: str) -> dict[str, Any]:
    return {"type": "function", "name": name, "inputs": [{"type": kind} for kind in inputs]}


_ERC20 = Abi(
    [
        _function("balanceOf", "address"),
        _function("allowance", "address", "address"),
        _function("approve", "address", "uint256"),
    ]
)


def token_of(market: MarketContract) -> str | None:
    """The token's checksummed address; None if the market trades in the native coin."""
    return None if market.token == ZERO_ADDRESS else checksummed(market.token)


def holdings(market: MarketContract, address: str, block: int | str = "latest") -> int:
    """What an address holds of the market's asset in its own wallet."""
    if market.token == ZERO_ADDRESS:
        return market.node.number("eth_getBalance", checksummed(address), block_tag(block))
    return _ask_token(market, block, "balanceOf", address)


def paying_calls(market: MarketContract, payer: str, amount: int, call: Call) -> list[Call]:
    """The calls by which `call` takes `amount` from the payer. A token is approved for that."""
    if (held := holdings(market, payer)) < amount:
        raise OperationError(
            f"Account {payer} holds {market.money(held)} of the market's asset, and this takes "
            f"{market.money(amount)}. Send it more, and try again.",
            code="insufficient_funds",
        )
    if market.token == ZERO_ADDRESS:
        return [call._replace(value=amount)]

    allowed = _ask_token(market, "latest", "allowance", payer, market.address)
    # Some tokens, such as Tether, change an allowance only to or from zero.
    approvals = [] if allowed >= amount else [0, amount] if allowed else [amount]
    return [
        *(Call(market.token, _ERC20.call("approve", market.address, each)) for each in approvals),
        call,
    ]


def _ask_token(market: MarketContract, block: int | str, function: str, *arguments: str) -> int:
    call = Call(market.token, _ERC20.call(function, *arguments))
    return int(simulate(market.node, "eth_call", call, block=block)[:66].ljust(3, "0"), 16)
