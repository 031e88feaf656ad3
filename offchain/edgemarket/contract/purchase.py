"""A user's purchase in the contract's integers: contracts/libraries/Purchase.sol, step for step."""

from math import isqrt
from typing import NamedTuple

from edgemarket.contract.records import Bid

_E9, _E18, _E36 = 10**9, 10**18, 10**36


class Quote(NamedTuple):
    """Amounts with 9 decimals, and their cost in the asset's smallest unit."""

    rendering: int
    bandwidth: int
    payment: int

    @property
    def amounts(self) -> tuple[int, int]:
        return self.rendering, self.bandwidth


def quote(bid: Bid, mu: int, rendering_price: int, bandwidth_price: int, decimals: int) -> Quote:
    """What the contract sells to this bid. The payment is 0 just when it buys nothing."""
    unit = 10 ** (18 - decimals)
    spends = _spends(bid, bid.budget * unit, mu, rendering_price, bandwidth_price)
    rendering = spends[0] // (rendering_price * _E9)
    bandwidth = spends[1] // (bandwidth_price * _E9)
    cost = rendering * rendering_price + bandwidth * bandwidth_price
    return Quote(rendering, bandwidth, -(-cost // (unit * _E9)))


def _spends(bid: Bid, coins: int, mu: int, rendering_price: int, price: int) -> tuple[int, int]:
    budget = coins * _E18
    if bid.irrational:
        return coins * bid.gamma, budget - coins * bid.gamma

    threshold = rendering_price * _E36 // mu
    on_rendering, on_bandwidth = max(0, bid.alpha * _E18 - threshold), 0
    k = bid.beta * bid.signal_ratio * _E18 // price
    if k > _E36:
        root = isqrt(k)
        on_bandwidth = (k - _E36) * price * _E18 // ((root + _E18) * bid.noise_ratio)
        if on_rendering + on_bandwidth > budget:
            g = price * root * _E18 // bid.noise_ratio
            on_bandwidth = min(_balanced(bid.alpha * _E18, budget + threshold, k, root, g), budget)
    return min(on_rendering, budget - on_bandwidth), on_bandwidth


def _balanced(alpha: int, means: int, k: int, root: int, g: int) -> int:
    left = max(0, means - alpha * _E36 // k)
    slope = 2 * alpha * _E18 // root + g
    step = ((alpha | left | slope) >> 126) + 1
    square = (slope // step) ** 2 + 4 * (alpha // step) * (left // step)
    return 2 * left * g // (slope + isqrt(square) * step)
