"""One station's best set of users: a knapsack with two capacities, solved by branch and bound."""

from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import Flags, Floats, Indices
from edgemarket.model.compiled import compiled
from edgemarket.solvers.certified.problem import UnsignedIndices

# The columns of `Knapsacks.surrogate`. The surrogate capacity is MIX times the share of rendering
# used, plus the rest times the share of bandwidth. LEVEL is its Lagrange multiplier.
MIX, LEVEL = range(2)
# The columns of `Knapsacks.items`.
_PAIR, _GAIN, _RENDERING, _BANDWIDTH, _SIZE, _EFFICIENCY = range(6)
# These describe the items from this one on: the least amounts in its class (large or small), the
# total amounts, and the highest ratio of each amount to the other.
_LEAST_RENDERING, _LEAST_BANDWIDTH, _ALL_RENDERING, _ALL_BANDWIDTH = range(6, 10)
_RENDERING_RATIO, _BANDWIDTH_RATIO, ITEM_COLUMNS = range(10, 13)
# A search that needs more than _EASY_STEPS starts again with the best surrogate.
_EASY_STEPS, _BISECTIONS = 2000, 10
_LARGE = 0.4  # An item is large from this share of the mean size, weighted by size.


class Packing(NamedTuple):
    """An assignment problem with fixed values and sizes, listed by station.

    Station j owns the pairs from `start[j]` up to `start[j + 1]`.
    """

    start: UnsignedIndices
    user: UnsignedIndices
    value: Floats
    share: Floats  # for each pair, the shares of the station's two capacities that it takes
    unserved: Floats  # for each user, the value of going unserved


class Knapsacks(NamedTuple):
    """What is carried from one solution of the knapsacks to the next, and scratch space."""

    surrogate: Floats  # one row a station
    room: Floats  # the shares of each station's capacities that fixed users leave
    banned: Flags  # for each pair
    chosen: Flags  # for each pair, whether it is in its station's latest set
    items: Floats
    pairs: Indices
    path: Indices
    totals: Floats


@compiled
def fill_station(
    packing: Packing,
    knapsacks: Knapsacks,
    station: int,
    fees: Floats,
    tolerance: float,
    most_steps: int,
) -> tuple[float, int]:
    """Choose the users whose values, less their fees, add up to the most.

    Returns an upper bound on that sum, and the number of steps taken. The bound is within
    `tolerance` of the chosen users' sum, unless that would take more than `most_steps`.
    """
    surrogate, room, banned, chosen, items, pairs, path, totals = knapsacks
    user, value, share = packing.user, packing.value, packing.share
    mix, level = surrogate[station, MIX], surrogate[station, LEVEL]
    room_r, room_w = room[station, 0], room[station, 1]
    first, end = packing.start[station], packing.start[station + 1]

    # What still fits of the previous set is a lower bound, and the multiplier gives an upper one.
    best, r, w, count = 0.0, room_r, room_w, 0
    ceiling = level * (mix * room_r + (1 - mix) * room_w)
    for pair in range(first, end):
        gain, before = value[pair] - fees[user[pair]], chosen[pair]
        chosen[pair] = False
        if gain > 0 and not banned[pair] and share[pair, 0] <= room_r and share[pair, 1] <= room_w:
            size = mix * share[pair, 0] + (1 - mix) * share[pair, 1]
            ceiling += max(0.0, gain - level * size)
            pairs[count], totals[count, 0], totals[count, 1] = pair, gain, size
            count += 1
            if before and share[pair, 0] <= r and share[pair, 1] <= w:
                best, r, w = best + gain, r - share[pair, 0], w - share[pair, 1]
                chosen[pair] = True
    listed, count = count, 0
    for k in range(listed):
        if ceiling + totals[k, 0] - level * totals[k, 1] >= best:
            pair = pairs[k]
            items[count, _GAIN], items[count, _PAIR] = totals[k, 0], pair
            items[count, _RENDERING], items[count, _BANDWIDTH] = share[pair, 0], share[pair, 1]
            count += 1
    steps = 20 + (end - first) // 2 + 2 * listed

    low, high, bound = 0.0, 1.0, best
    for attempt in range(_BISECTIONS + 1):
        fractional, level, excess = _sort(items, count, mix, room_r, room_w)
        steps += 12 * count
        if attempt == 0 or attempt == _BISECTIONS:
            limit = most_steps if attempt else _EASY_STEPS
            large = _put_large_first(items, count)
            small_mix = mix
            if attempt:
                low, high = 0.0, 1.0
                for _ in range(_BISECTIONS):
                    small_mix = (low + high) / 2
                    excess = _sort(items[count:], count - large, small_mix, room_r, room_w)[2]
                    low, high = (small_mix, high) if excess > 0 else (low, small_mix)
                steps += 12 * _BISECTIONS * (count - large)
            _summarise(items, large, count)
            _summarise(items[count:], count - large, count - large)
            problem = (items, large, count, mix, small_mix, room_r, room_w)
            best, found, spent = _search(*problem, best, tolerance, limit, path, totals)
            if found > 0:
                for pair in range(first, end):
                    chosen[pair] = False
                for k in range(found):
                    chosen[int(items[path[count + k], _PAIR])] = True
            steps, bound = steps + spent, max(best, fractional)
            if spent < limit:
                bound = min(bound, best + tolerance)
            if spent < limit or attempt:
                break
        low, high = (mix, high) if excess > 0 else (low, mix)
        mix = (low + high) / 2
    surrogate[station, MIX], surrogate[station, LEVEL] = mix, level
    return bound, steps


