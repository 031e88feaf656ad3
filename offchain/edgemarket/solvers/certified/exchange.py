"""Exchanges of several users at once between two stations.

Filling both capacities of a station almost exactly often takes two users for three, which no
ejection chain can do. Here up to a dozen users who could change sides are drawn, and every subset
of them is tried. The subsets of each half are tabulated, so the inner loop runs on vectors.
"""

import numpy as np
from numpy.typing import NDArray

from edgemarket.model.arrays import Floats
from edgemarket.model.compiled import compiled
from edgemarket.solvers.certified.ejection import (
    EXCESS,
    MULTIPLIER,
    PENALTY,
    SLACK_COST,
    THRESHOLDS,
    Membership,
    advance,
    below,
    move,
)
from edgemarket.solvers.certified.problem import Links, UnsignedIndices

_PER_SIDE, _SCANNED = 6, 48
_MAX_LOSS = 0.3  # the share of an exchange's allowed loss that one user may cause
_COST, _RENDERING, _BANDWIDTH = range(3)


@compiled
def try_exchanges(
    links: Links,
    proposals: UnsignedIndices,
    regret: Floats,
    amounts: Floats,
    stations: Floats,
    membership: Membership,
    random: NDArray[np.uint64],
    tries: int,
    temperature: float,
) -> None:
    """Draw `tries` moves, and apply each with the best company if it passes the Metropolis test."""
    start, user_of, station_of = links.start, links.user, links.station
    link, members, link_bits, first, size, _ = membership
    # For each side and subset: the cost of moving it, and the load that goes from home to target.
    table, drawn = np.empty((2, 3, 1 << _PER_SIDE)), np.empty((2, _PER_SIDE), np.uint32)
    counts, costs, state = np.empty(2, np.int64), np.empty(1 << _PER_SIDE), random[0]
    for _ in range(tries):
        state = advance(state)
        joining = proposals[below(state, len(proposals))]
        user = user_of[joining]
        home, target = station_of[link[user]], station_of[joining]
        allowed = temperature * THRESHOLDS[(state >> np.uint64(24)) & np.uint64(255)]
        allowed += stations[home, SLACK_COST] + stations[target, SLACK_COST]
        allowed -= regret[joining] - regret[link[user]]
        if home == target or allowed < 0:
            continue

        # A slack cost is linear in the excess, plus a steeper part above zero. The linear parts go
        # into the tables.
        linear_r = stations[home, MULTIPLIER] - stations[target, MULTIPLIER]
        linear_w = stations[home, MULTIPLIER + 1] - stations[target, MULTIPLIER + 1]
        for side in range(2):
            here, there, sign = (home, target, 1.0) if side == 0 else (target, home, -1.0)
            for column in range(3):
                table[side, column, 0] = 0.0
            state = advance(state)
            place, count = below(state, size[here]), 0
            for _ in range(min(size[here], _SCANNED)):
                at = first[here] + place
                place += np.uint64(1)
                place = np.uint64(0) if place == size[here] else place
                member = members[at]
                if not (link_bits[at] >> np.uint64(there % 64)) & np.uint64(1) or member == user:
                    continue
                option = start[member]
                while option + 1 < start[member + 1] and station_of[option] != there:
                    option += np.uint32(1)
                loss = regret[option] - regret[link[member]]
                if station_of[option] != there or loss > _MAX_LOSS * allowed:
                    continue
                r, w = sign * amounts[member, 0], sign * amounts[member, 1]
                loss += linear_r * r + linear_w * w
                known = np.uint64(1 << count)
                for subset in range(known):
                    table[side, _COST, known + subset] = table[side, _COST, subset] + loss
                    table[side, _RENDERING, known + subset] = table[side, _RENDERING, subset] + r
                    table[side, _BANDWIDTH, known + subset] = table[side, _BANDWIDTH, subset] + w
                drawn[side, count], count = option, count + 1
                if count == _PER_SIDE - 1 + side:
                    break
            counts[side] = count

        r, w = amounts[user, 0], amounts[user, 1]
        home_r, home_w = stations[home, EXCESS] - r, stations[home, EXCESS + 1] - w
        target_r, target_w = stations[target, EXCESS] + r, stations[target, EXCESS + 1] + w
        allowed += stations[home, MULTIPLIER] * home_r + stations[home, MULTIPLIER + 1] * home_w
        allowed += stations[target, MULTIPLIER] * target_r
        allowed += stations[target, MULTIPLIER + 1] * target_w
        home_steep_r = stations[home, MULTIPLIER] + stations[home, PENALTY]
        home_steep_w = stations[home, MULTIPLIER + 1] + stations[home, PENALTY + 1]
        target_steep_r = stations[target, MULTIPLIER] + stations[target, PENALTY]
        target_steep_w = stations[target, MULTIPLIER + 1] + stations[target, PENALTY + 1]
        leaving = returning = -1
        for row in range(1 << counts[0]):
            limit, hits = allowed - table[0, _COST, row], 0
            row_r, row_w = table[0, _RENDERING, row], table[0, _BANDWIDTH, row]
            for subset in range(np.uint64(1 << counts[1])):
                r = row_r + table[1, _RENDERING, subset]
                w = row_w + table[1, _BANDWIDTH, subset]
                cost = table[1, _COST, subset]
                cost += home_steep_r * _positive(home_r - r) + home_steep_w * _positive(home_w - w)
                cost += target_steep_r * _positive(target_r + r)
                cost += target_steep_w * _positive(target_w + w)
                costs[subset] = cost
                hits += cost < limit
            for column in range(1 << counts[1] if hits else 0):
                if costs[column] + table[0, _COST, row] < allowed:
                    allowed, leaving, returning = costs[column] + table[0, _COST, row], row, column

        if leaving >= 0:
            move(links, amounts, stations, membership, joining)
            for side in range(2):
                for k in range(counts[side]):
                    if ((returning if side else leaving) >> k) & 1:
                        move(links, amounts, stations, membership, drawn[side, k])
    random[0] = state


@compiled
def _positive(value: float) -> float:
    return value if value > 0 else 0.0
