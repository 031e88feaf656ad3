"""How much work each part of the solver gets. Work is counted in steps, never in seconds."""

import math
from typing import Literal, NamedTuple

import numpy as np

from edgemarket.solvers.certified.whole_users import FEW_USERS


class Stage(NamedTuple):
    """A number of annealing runs, and their combined share of all the moves.

    The runs start at the relaxation's `peak`, afresh at prices `around` the peak or `near` those of
    the best solutions, or from the best solutions themselves (`leaders`).
    """

    start: Literal["peak", "around", "near", "leaders"]
    runs: int
    share: float


class Plan(NamedTuple):
    """The work allowed for one market."""

    runs_gsrap: bool
    tolerance: float  # the relative distance allowed between the bound and the linear relaxation
    evaluations: int  # of a box, to get there
    later_evaluations: int  # to get nearer, if the search shows that the gap is small
    is_frugal: bool  # whether each box gets only a few of them
    tries: float  # annealing moves
    stages: tuple[Stage, ...]
    neighbourhood_steps: float
    whole_user_steps: float
    # With fewer moves for each user than this, runs start colder, having less time to converge.
    hot_from: float = 20_000

    @property
    def is_wide(self) -> bool:
        return self.stages == _WIDE


# Normal effort by number of users. It is interpolated between these sizes.
_USERS = (1, FEW_USERS, 30, 100, 1000, 10_000, 100_000, 1_000_000)
_TRIES = (1e4, 1e5, 1e6, 6e6, 2e7, 2.4e7, 2.4e7, 1.3e8)
_NEIGHBOURHOOD_STEPS = (1, 1, 3e7, 1.5e8, 1e9, 2e9, 2e9, 2e9)
_WHOLE_USER_STEPS = (6e8, 6e8, 1e8, 6e7, 1e7, 1, 1, 1)
_THOROUGH_STEPS = (3e9, 3e9, 5e9, 2e10, 2e10, 2e10, 1, 1)

_NARROWING = (Stage("leaders", 12, 0.22), Stage("leaders", 4, 0.18), Stage("leaders", 2, 0.25))
_WIDE = (Stage("peak", 2, 0.02), Stage("around", 24, 0.16), Stage("near", 24, 0.17), *_NARROWING)
_NARROW = (Stage("peak", 2, 0.1), Stage("leaders", 2, 0.9))
_SINGLE = (Stage("peak", 1, 1.0),)
# Where a few large users decide the profit, their places are worth a second search.
SECOND_SEARCH = (Stage("near", 48, 0.35), *_NARROWING)
# The search multiplies a plan's moves by these, once it has seen the market.
TRIES_WITHOUT_KNAPSACKS, TRIES_AT_EACH_OF_TWO_PRICES = 1.6, 0.7
# Many runs pay when there are many moves for each user, and time enough for them.
_WIDE_FROM_TRIES_PER_USER, _WIDE_FROM_SECONDS = 40_000, 0.5
# From here on runs differ too little for a second one to be worth its time and memory.
_SINGLE_FROM_USERS = 50_000
# From here on, a quick or warm solve saves on the bound. From six times this size, it also only
# anneals.
_LARGE_FROM_USERS = 500


def plan_for(effort: str, users: int, is_warm: bool, time_limit: float | None) -> Plan:
    """The plan for an effort level. A warm start needs less work, unless it is to be thorough."""
    tries = _by_size(_TRIES, users)
    neighbourhoods = _by_size(_NEIGHBOURHOOD_STEPS, users)
    whole_users = _by_size(_WHOLE_USER_STEPS, users)
    if effort == "thorough":
        tries *= 5 if users < _SINGLE_FROM_USERS else 2
        stages = _stages(tries, users, time_limit)
        return Plan(
            True,
            3e-4,
            3000,
            1000,
            users >= _SINGLE_FROM_USERS,
            tries,
            stages,
            5 * neighbourhoods,
            _by_size(_THOROUGH_STEPS, users),
        )
    if effort == "quick" or is_warm:
        share, is_large = 0.08 if effort == "quick" else 0.1, users >= _LARGE_FROM_USERS
        if users >= 6 * _LARGE_FROM_USERS:
            neighbourhoods, share = 0, 1.3 * share
        elif effort == "quick" and is_large:
            neighbourhoods /= 14
        elif effort != "quick" and _stages(tries, users, None) == _WIDE:
            share *= 2  # One run has to match the best of a wide search.
        bound = 4e-3, 120 if is_large else 250, 0, is_large
        steps = share * neighbourhoods, share * whole_users
        return Plan(False, *bound, share * tries, _SINGLE, *steps, hot_from=300)
    if users >= _SINGLE_FROM_USERS:
        tolerance = 1e-3 if users < 300_000 else 1.5e-3
        return Plan(True, tolerance, 600, 0, True, tries, _SINGLE, neighbourhoods, whole_users)
    stages = _stages(tries, users, time_limit)
    return Plan(True, 1e-3, 1200, 100, False, tries, stages, neighbourhoods, whole_users)


def _stages(tries: float, users: int, time_limit: float | None) -> tuple[Stage, ...]:
    is_hurried = time_limit is not None and time_limit < _WIDE_FROM_SECONDS
    return _WIDE if tries > _WIDE_FROM_TRIES_PER_USER * users and not is_hurried else _NARROW


def _by_size(amounts: tuple[float, ...], users: int) -> float:
    sizes, logs = [math.log(size) for size in _USERS], [math.log(each) for each in amounts]
    return round(math.exp(np.interp(math.log(users), sizes, logs)))
