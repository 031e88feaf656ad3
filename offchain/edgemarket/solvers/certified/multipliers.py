"""Optimises the Lagrange multipliers of one box, to make its bound as low as possible."""

import math
from collections.abc import Callable
from typing import NamedTuple

from edgemarket.model.arrays import Floats
from edgemarket.solvers.certified.descent import descend
from edgemarket.solvers.certified.lagrangian import Evaluation, Lagrangian

_WINDOW = 5


class StoppingRule(NamedTuple):
    """When to stop optimising the multipliers."""

    cutoff: float  # Stop as soon as the bound is below this.
    gain_scale: Callable[[float], float]  # For a given bound, the size of a gain that matters.
    min_progress: float  # Stop when _WINDOW steps gain less than this share of the gain scale.
    smoothing: float  # The first smoothing. It is reduced until it is small beside the gain scale.
    stopped: Callable[[], bool]


def improve_multipliers(
    lagrangian: Lagrangian, multipliers: Floats, rule: StoppingRule
) -> tuple[float, Floats]:
    """Return the lowest bound found, and its multipliers.

    Changing a resource's multiplier equally at every station moves nobody between stations, so the
    Lagrangian is far flatter in that direction than in any other. That common level is therefore
    optimised first, with all stations pooled into one.
    """
    if len(multipliers) > 1:
        common = multipliers.min(axis=0, keepdims=True)
        pooled, offset = lagrangian.pooled(multipliers, multipliers - common)
        # The pooled value is an underestimate, so its cutoff is a little lower. A sample's is too
        # rough for any cutoff.
        cutoff = -math.inf if lagrangian.is_sampled else rule.cutoff
        pooled_rule = rule._replace(
            cutoff=cutoff - offset - rule.smoothing / 5,
            gain_scale=lambda bound: rule.gain_scale(bound + offset),
            min_progress=rule.min_progress / 5,
        )
        _, level = _descend(pooled, common, pooled_rule)
        multipliers = multipliers - common + level
    return _descend(lagrangian, multipliers, rule)


def _descend(lagrangian: Lagrangian, start: Floats, rule: StoppingRule) -> tuple[float, Floats]:
    best, multipliers, smoothing = Evaluation(math.inf, math.inf, start, 0.0), start, rule.smoothing

    def objective(point: Floats) -> tuple[float, Floats]:
        nonlocal best, multipliers
        value = lagrangian(point.reshape(start.shape), smoothing)
        if value.bound < best.bound:
            best, multipliers = value, point.reshape(start.shape)
        return value.smooth, value.gradient.ravel()

    while True:
        values = []
        for value in descend(objective, multipliers.ravel(), lagrangian.scale.ravel(), smoothing):
            values.append(value)
            if best.bound < rule.cutoff or rule.stopped():
                return best.bound, multipliers
            gain = values[-_WINDOW - 1] - value if len(values) > _WINDOW else math.inf
            if gain < rule.min_progress * rule.gain_scale(best.bound):
                break
        gain_scale = rule.gain_scale(best.bound)
        if smoothing < gain_scale / 100 or (
            smoothing < 10 * gain_scale and best.smoothing_loss < 0.3 * gain_scale
        ):
            return best.bound, multipliers
        smoothing /= 5
