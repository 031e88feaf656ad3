"""Assigns whole users at fixed values and sizes, by Lagrangian decomposition and branch and bound.

The rule that a user has at most one station gets a multiplier, which acts as a fee for taking that
user. Each station then solves its own knapsack. The fees plus the knapsacks' values are an upper
bound that, unlike the linear relaxation, knows that users cannot be split. At the best fees it is
the Dantzig-Wolfe bound.
"""

import math
from typing import NamedTuple

import numpy as np

from edgemarket.model.arrays import UNSERVED, Floats, Indices
from edgemarket.model.compiled import compiled
from edgemarket.solvers.certified.bundle import Bundle, propose, remember, restrict
from edgemarket.solvers.certified.knapsack import ITEM_COLUMNS, Knapsacks, Packing, fill_station

_NODE_ITERATIONS = 25
_MAX_DEPTH = 400
# The fees count as the best once a step promises less than this share of the gap.
_STALLED = 0.01
_TAKEN = 1e300  # the fee of a fixed user, which keeps it out of every knapsack


class Outcome(NamedTuple):
    """The result of `pack`."""

    bound: float
    value: float  # of the best assignment found, or the cutoff if none beat it
    pair: Indices | None  # that assignment: each user's pair, or UNSERVED
    fees: Floats  # the best ones found before branching
    steps: int
    solved: bool


class _Tree(NamedTuple):
    """The state of the search. The first four arrays have an entry for each user."""

    fixed: Indices  # the pair that the user is fixed to, or UNSERVED
    best: Indices
    trial: Indices
    scale: Floats  # how far the user's fee moves, relative to the others'
    usage: Floats  # for each pair, how often it was chosen lately
    station: Indices  # for each pair
    work: Floats  # rows of scratch space with an entry for each user
    left: Floats  # scratch space like `Knapsacks.room`
    value: Floats  # one number: the value to beat
    steps: Indices  # one number
    bundle: Bundle
    spread: float  # the sum of `scale` over the users whose fees are likely to move
    knapsack_steps: int


def pack(
    packing: Packing,
    fees: Floats,
    surrogate: Floats,
    cutoff: float,
    tolerance: float,
    iterations: int,
    steps: float,
    branching_steps: float,
) -> Outcome:
    """Look for an assignment worth more than `cutoff`, and bound the value of all of them.

    It improves the fees for at most `iterations` iterations and `steps` steps, and then branches
    for at most `branching_steps`. Gains below `tolerance` are not sought. `surrogate` is updated.
    """
    users, pairs, stations = len(fees), len(packing.user), len(surrogate)
    counts = np.diff(packing.start)
    longest = int(counts.max()) + 1
    knapsacks = Knapsacks(
        surrogate,
        room=np.ones((stations, 2)),
        banned=np.zeros(pairs, dtype=np.bool_),
        chosen=np.zeros(pairs, dtype=np.bool_),
        items=np.empty((2 * longest, ITEM_COLUMNS)),
        pairs=np.empty(longest, dtype=np.int64),
        path=np.empty(2 * longest, dtype=np.int64),
        totals=np.empty((longest, 3)),
    )
    scale = np.zeros(users)
    np.maximum.at(scale, packing.user, np.abs(packing.value))
    relative = np.sqrt(scale / (scale.max(initial=0) or 1) + 1e-6)
    fixed, best, trial = np.full((3, users), UNSERVED)
    tree = _Tree(
        fixed,
        best,
        trial,
        scale=relative,
        bundle=Bundle.empty(users, stations, longest),
        spread=float(relative[fees > packing.unserved].sum() + stations),
        knapsack_steps=int(min(max(steps / 8, 20_000), 2_000_000)),
        usage=np.zeros(pairs),
        station=np.repeat(np.arange(stations), counts),
        work=np.empty((4, users)),
        left=np.empty((stations, 2)),
        value=np.array([cutoff], dtype=np.float64),
        steps=np.zeros(1, dtype=np.int64),
    )
    fees = np.where(scale > 0, np.maximum(fees, packing.unserved), packing.unserved)
    bound = _improve_fees(packing, knapsacks, tree, fees, tolerance, iterations, float(steps))
    solved = bound <= tree.value[0] + tolerance
    if not solved and branching_steps > 0:
        saved = np.empty((min(users, _MAX_DEPTH) + 1, users))
        saved[0] = fees
        limit = float(tree.steps[0] + branching_steps)
        solved = _branch(packing, knapsacks, tree, saved, tolerance, _NODE_ITERATIONS, limit)
    value = float(tree.value[0])
    bound = min(bound, value + tolerance) if solved else bound
    return Outcome(bound, value, best if value > cutoff else None, fees, int(tree.steps[0]), solved)