@compiled
def _sort(
    items: Floats, count: int, mix: float, room_r: float, room_w: float
) -> tuple[float, float, float]:
    """Sort the items, most efficient first, and fill the surrogate capacity with fractions allowed.

    Returns the gain, the last item's efficiency, and how much more rendering than bandwidth is
    overused. It is a Shell sort, which compiles much faster than numba's argsort.
    """
    for k in range(count):
        items[k, _SIZE] = mix * items[k, _RENDERING] + (1 - mix) * items[k, _BANDWIDTH]
        items[k, _EFFICIENCY] = items[k, _GAIN] / (items[k, _SIZE] + 1e-99)
    stride = count
    while stride > 1:
        stride = stride // 3 if stride > 12 else 1
        for k in range(stride, count):
            place = k
            while (
                place >= stride and items[place - stride, _EFFICIENCY] < items[place, _EFFICIENCY]
            ):
                for column in range(_EFFICIENCY + 1):
                    other = items[place - stride, column]
                    items[place - stride, column] = items[place, column]
                    items[place, column] = other
                place -= stride
    gain, left, excess, level = 0.0, mix * room_r + (1 - mix) * room_w, room_w - room_r, 0.0
    for k in range(count):
        part = 1.0 if items[k, _SIZE] <= left else left / items[k, _SIZE]
        gain, left = gain + part * items[k, _GAIN], left - part * items[k, _SIZE]
        excess += part * (items[k, _RENDERING] - items[k, _BANDWIDTH])
        level = items[k, _EFFICIENCY]
        if part < 1:
            break
    return gain, level, excess


@compiled
def _put_large_first(items: Floats, count: int) -> int:
    """Move the small items to the end, keeping their order, and return the number of large ones.

    The fractional bound is loose while large items are undecided, so a search that took the small
    ones first would try nearly every subset of them. A second copy of the small items follows,
    to be sorted by a surrogate of their own: they may need the two resources in another ratio.
    """
    total = squares = 0.0
    for k in range(count):
        total, squares = total + items[k, _SIZE], squares + items[k, _SIZE] ** 2
    large = small = 0
    for k in range(count):
        is_large = items[k, _SIZE] * total >= _LARGE * squares
        for column in range(_EFFICIENCY + 1):
            items[large if is_large else count + small, column] = items[k, column]
        large, small = large + is_large, small + (not is_large)
    for k in range(small):
        for column in range(_EFFICIENCY + 1):
            items[large + k, column] = items[count + k, column]
    return large


