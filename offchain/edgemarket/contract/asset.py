"""The market's money outside the market: the native coin, or an ERC-20."""

from typing import Any

from edgemarket.chain.calls import Call, simulate
from edgemarket.chain.node import block_tag
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.contract.artifact import NATIVE_COIN, Interface
from edgemarket.contract.binding import Ledger
from edgemarket.model.errors import OperationError


def _function(name: str, *inputs: str) -> dict[str, Any]:
    return {"type": "function", "name": name, "inputs": [{"type": kind} for kind in inputs]}


_ERC20 = Interface(
    [
        _function("balanceOf", "address"),
        _function("allowance", "address", "address"),
        _function("approve", "address", "uint256"),
    ]
)


def holdings(ledger: Ledger, address: str, block: int | str = "latest") -> int:
    """What an address holds of the market's asset in its own wallet."""
    if ledger.token == NATIVE_COIN:
        return ledger.node.number("eth_getBalance", address, block_tag(block))
    return _ask_token(ledger, block, "balanceOf", address)


def pay(ledger: Ledger, sender: Sender, amount: int, function: str, *args: Any) -> list[Receipt]:
    """Call a function that takes `amount` from the sender. A token is approved for just that."""
    if (held := holdings(ledger, sender.address)) < amount:
        raise OperationError(
            f"Account {sender.address} holds {ledger.money(held)} of the market's asset, and this "
            f"takes {ledger.money(amount)}. Send it more, and try again."
        )
    if ledger.token == NATIVE_COIN:
        return [ledger.transact(sender, function, *args, value=amount)]

    approvals = []
    if (
        allowed := _ask_token(ledger, "latest", "allowance", sender.address, ledger.address)
    ) < amount:
        # Tether, for one, changes an allowance only to or from zero.
        approvals = [0, amount] if allowed else [amount]
    with ledger.explaining():
        receipts = [
            sender.send(Call(ledger.token, _ERC20.call("approve", ledger.address, approval)))
            for approval in approvals
        ]
    return [*receipts, ledger.transact(sender, function, *args)]


def _ask_token(ledger: Ledger, block: int | str, function: str, *arguments: str) -> int:
    call = Call(ledger.token, _ERC20.call(function, *arguments))
    return int(simulate(ledger.node, "eth_call", call, block=block)[:66].ljust(3, "0"), 16)