@compiled
def _improve_fees(
    packing: Packing,
    knapsacks: Knapsacks,
    tree: _Tree,
    fees: Floats,
    tolerance: float,
    iterations: int,
    limit: float,
) -> float:
    """Lower the bound by a proximal bundle method.

    Returns the lowest bound, and leaves the fees that gave it in `fees`.
    """
    users, fixed, usage, bundle = len(fees), tree.fixed, tree.usage, tree.bundle
    trial, reach = tree.work[0], tree.work[1]
    restrict(packing, bundle, fixed, knapsacks.banned, knapsacks.room)
    slack = tolerance / (2 * len(knapsacks.room))
    lowest, radius, expected, stalls = math.inf, 0.0, 0.0, 0
    for user in range(users):
        trial[user] = fees[user]
    for iteration in range(iterations + 1):
        if iteration > 0:
            for user in range(users):
                reach[user] = radius * tree.scale[user]
            expected, steps = propose(packing, bundle, fees, reach, trial, 0.1 * expected)
            tree.steps[0] += steps
        bound = 0.0
        for user in range(users):
            if fixed[user] == UNSERVED:
                bound += trial[user]
            else:
                bound, trial[user] = bound + packing.value[fixed[user]], _TAKEN
        expected = lowest - bound - expected
        if iteration > 0:
            stalls = stalls + 1 if expected < _STALLED * (lowest - tree.value[0]) else 0
            if stalls == 3:
                break
        for station in range(len(knapsacks.room)):
            value, steps = fill_station(
                packing, knapsacks, station, trial, slack, tree.knapsack_steps
            )
            remember(packing, bundle, station, knapsacks.chosen)
            bound += value
            tree.steps[0] += steps
        tree.steps[0] += 4 * users + len(usage) // 2
        if iteration % 4 == 0 or bound < lowest:
            _round(packing, knapsacks, tree)
        if iteration == 0:
            expected = min(bound - tree.value[0], 0.1 * abs(bound))
            radius = expected / tree.spread
        elif lowest - bound > 0.5 * expected:
            radius *= 2
        elif bound > lowest + expected:
            radius *= 0.85
        if bound < lowest:
            lowest = bound
            for user in range(users):
                fees[user] = trial[user] if fixed[user] == UNSERVED else fees[user]
        if lowest <= tree.value[0] + tolerance or tree.steps[0] > limit:
            break

    for pair in range(len(usage)):
        usage[pair] = 0.0
    for station in range(len(bundle.sets)):
        for place in range(bundle.sets[station]):
            for k in range(bundle.length[station, place]):
                usage[bundle.pairs[station, place, k]] += bundle.weight[station, place]
    return lowest


