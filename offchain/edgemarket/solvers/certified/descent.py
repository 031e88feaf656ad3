"""Limited-memory BFGS over non-negative Lagrange multipliers.

The variables alternate between rendering and bandwidth. SciPy's L-BFGS-B is not used because its
overhead for each step is several times the cost of evaluating a small market, and because its sums
go through BLAS, whose results may depend on the number of threads.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from edgemarket.model.arrays import Floats
from edgemarket.model.compiled import compiled

_MEMORY = 24
_TRIALS = 12
# Raising one resource's multiplier at every station moves nobody between stations, so the function
# is far flatter in that direction. The first guess at such a step is this share of the price for
# each 100% of excess demand.
_COMMON_STEP = 0.2

Objective = Callable[[Floats], tuple[float, Floats]]


def descend(objective: Objective, point: Floats, scale: Floats, drop: float) -> Iterator[float]:
    """Yield the lowest value at the start and after each step, until no step improves it.

    `scale` estimates the inverse Hessian's diagonal up to a factor, and `drop` estimates how much
    the first step will gain.
    """
    value, gradient = objective(point)
    yield value
    moves, changes = np.zeros((2, _MEMORY, len(point)))
    stored = 0
    while True:
        direction = np.empty_like(point)
        slope = _direction(point, gradient, scale, moves, changes, stored, direction)
        if not slope < 0:
            return
        step, short, long = (1.0 if stored else drop / -slope), 0.0, math.inf
        accepted = None
        for _ in range(_TRIALS):
            trial = np.maximum(point + step * direction, 0.0)
            trial_value, trial_gradient = objective(trial)
            if trial_value < value:
                accepted = trial, trial_value, trial_gradient
                still_steep = (trial_gradient * direction)[trial > 0].sum() < 0.9 * slope
                if not still_steep or long < math.inf:
                    break
                short, step = step, 4 * step
            elif short > 0:
                break
            else:
                # The minimum of the parabola through both values, with the first one's slope.
                share = -slope * step / (2 * (trial_value - value - slope * step))
                long, step = step, step * max(0.05, share)
        if accepted is None:
            if stored == 0:
                return
            stored, drop = 0, drop / 10
            continue
        moves[stored % _MEMORY] = accepted[0] - point
        changes[stored % _MEMORY] = accepted[2] - gradient
        stored += 1
        point, value, gradient = accepted
        yield value


@compiled
def _direction(
    point: Floats,
    gradient: Floats,
    scale: Floats,
    moves: Floats,
    changes: Floats,
    stored: int,
    direction: Floats,
) -> float:
    """The two-loop recursion, on the variables that are free to move. Returns the slope."""
    size, count = len(point), min(stored, _MEMORY)
    free = np.empty(size)
    for k in range(size):
        free[k] = point[k] > 0 or gradient[k] < 0
        direction[k] = -gradient[k] * free[k]
    curvatures, shares, factor = np.empty(count), np.empty(count), 0.0
    for age in range(count):
        move, change = moves[(stored - 1 - age) % _MEMORY], changes[(stored - 1 - age) % _MEMORY]
        curvature, along = 0.0, 0.0
        for k in range(size):
            curvature += move[k] * change[k] * free[k]
            along += move[k] * direction[k]
        curvatures[age] = curvature
        if curvature > 0:
            if factor == 0:
                factor = curvature / _precondition(change.copy(), scale, free, 1.0, 0.0)
            shares[age] = along / curvature
            for k in range(size):
                direction[k] -= shares[age] * change[k] * free[k]
    _precondition(direction, scale, free, factor or 1.0, _COMMON_STEP if factor else 0.0)
    for age in range(count - 1, -1, -1):
        move, change = moves[(stored - 1 - age) % _MEMORY], changes[(stored - 1 - age) % _MEMORY]
        if curvatures[age] > 0:
            along = 0.0
            for k in range(size):
                along += change[k] * direction[k]
            for k in range(size):
                direction[k] += (shares[age] - along / curvatures[age]) * move[k] * free[k]
    slope = 0.0
    for k in range(size):
        if point[k] == 0 and direction[k] < 0:
            direction[k] = 0.0
        slope += direction[k] * gradient[k]
    return slope


@compiled
def _precondition(
    vector: Floats, scale: Floats, free: Floats, factor: float, common: float
) -> float:
    """Multiply by the first guess at the inverse Hessian; return the old vector times the new."""
    product = 0.0
    for resource in range(2):
        total, weight = 0.0, 0.0
        for k in range(resource, len(vector), 2):
            total += vector[k] * free[k]
            weight += free[k] / scale[k]
        for k in range(resource, len(vector), 2):
            new = factor * scale[k] * vector[k] + common * total / weight if free[k] else 0.0
            product += new * vector[k]
            vector[k] = new
    return product
