"""The master problem of a proximal bundle method, which proposes the next fees to try.

Each station remembers its last few sets of users, and mixes them with weights that add up to 1. A
user's fee rises above its value at the centre as far as the mixtures cover the user more than once.
Weight moves from each station's worst set to its best (pairwise Frank-Wolfe steps).
"""

import math
from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import Flags, Floats, Indices
from edgemarket.model.compiled import compiled
from edgemarket.solvers.certified.knapsack import Packing
from edgemarket.solvers.certified.problem import UnsignedIndices

_SETS = 20
_LONGEST_SET = 64  # A longer set is cut short, which only makes the proposals worse.


class Bundle(NamedTuple):
    """The remembered sets. The first three arrays are indexed by station and set."""

    pairs: UnsignedIndices
    length: Indices
    weight: Floats
    sets: Indices  # the number of sets of each station
    cover: Floats  # for each user, the total weight of the sets that it is in
    mark: Floats  # scratch space with a zero for each user

    @classmethod
    def empty(cls, users: int, stations: int, longest: int) -> "Bundle":
        return cls(
            np.empty((stations, _SETS, min(longest, _LONGEST_SET)), dtype=np.uint32),
            np.zeros((stations, _SETS), dtype=np.int64),
            np.zeros((stations, _SETS)),
            np.zeros(stations, dtype=np.int64),
            np.zeros(users),
            np.zeros(users),
        )


@compiled
def remember(packing: Packing, bundle: Bundle, station: int, chosen: Flags) -> None:
    """Add a station's chosen set. It takes the place and the weight of the lightest if need be."""
    pairs, length, weight, sets, cover, _ = bundle
    place = 0
    for other in range(sets[station]):
        place = other if weight[station, other] < weight[station, place] else place
    if sets[station] < weight.shape[1]:
        place = sets[station]
        weight[station, place], length[station, place] = place == 0, 0
        sets[station] += 1
    for k in range(length[station, place]):
        cover[packing.user[pairs[station, place, k]]] -= weight[station, place]
    size = 0
    for pair in range(packing.start[station], packing.start[station + 1]):
        if chosen[pair] and size < pairs.shape[2]:
            pairs[station, place, size] = pair
            cover[packing.user[pair]] += weight[station, place]
            size += 1
    length[station, place] = size


@compiled
def restrict(packing: Packing, bundle: Bundle, fixed: Indices, banned: Flags, room: Floats) -> None:
    """Take out of the sets the users that are fixed or banned, and those that no longer fit."""
    pairs, length, weight, sets, cover, _ = bundle
    for user in range(len(cover)):
        cover[user] = 0.0
    for station in range(len(sets)):
        for place in range(sets[station]):
            size, r, w = 0, room[station, 0], room[station, 1]
            for k in range(length[station, place]):
                pair = pairs[station, place, k]
                fits = packing.share[pair, 0] <= r and packing.share[pair, 1] <= w
                if fits and fixed[packing.user[pair]] < 0 and not banned[pair]:
                    pairs[station, place, size], size = pair, size + 1
                    r, w = r - packing.share[pair, 0], w - packing.share[pair, 1]
                    cover[packing.user[pair]] += weight[station, place]
            length[station, place] = size


@compiled
def propose(
    packing: Packing, bundle: Bundle, centre: Floats, reach: Floats, fees: Floats, enough: float
) -> tuple[float, int]:
    """Set `fees`, each `reach` from the centre for each unit of excess cover.

    Returns the sum of each station's best remembered set at those fees, and the steps taken. It
    stops once the mixtures are within `enough` of that sum.
    """
    pairs, length, weight, sets, cover, mark = bundle
    user_of, value, floor = packing.user, packing.value, packing.unserved
    for user in range(len(fees)):
        fees[user] = max(floor[user], centre[user] + reach[user] * (cover[user] - 1))
    steps, total, is_last = 0, 0.0, False
    for sweep in range(60):
        total, shortfall = 0.0, 0.0
        for station in range(len(sets)):
            highest, lowest, best, worst, mean = -math.inf, math.inf, 0, 0, 0.0
            for place in range(sets[station]):
                worth = 0.0
                for k in range(length[station, place]):
                    pair = pairs[station, place, k]
                    worth += value[pair] - fees[user_of[pair]]
                steps += 1 + length[station, place] // 2
                mean += weight[station, place] * worth
                if worth > highest:
                    highest, best = worth, place
                if worth < lowest and weight[station, place] > 0:
                    lowest, worst = worth, place
            total, shortfall = total + highest, shortfall + highest - mean
            if is_last or highest <= lowest:
                continue
            curvature = 1e-300
            for place, sign in ((best, 1.0), (worst, -1.0)):
                for k in range(length[station, place]):
                    user = user_of[pairs[station, place, k]]
                    curvature += reach[user] * (1 + 2 * sign * mark[user])
                    mark[user] += sign
            moved = min(weight[station, worst], (highest - lowest) / max(curvature, 1e-300))
            for place, sign in ((best, 1.0), (worst, -1.0)):
                weight[station, place] += sign * moved
                for k in range(length[station, place]):
                    user = user_of[pairs[station, place, k]]
                    cover[user] += moved * mark[user]
                    fees[user] = max(floor[user], centre[user] + reach[user] * (cover[user] - 1))
                    mark[user] = 0.0
            steps += 10 + 4 * length[station, best]
        if is_last:
            break
        is_last = shortfall < enough or sweep == 58
    return total, steps