@compiled
def _round(packing: Packing, knapsacks: Knapsacks, tree: _Tree) -> None:
    """Turn the stations' sets into an assignment, and keep it if it is the best so far.

    A user in several sets stays where it is worth the most, and one in none goes where it fits.
    """
    trial, left, value, share = tree.trial, tree.left, packing.value, packing.share
    worth = tree.work[3]  # of the best offer to each user; infinite once the user is placed
    total = 0.0
    for station in range(len(left)):
        left[station, 0], left[station, 1] = knapsacks.room[station, 0], knapsacks.room[station, 1]
    for user in range(len(trial)):
        trial[user], worth[user] = tree.fixed[user], packing.unserved[user]
        if trial[user] != UNSERVED:
            total, worth[user] = total + value[trial[user]], math.inf
    for attempt in range(3):
        for pair in range(len(value)):
            user, station = packing.user[pair], tree.station[pair]
            if (
                value[pair] > worth[user]
                and (attempt > 0 or knapsacks.chosen[pair])
                and share[pair, 0] <= left[station, 0]
                and share[pair, 1] <= left[station, 1]
            ):
                trial[user], worth[user] = pair, value[pair]
        for user in range(len(trial)):
            if trial[user] != UNSERVED and worth[user] < math.inf:
                offer, station = trial[user], tree.station[trial[user]]
                if share[offer, 0] <= left[station, 0] and share[offer, 1] <= left[station, 1]:
                    left[station, 0] -= share[offer, 0]
                    left[station, 1] -= share[offer, 1]
                    total, worth[user] = total + value[offer], math.inf
                else:
                    trial[user], worth[user] = UNSERVED, packing.unserved[user]
    for user in range(len(trial)):
        total += packing.unserved[user] if trial[user] == UNSERVED else 0.0
    tree.steps[0] += 2 * len(value)
    if total > tree.value[0]:
        tree.value[0] = total
        for user in range(len(trial)):
            tree.best[user] = trial[user]


@compiled
def _branch(
    packing: Packing,
    knapsacks: Knapsacks,
    tree: _Tree,
    saved: Floats,
    tolerance: float,
    iterations: int,
    limit: float,
) -> bool:
    """Search depth first: fix a pair, and afterwards ban it. Returns whether the search ended.

    Row d of `saved` has the fees at depth d, which is the number of pairs fixed.
    """
    room, banned, share = knapsacks.room, knapsacks.banned, packing.share
    trail, before = np.empty(len(banned), np.int64), np.empty((len(saved), 2))
    depth, decisions, is_open = 0, 0, True
    while True:
        choice, highest = UNSERVED, -1.0
        for pair in range(len(banned) if is_open else 0):
            user, station, usage = packing.user[pair], tree.station[pair], tree.usage[pair]
            score = tree.scale[user] ** 2 * usage * usage * (1.001 - usage)
            if (
                score > highest
                and tree.fixed[user] == UNSERVED
                and not banned[pair]
                and share[pair, 0] <= room[station, 0]
                and share[pair, 1] <= room[station, 1]
            ):
                choice, highest = pair, score
        if choice != UNSERVED:
            if depth + 1 == len(saved):
                return False
            station = tree.station[choice]
            for resource in range(2):
                before[depth, resource] = room[station, resource]
                room[station, resource] -= share[choice, resource]
            tree.fixed[packing.user[choice]], trail[decisions] = choice, choice
            depth, decisions = depth + 1, decisions + 1
            for other in range(saved.shape[1]):
                saved[depth, other] = saved[depth - 1, other]
        else:
            if is_open:  # Nothing is left to choose, so the fixed pairs are an assignment.
                _round(packing, knapsacks, tree)
            if depth == 0:
                return True
            while banned[trail[decisions - 1]]:
                decisions -= 1
                banned[trail[decisions]] = False
            choice, depth = trail[decisions - 1], depth - 1
            tree.fixed[packing.user[choice]], banned[choice] = UNSERVED, True
            for resource in range(2):
                room[tree.station[choice], resource] = before[depth, resource]
        if tree.steps[0] > limit:
            return False
        bound = _improve_fees(packing, knapsacks, tree, saved[depth], tolerance, iterations, limit)
        is_open = bound > tree.value[0] + tolerance
