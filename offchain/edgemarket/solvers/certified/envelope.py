"""Bounds on every user's purchase that hold across a box of prices.

As functions of the two log-prices, the upper bound on the payment is convex and the lower bounds on
the amounts are concave, so it is enough to evaluate them at the four corners. docs/solver.md has
the proof, and the names here follow it.
"""

import math
from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.model.compiled import compiled
from edgemarket.model.response import demand
from edgemarket.model.scenario import Bands, Preferences, Prices

# The tangents that replace exp(u) must stay positive for u up to both half-widths together.
MAX_WIDTH = 0.45
PAYMENT, RENDERING, BANDWIDTH = range(3)
OVERLAP = 1e-12  # added to each half-width, to close the gaps that rounding leaves between boxes
_ROUNDING = 1e-14


class Box(NamedTuple):
    """The prices whose logarithms lie within two half-widths of the centre's."""

    centre: Prices
    rendering_width: float = 0.0
    bandwidth_width: float = 0.0

    @classmethod
    def of(cls, bands: Bands) -> "Box":
        centre = Prices(*(min(max(math.sqrt(low * high), low), high) for low, high in bands))
        return cls(centre, *(math.log(high / low) / 2 for low, high in bands))

    @property
    def half_widths(self) -> tuple[float, float]:
        return self.rendering_width, self.bandwidth_width

    @property
    def width(self) -> float:
        return max(self.rendering_width, self.bandwidth_width)

    def holds(self, prices: Prices) -> bool:
        sides = zip(prices, self.centre, self.half_widths, strict=True)
        return all(abs(math.log(price / middle)) <= width for price, middle, width in sides)

    def ends(self) -> tuple[Floats, Floats]:
        """The lowest prices and the highest, a little widened for rounding."""
        factor = np.array([math.exp(width + OVERLAP) for width in self.half_widths])
        return np.array(self.centre) / factor, np.array(self.centre) * factor

    def halves(self, across_rendering: bool | None = None) -> list["Box"]:
        """The box cut in two, by default across its longer side."""
        if across_rendering is None:
            across_rendering = self.rendering_width >= self.bandwidth_width
        (rendering, bandwidth), half = self.centre, self.half_widths[not across_rendering] / 2
        factors = (math.exp(-half), math.exp(half))
        if across_rendering:
            return [
                Box(Prices(rendering * f, bandwidth), half, self.bandwidth_width) for f in factors
            ]
        return [Box(Prices(rendering, bandwidth * f), self.rendering_width, half) for f in factors]


def envelope(preferences: Preferences, box: Box) -> Floats:
    """The most paid and the least bought in the box, indexed by quantity, corner and user."""
    rendering, bandwidth = demand(preferences, box.centre)
    if box.width == 0:
        payment = box.centre.rendering * rendering + box.centre.bandwidth * bandwidth
        return np.array([[payment], [rendering], [bandwidth]])
    corners = np.empty((3, 4, len(rendering)))
    steps = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) * (np.array(box.half_widths) + OVERLAP)
    _fill(
        preferences,
        box.centre.rendering,
        box.centre.bandwidth,
        rendering,
        bandwidth,
        steps,
        corners,
    )
    return corners


@compiled
def _fill(
    preferences: Preferences,
    rendering_price: float,
    bandwidth_price: float,
    rendering: Floats,
    bandwidth: Floats,
    steps: Floats,
    corners: Floats,
) -> None:
    for user in range(len(rendering)):
        r, w, budget = rendering[user], bandwidth[user], preferences.budget[user]
        if budget == 0 or not math.isnan(preferences.gamma[user]):
            for corner in range(4):
                corners[PAYMENT, corner, user] = budget
                corners[RENDERING, corner, user] = r * (1 - steps[corner, 0])
                corners[BANDWIDTH, corner, user] = w * (1 - steps[corner, 1])
            continue

        alpha, choke = preferences.alpha[user], preferences.bandwidth_choke[user]
        noise = preferences.noise_ratio[user]
        # Each demand's tangent at the centre: its slope, and the log-price at which it touches.
        rendering_slope = rendering_anchor = bandwidth_slope = bandwidth_anchor = 0.0
        if r > 0:
            rendering_slope = r + 1 / preferences.mu
            rendering_anchor = math.log(alpha / (rendering_slope * rendering_price))
        if w > 0:
            bandwidth_slope = (w + 1 / noise) / 2
            bandwidth_anchor = math.log(choke / ((1 + noise * w) ** 2 * bandwidth_price))
        # Dividing the budget by the price of the more elastic resource keeps its term exact.
        divisor = int(bandwidth_slope * bandwidth_price > rendering_slope * rendering_price)
        rendering_offset, bandwidth_offset = (
            rendering_price / preferences.mu,
            bandwidth_price / noise,
        )
        for corner in range(4):
            x, y, d = steps[corner, 0], steps[corner, 1], steps[corner, divisor]
            root = math.sqrt(choke * bandwidth_price * math.exp(y)) / noise * (1 + _ROUNDING)
            scale = math.exp(-d)
            z = _largest_affordable(
                alpha * scale,
                rendering_offset * (1 + x - d),
                root * scale,
                bandwidth_offset * (1 + y - d),
                budget * (1 - d),
            )
            tau = _ROUNDING - 2 * math.log(z)
            corners[RENDERING, corner, user] = r - rendering_slope * (x + tau - rendering_anchor)
            corners[BANDWIDTH, corner, user] = w - bandwidth_slope * (y + tau - bandwidth_anchor)
            corners[PAYMENT, corner, user] = max(0.0, alpha - rendering_offset * (1 + x)) + max(
                0.0, root - bandwidth_offset * (1 + y)
            )
        _flatten_if_tighter(corners, PAYMENT, user, budget, 1.0)
        _flatten_if_tighter(corners, RENDERING, user, 0.0, -1.0)
        _flatten_if_tighter(corners, BANDWIDTH, user, 0.0, -1.0)


@compiled
def _largest_affordable(
    a: float, a_offset: float, b: float, b_offset: float, budget: float
) -> float:
    """The largest z up to 1 with max(0, a z^2 - a_offset) + max(0, b z - b_offset) <= budget."""
    total = budget + a_offset + b_offset
    both = 2 * total / (b + math.sqrt(b * b + 4 * a * total))
    return min(1.0, math.sqrt((budget + a_offset) / a), (budget + b_offset) / b, both)


@compiled
def _flatten_if_tighter(
    corners: Floats, quantity: int, user: int, constant: float, looser: float
) -> None:
    """Replace a user's four corner values by a constant bound, if that is tighter on average.

    `looser` is 1 for an upper bound and -1 for a lower bound.
    """
    excess = 0.0
    for corner in range(4):
        excess += looser * (corners[quantity, corner, user] - constant)
    if excess > 0:
        for corner in range(4):
            corners[quantity, corner, user] = constant