@compiled
def _summarise(items: Floats, large: int, count: int) -> None:
    """Fill in the columns that describe the items from each one on."""
    for resource in range(2):
        least, total, ratio = np.inf, 0.0, 0.0
        for k in range(count - 1, -1, -1):
            amount, other = items[k, _RENDERING + resource], items[k, _BANDWIDTH - resource]
            least = amount if k == large - 1 else min(least, amount)
            total, ratio = total + amount, max(ratio, amount / (other + 1e-99))
            items[k, _LEAST_RENDERING + resource] = least
            items[k, _ALL_RENDERING + resource] = total
            items[k, _RENDERING_RATIO + resource] = ratio


@compiled
def _search(
    items: Floats,
    large: int,
    count: int,
    mix: float,
    small_mix: float,
    r: float,
    w: float,
    best: float,
    tolerance: float,
    limit: int,
    path: Indices,
    totals: Floats,
) -> tuple[float, int, int]:
    """Search depth first for a set that gains more than `best`, for about `limit` steps at most.

    Returns the best gain, the size of its set (0 if none was better), and the steps taken. The set
    is in `path`, from position `count` on.
    """
    total, depth, found, steps = 0.0, 0, 0, 0
    one, item, split, last = np.uint64(1), np.uint64(0), np.uint64(large), np.uint64(count)
    end = last + last - split
    while steps < limit:
        # Find the next item that fits: a large one, or else one in the second copy of the small.
        while True:
            item = last if item == split else item
            if item == end or (items[item, _RENDERING] <= r and items[item, _BANDWIDTH] <= w):
                break
            none_fits = items[item, _LEAST_RENDERING] > r or items[item, _LEAST_BANDWIDTH] > w
            item = (split if item < split else end) if none_fits else item + one
            steps += 1
        # The fractional bound takes items in order of efficiency, from the current class and, while
        # that is the large one, from the small. It leaves out room that they could not use.
        bound, left, enough = total, 0.0, best + tolerance
        own, own_end, other, weight = item, split, split, mix
        if item >= last:
            own_end, other, weight = end, last, small_mix
        if item < end:
            usable_r = min(
                r, items[item, _ALL_RENDERING], (w + 1e-99) * items[item, _RENDERING_RATIO]
            )
            usable_w = min(
                w, items[item, _ALL_BANDWIDTH], (r + 1e-99) * items[item, _BANDWIDTH_RATIO]
            )
            left = weight * usable_r + (1 - weight) * usable_w
        while own < own_end or other < last:
            steps += 1
            is_own = other == last or (
                own < own_end and items[own, _EFFICIENCY] >= items[other, _EFFICIENCY]
            )
            ahead = own if is_own else other
            own, other = own + np.uint64(is_own), other + np.uint64(not is_own)
            if items[ahead, _RENDERING] <= r and items[ahead, _BANDWIDTH] <= w:
                if items[ahead, _SIZE] > left:
                    bound += left * items[ahead, _EFFICIENCY]
                    break
                bound, left = bound + items[ahead, _GAIN], left - items[ahead, _SIZE]
            elif bound + left * items[ahead, _EFFICIENCY] <= enough:
                break
            elif items[ahead, _LEAST_RENDERING] > r or items[ahead, _LEAST_BANDWIDTH] > w:
                own, other = (own_end, other) if is_own else (own, last)
        steps += 4
        if item < end and bound > enough:
            path[depth], totals[depth, 0], totals[depth, 1], totals[depth, 2] = item, total, r, w
            total += items[item, _GAIN]
            r, w = r - items[item, _RENDERING], w - items[item, _BANDWIDTH]
            depth, item = depth + 1, item + one
            if total > best:
                best, found = total, depth
                for k in range(depth):
                    path[count + k] = path[k]
        elif depth == 0:
            break
        else:
            depth -= 1
            total, r, w = totals[depth, 0], totals[depth, 1], totals[depth, 2]
            item = np.uint64(path[depth]) + one
    return best, found, steps
