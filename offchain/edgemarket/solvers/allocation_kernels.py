"""The compiled loops of Algorithm 1. Line numbers are the paper's."""

import numpy as np

from edgemarket.model.arrays import UNSERVED, Floats, Indices
from edgemarket.model.compiled import compiled
from edgemarket.solvers.allocation import AllocationState, Pairs


@compiled
def assign_in_order(pairs: Pairs, allocation: AllocationState, order: Indices) -> None:
    """Lines 2 to 11: try each pair once, and serve a waiting user wherever it first fits."""
    rendering, bandwidth, profit, station_of, earned, free_rendering, free_bandwidth = allocation
    for pair in order:
        user, station = pairs.user[pair], pairs.station[pair]
        if (
            station_of[user] == UNSERVED
            and profit[pair] > -np.inf
            and free_rendering[station] >= rendering[user]
            and free_bandwidth[station] >= bandwidth[user]
        ):
            station_of[user], earned[user] = station, profit[pair]
            free_rendering[station] -= rendering[user]
            free_bandwidth[station] -= bandwidth[user]


@compiled
def exchange_users(
    pairs: Pairs,
    allocation: AllocationState,
    profit_by_station: Floats,
    profit_at: Floats,
    first: int,
    last: int,
) -> None:
    """Lines 13 to 28, for users `first` up to `last`: swap and move each until neither gains.

    `profit_at` is scratch space for one row of G_u. It has an entry a station and a last one that
    UNSERVED indexes, all minus infinity between users.
    """
    for user in range(first, last):
        if allocation.station[user] == UNSERVED:
            continue
        for pair in range(pairs.user_start[user], pairs.user_start[user + 1]):
            profit_at[pairs.station[pair]] = allocation.pair_profit[pair]
        changed = True
        while changed:
            changed = _swap_with_each_user(pairs, allocation, profit_by_station, profit_at, user)
            changed |= _move_to_each_station(pairs, allocation, user)
        for pair in range(pairs.user_start[user], pairs.user_start[user + 1]):
            profit_at[pairs.station[pair]] = -np.inf


@compiled
def _swap_with_each_user(
    pairs: Pairs,
    allocation: AllocationState,
    profit_by_station: Floats,
    profit_at: Floats,
    user: int,
) -> bool:
    """Lines 15 to 19. Only those who reach this user's station can swap, so only they are tried."""
    rendering, bandwidth, _, station_of, earned, free_rendering, free_bandwidth = allocation
    others = pairs.user_by_station
    partner = -1
    while True:
        here = station_of[user]
        start, end = pairs.station_start[here], pairs.station_start[here + 1]
        while start < end and others[start] <= partner:
            start += 1
        mine = earned[user]
        rendering_here = free_rendering[here] + rendering[user]
        bandwidth_here = free_bandwidth[here] + bandwidth[user]
        # With unsigned indices, numba omits its check for negative ones.
        for entry in range(np.uint64(start), np.uint64(end)):
            other = np.uint64(others[entry])
            there = station_of[other]
            # Phi > 0, in a form that rounding cannot make true, so swaps never go in a circle.
            if (
                profit_at[there] - mine > earned[other] - profit_by_station[entry]
                and rendering_here >= rendering[other]
                and bandwidth_here >= bandwidth[other]
                and free_rendering[there] + rendering[other] >= rendering[user]
                and free_bandwidth[there] + bandwidth[other] >= bandwidth[user]
            ):
                break
        else:
            return partner >= 0
        partner = others[entry]
        free_rendering[here] = rendering_here - rendering[partner]
        free_bandwidth[here] = bandwidth_here - bandwidth[partner]
        free_rendering[there] = free_rendering[there] + rendering[partner] - rendering[user]
        free_bandwidth[there] = free_bandwidth[there] + bandwidth[partner] - bandwidth[user]
        station_of[user], earned[user] = there, profit_at[there]
        station_of[partner], earned[partner] = here, profit_by_station[entry]


@compiled
def _move_to_each_station(pairs: Pairs, allocation: AllocationState, user: int) -> bool:
    """Lines 20 to 24."""
    rendering, bandwidth, profit, station_of, earned, free_rendering, free_bandwidth = allocation
    moved = False
    for pair in range(pairs.user_start[user], pairs.user_start[user + 1]):
        here, there = station_of[user], pairs.station[pair]
        if (
            profit[pair] > earned[user]
            and free_rendering[there] >= rendering[user]
            and free_bandwidth[there] >= bandwidth[user]
        ):
            free_rendering[here] += rendering[user]
            free_bandwidth[here] += bandwidth[user]
            free_rendering[there] -= rendering[user]
            free_bandwidth[there] -= bandwidth[user]
            station_of[user], earned[user] = there, profit[pair]
            moved = True
    return moved
