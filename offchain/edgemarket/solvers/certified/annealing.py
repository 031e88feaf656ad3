"""Simulated annealing of the prices and the assignment together.

A station may be overloaded, at a penalty. Each station adapts its penalty so that it is overloaded
for a small share of the time. In the last part of a run (hardening), that share falls to zero and
the temperature nearly to zero.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.model.arrays import Floats
from edgemarket.model.compiled import compiled
from edgemarket.model.scenario import Preferences, Prices
from edgemarket.solvers.certified.ejection import (
    COLUMNS,
    EXCESS,
    MULTIPLIER,
    PENALTY,
    SLACK_COST,
    THRESHOLDS,
    Membership,
    advance,
    slack_cost,
    try_chains,
)
from edgemarket.solvers.certified.exchange import try_exchanges
from edgemarket.solvers.certified.pricing import evaluate
from edgemarket.solvers.certified.problem import Links, Problem, UnsignedIndices
from edgemarket.solvers.certified.shortlist import Shortlist, shortlist

# Rounds that remove the last overloads. Under a time limit, they may run this far past their share.
_RELIEF_ROUNDS, _OVERTIME = 30, 1.1
_COOLING = 4.5  # the ratio of the first temperature to the last, before hardening
_HARDENING = 0.15  # the last share of the run, in which overloads are removed
# The target ratio of epochs with a station overloaded to epochs without. Overloads shake users
# loose, so a run that should keep them in place has few.
_OVERLOADED, _OVERLOADED_WHEN_WARM = 0.2, 0.02
_TRIES_PER_SLICE = 200_000  # moves tried between two checks of the time limit
_TRIES_PER_USER_BETWEEN_PRICES = 12
# An epoch sweeps the proposals in parts of this size, so that the users in play stay in the cache.
_PROPOSALS_AT_ONCE = 20_000


class AnnealingPlan(NamedTuple):
    """The starting prices and temperature of one run, its number of moves, and its seed."""

    prices: Prices
    temperature: float
    tries: int
    seed: int
    start: UnsignedIndices | None = None  # each user's first link; by default its best
    is_warm: bool = False


class AnnealingState(NamedTuple):
    """The mutable state of a run, apart from the assignment, which is in `Membership`."""

    prices: Floats
    price_step: Floats  # one number: the relative size of a trial change
    amounts: Floats  # each user's rendering and bandwidth at these prices
    regret: Floats  # for each link, how much less it earns than its user's best link
    stations: Floats  # one row a station, with the columns that ejection.py defines
    random: NDArray[np.uint64]  # one number: the state of the random generator
    best_profit: Floats  # one number: the profit of the best feasible state so far
    best_prices: Floats
    best_link: UnsignedIndices


def anneal(
    problem: Problem, multipliers: Floats, plan: AnnealingPlan, time_used: Callable[[], float]
) -> tuple[Prices, UnsignedIndices]:
    """Return the prices and links of the best feasible state, or of the last if none was.

    `time_used` returns the share of the run's time that has passed. If the run falls behind it, the
    cooling schedule skips ahead.
    """
    rng = np.random.default_rng(plan.seed)
    candidates = shortlist(problem, plan.prices, multipliers, plan.temperature, rng, plan.start)
    link = candidates.links.start[:-1].copy()
    if plan.start is not None:
        link = np.flatnonzero(candidates.origin == plan.start[candidates.links.user]).astype(
            np.uint32
        )
    membership = _initial_membership(candidates.links, link, len(problem.capacity))
    state = _initial_state(problem, candidates, multipliers, plan)
    tries = max(30 * problem.outside, problem.users // 2, 100)
    epochs = max(plan.tries // tries, 40)
    epochs_per_price = max(1, _TRIES_PER_USER_BETWEEN_PRICES * problem.users // tries)
    epochs_per_slice = max(1, min(_TRIES_PER_SLICE // tries, epochs // 20))
    market = (problem.preferences, candidates.links, problem.capacity, np.array(problem.bands))
    run_epochs = partial(_run_epochs, *market, problem.serve_all, membership, state)

    done, overloaded = 0.0, _OVERLOADED_WHEN_WARM if plan.is_warm else _OVERLOADED
    for epoch in range(0, epochs, epochs_per_slice):
        before, done = done, max((epoch + 0.5 * epochs_per_slice) / epochs, time_used())
        if done >= 1:
            break
        hardness = max(0.0, 1 - (1 - done) / _HARDENING)
        temperature = plan.temperature * _COOLING**-done * (1 - 0.9 * hardness)
        # Penalties move faster when few epochs are left in which to move them.
        pace = max(0.02, 40 * (done - before) / epochs_per_slice)
        rise = min(0.5, pace * (1 + 2 * hardness))
        fall = rise * overloaded * (1 - done / 2) * (1 - hardness) ** 2
        run_epochs(
            candidates.proposals,
            epoch,
            epoch + epochs_per_slice,
            epochs_per_price,
            tries,
            temperature,
            rise,
            fall,
        )

    # Among many stations a few are still overloaded now, and each would cost a user its place. So
    # their users alone are proposed, at ever higher penalties.
    links, bounded = candidates.links, len(problem.capacity) - (not problem.serve_all)
    for _ in range(_RELIEF_ROUNDS if done > 0 else 0):
        is_overloaded = np.maximum(state.stations[:, EXCESS], state.stations[:, EXCESS + 1]) > 0
        is_overloaded[bounded:] = False
        focus = np.flatnonzero(is_overloaded[links.station[membership.link]][links.user])
        if len(focus) == 0 or time_used() > _OVERTIME:
            break
        tries = min(5 * len(focus), plan.tries // 50 + 100)
        run_epochs(focus.astype(np.uint32), 1, 3, 3, tries, 0.1 * plan.temperature, 0.3, 0.0)

    feasible = state.best_profit[0] > -math.inf
    prices, link = (
        (state.best_prices, state.best_link) if feasible else (state.prices, membership.link)
    )
    return Prices(*prices.tolist()), candidates.origin[link].astype(np.uint32)


def _initial_membership(links: Links, link: UnsignedIndices, stations: int) -> Membership:
    movable = np.flatnonzero(np.diff(links.start) > 1)
    movable = movable[np.argsort(links.station[link[movable]], kind="stable")]
    station = links.station[link[movable]]
    places = np.bincount(links.station, minlength=stations)
    first = np.cumsum(places) - places
    slot, members = np.zeros_like(link), np.zeros_like(links.user)
    slot[movable] = first[station] + np.arange(len(movable)) - np.searchsorted(station, station)
    members[slot[movable]] = movable
    bits = np.uint64(1) << (links.station % 64).astype(np.uint64)
    link_bits = np.zeros(len(members), dtype=np.uint64)
    link_bits[slot[movable]] = np.bitwise_or.reduceat(bits, links.start[:-1].astype(int))[movable]
    size = np.bincount(station, minlength=stations)
    return Membership(
        link, members, link_bits, first.astype(np.uint32), size.astype(np.uint32), slot
    )


def _initial_state(
    problem: Problem, candidates: Shortlist, multipliers: Floats, plan: AnnealingPlan
) -> AnnealingState:
    prices = np.array(plan.prices)
    stations = np.zeros((len(problem.capacity), COLUMNS))
    stations[:-1, MULTIPLIER : MULTIPLIER + 2] = multipliers
    stations[: None if problem.serve_all else -1, PENALTY : PENALTY + 2] = prices
    return AnnealingState(
        prices=prices,
        price_step=np.array([0.003]),
        amounts=np.empty((problem.users, 2)),
        regret=np.empty(len(candidates.origin)),
        stations=stations,
        random=np.array([plan.seed], dtype=np.uint64),
        best_profit=np.full(1, -math.inf),
        best_prices=np.empty(2),
        best_link=np.empty(problem.users, dtype=np.uint32),
    )


@compiled
def _run_epochs(
    preferences: Preferences,
    links: Links,
    capacity: Floats,
    bands: Floats,
    serve_all: bool,
    membership: Membership,
    state: AnnealingState,
    proposals: UnsignedIndices,
    first_epoch: int,
    end_epoch: int,
    epochs_per_price: int,
    tries: int,
    temperature: float,
    rise: float,
    fall: float,
) -> None:
    """Run epochs that each take about as long as `tries` ejection chains.

    Before each, the penalties change by the share `rise` or `fall`.
    """
    stations, bounded = state.stations, len(capacity) - (not serve_all)
    parts = max(1, min(len(proposals) // _PROPOSALS_AT_ONCE, tries // 100))
    for epoch in range(first_epoch, end_epoch):
        if epoch % epochs_per_price == 0:
            trials = 2 if epoch > 0 else 0
            _move_prices(
                preferences, links, capacity, bands, membership.link, state, trials, temperature
            )
            _measure_regret(links, state)
        for station in range(bounded):
            for resource in range(2):
                penalty, price = stations[station, PENALTY + resource], state.prices[resource]
                penalty *= 1 + rise if stations[station, EXCESS + resource] > 0 else 1 - fall
                stations[station, PENALTY + resource] = min(max(penalty, 1e-3 * price), 1e6 * price)
            stations[station, SLACK_COST] = slack_cost(stations, station, 0.0, 0.0)
        arrays = (state.regret, state.amounts, stations, membership, state.random)
        for part in range(parts):
            some = proposals[len(proposals) * part // parts : len(proposals) * (part + 1) // parts]
            try_chains(links, some, *arrays, tries // (2 * parts), temperature)
            try_exchanges(links, some, *arrays, tries // (5 * parts), temperature)
        _keep_if_best(links, membership.link, state, bounded)


@compiled
def _move_prices(
    preferences: Preferences,
    links: Links,
    capacity: Floats,
    bands: Floats,
    link: UnsignedIndices,
    state: AnnealingState,
    trials: int,
    temperature: float,
) -> None:
    """Try random changes of price. The last pass leaves amounts and loads at the prices kept."""
    prices, stations, trial, value = state.prices, state.stations, np.empty(2), -math.inf
    for attempt in range(trials + 2):
        changes = 0 < attempt <= trials
        for resource in range(2):
            state.random[0] = advance(state.random[0])
            change = state.price_step[0] * ((state.random[0] >> np.uint64(40)) / 2**23 - 1)
            price = prices[resource] * (1 + change * changes)
            trial[resource] = min(max(price, bands[resource, 0]), bands[resource, 1])
        # The stations' first two columns are their excess, which is what `evaluate` fills in.
        worth = evaluate(
            preferences, links, link, capacity, trial[0], trial[1], state.amounts, stations
        )
        for station in range(len(stations)):
            for resource in range(2):
                rate = (
                    stations[station, MULTIPLIER + resource] + stations[station, PENALTY + resource]
                )
                worth -= rate * max(0.0, stations[station, EXCESS + resource])
        state.random[0] = advance(state.random[0])
        kept = value - worth < temperature * THRESHOLDS[state.random[0] >> np.uint64(56)]
        if kept:
            value, prices[0], prices[1] = worth, trial[0], trial[1]
        if changes:
            state.price_step[0] = min(max(state.price_step[0] * (1.1 if kept else 0.95), 1e-4), 0.1)


@compiled
def _measure_regret(links: Links, state: AnnealingState) -> None:
    """Compute how much less each link earns than its user's best, net of the multipliers."""
    stations, regret, outside = state.stations, state.regret, len(state.stations) - 1
    for user in range(len(state.amounts)):
        r, w, best = state.amounts[user, 0], state.amounts[user, 1], -math.inf
        for link in range(links.start[user], links.start[user + 1]):
            station = links.station[link]
            value = (
                state.prices[0] - links.rendering_cost[link] - stations[station, MULTIPLIER]
            ) * r
            value += (
                state.prices[1] - links.bandwidth_cost[link] - stations[station, MULTIPLIER + 1]
            ) * w
            regret[link] = 0.0 if station == outside else -value
            best = max(best, -regret[link])
        for link in range(links.start[user], links.start[user + 1]):
            regret[link] += best


@compiled
def _keep_if_best(links: Links, link: UnsignedIndices, state: AnnealingState, bounded: int) -> None:
    for station in range(bounded):
        if state.stations[station, EXCESS] > 0 or state.stations[station, EXCESS + 1] > 0:
            return
    profit = 0.0
    for user in range(len(link)):
        if links.station[link[user]] < len(state.stations) - 1:
            profit += (state.prices[0] - links.rendering_cost[link[user]]) * state.amounts[user, 0]
            profit += (state.prices[1] - links.bandwidth_cost[link[user]]) * state.amounts[user, 1]
    if profit > state.best_profit[0]:
        state.best_profit[0] = profit
        state.best_prices[0], state.best_prices[1] = state.prices[0], state.prices[1]
        for user in range(len(link)):
            state.best_link[user] = link[user]
