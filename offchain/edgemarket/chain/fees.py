"""What to offer for gas, and the most that a transaction may cost."""

import contextlib
from decimal import Decimal
from statistics import median_low
from typing import NamedTuple

from edgemarket.chain.node import Node, RpcError
from edgemarket.model.errors import OperationError

TRANSACTION_GAS_CAP = 1 << 24  # EIP-7825
_GWEI = 10**9
# With no limit given, a price is refused if it is both high in itself and far above recent ones.
_ORDINARY_PRICE, _SPIKE_FACTOR = 300 * _GWEI, 10
_RECENT_BLOCKS = 256


class Fees(NamedTuple):
    """The price offered for a unit of gas, in wei. A chain without EIP-1559 has no tip.

    `going` is what a unit costs at the moment; the rest of `max_fee` is room for that to rise.
    """

    max_fee: int
    tip: int | None
    going: int

    @classmethod
    def offered_at(cls, node: Node) -> "Fees":
        base_fee = node.block().base_fee
        if base_fee is None:
            price = node.number("eth_gasPrice")
            return cls(price, None, price)
        try:
            tip = int(node.request("eth_maxPriorityFeePerGas"), 16)
        except (RpcError, TypeError, ValueError):
            tip = max(0, node.number("eth_gasPrice") - base_fee)
        return cls(2 * base_fee + tip, tip, base_fee + tip)

    def bumped(self) -> "Fees":
        tip = None if self.tip is None else self.tip * 5 // 4 + 1
        return Fees(self.max_fee * 5 // 4 + 1, tip, self.going)

    def capped(self, price: int) -> "Fees":
        tip = None if self.tip is None else min(self.tip, price)
        return Fees(min(self.max_fee, price), tip, self.going)

    def fields(self) -> dict[str, int]:
        if self.tip is None:
            return {"gasPrice": self.max_fee}
        return {"maxFeePerGas": self.max_fee, "maxPriorityFeePerGas": self.tip}


def gas_ceiling(node: Node) -> int:
    """The most gas that one transaction may have on this chain."""
    return min(TRANSACTION_GAS_CAP, node.block().gas_limit * 99 // 100)


def in_coins(wei: int) -> Decimal:
    """A sum of the chain's own coin, exactly."""
    return Decimal(f"{wei // 10**18}.{wei % 10**18:018}".rstrip("0").rstrip("."))


def guarded(node: Node, fees: Fees, gas: int, max_fee: int | None) -> Fees:
    """The offer, cut down so that `gas` costs at most `max_fee` wei. Too high a price raises."""
    cost = f"The fee may come to {in_coins(gas * fees.going):.6g} coins"
    if max_fee is not None:
        if gas * fees.going > max_fee:
            raise OperationError(
                f"{cost}, and `max_fee` is {in_coins(max_fee):f}, so the transaction was not sent. "
                "Wait for gas to get cheaper, or allow more.",
                code="fee_too_high",
            )
        return fees.capped(max_fee // gas)
    recent = _recent_price(node) if fees.going > _ORDINARY_PRICE else None
    if recent is not None and fees.going > _SPIKE_FACTOR * recent:
        raise OperationError(
            f"{cost}: gas costs {fees.going / _GWEI:,.0f} gwei, where it recently cost "
            f"{recent / _GWEI:,.2f}. The transaction was not sent. Wait for gas to get cheaper, "
            "or give the most that you will pay, in coins, as `max_fee`.",
            code="fee_too_high",
        )
    return fees


def _recent_price(node: Node) -> int | None:
    """The lower quartile of recent prices, which a spike of many blocks does not yet move."""
    with contextlib.suppress(RpcError, LookupError, TypeError, ValueError):
        history = node.request("eth_feeHistory", hex(_RECENT_BLOCKS), "latest", [50])
        tips = [int(reward[0], 16) for reward in history.get("reward") or ()]
        if base_fees := [int(fee, 16) for fee in history["baseFeePerGas"] if int(fee, 16)]:
            return _lower_quartile(base_fees) + _lower_quartile([*filter(None, tips)] or [0])

    head, prices = node.head(), []
    for number in {max(0, head + 1 - 2**power) for power in range(9)}:
        block = node.full_block(number)
        paid = [int(each.get("gasPrice") or "0x0", 16) for each in block["transactions"]]
        prices.append(median_low(paid) if paid else int(block.get("baseFeePerGas") or "0x0", 16))
    return _lower_quartile([*filter(None, prices)]) if any(prices) else None


def _lower_quartile(values: list[int]) -> int:
    return sorted(values)[(len(values) - 1) // 4]
