"""Helpers for development nodes: moving the clock, and funding accounts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from edgemarket.chain.calls import Call
from edgemarket.chain.fees import Fees
from edgemarket.chain.node import Node, RpcError
from edgemarket.chain.sender import Sender, send_each
from edgemarket.model.errors import OperationError

_BALANCE_METHODS = ("anvil_setBalance", "hardhat_setBalance", "evm_setAccountBalance")
_TRANSFER_GAS = 21_000


def require_movable_clock(node: Node) -> None:
    """Refuse a real network, whose coins would be lost with the throwaway keys."""
    try:
        move_clock(node, 0)
    except RpcError:
        raise OperationError(
            "The node will not move its clock, so it is not a development node. Give as `rpc` "
            "anvil, Hardhat or eth-tester, or leave it out.",
            code="not_a_development_node",
        ) from None


def move_clock(node: Node, to: int) -> None:
    """Mine a block after the given time, or a second from now if that time has passed."""
    now = node.now()
    try:
        node.request("evm_increaseTime", max(0, to - now) + 1)
    except RpcError:
        node.request("testing_timeTravel", max(to, now) + 2)  # Stock eth-tester has only this.
    node.request("evm_mine")


def fund(treasury: Sender, amount: int, wallets: Sequence[str], each: int) -> None:
    """Give new accounts coins: the treasury at least `amount`, and every wallet `each`."""
    node = treasury.node
    for method in _BALANCE_METHODS:
        try:
            node.request(method, treasury.address, hex(amount))
        except RpcError:
            continue
        for wallet in wallets:
            node.request(method, wallet, hex(each))
        return

    fee = 2 * _TRANSFER_GAS * Fees.offered_at(node).max_fee
    _collect(treasury, amount + len(wallets) * (each + fee), fee)
    list(send_each([(treasury, Call(wallet, value=each)) for wallet in wallets], _TRANSFER_GAS))


def _collect(treasury: Sender, amount: int, fee: int) -> None:
    node = treasury.node
    spare = {account: max(0, node.balance(account) - fee) for account in node.unlocked_accounts()}
    if sum(spare.values()) < amount:
        raise OperationError(
            f"The demo needs {amount / 1e18:,.0f} coins, and the node's unlocked accounts hold "
            f"{sum(spare.values()) / 1e18:,.0f}. Start the node with richer accounts."
        )
    missing = amount
    for account, available in spare.items():
        if share := min(available, missing):
            transfer = Call(treasury.address, value=share).fields(account)
            node.request("eth_sendTransaction", transfer | {"gas": hex(_TRANSFER_GAS)})
            missing -= share
    node.request("evm_mine")


@contextmanager
def stopped_clock(node: Node) -> Iterator[None]:
    """Keep anvil's clock still, apart from `set_clock`. Other nodes' clocks run on."""
    try:
        node.request("anvil_setBlockTimestampInterval", 0)
    except RpcError:
        yield
        return
    try:
        yield
    finally:
        with suppress(OperationError):
            node.request("anvil_removeBlockTimestampInterval")


def set_clock(node: Node, to: int) -> None:
    """Mine a block at just this time, if it has not passed."""
    try:
        if node.now() < to:
            node.request("evm_setNextBlockTimestamp", to)
        node.request("evm_mine")
    except RpcError:
        move_clock(node, to)
