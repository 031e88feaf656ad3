"""Decides what the oracle will send for a round, whether it starts afresh or resumes."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from edgemarket.contract.history import History
from edgemarket.contract.records import NO_STATION, Allocation, Capacity, Settlement
from edgemarket.contract.unserved import room_left
from edgemarket.model.arguments import require_type, seconds
from edgemarket.model.errors import InputError
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.oracle import rounding
from edgemarket.oracle.input_hash import GREEDY, Settings, input_hash, recorded_settings
from edgemarket.oracle.inputs import round_scenario, warm_start
from edgemarket.solvers.names import EFFORTS, SOLVERS
from edgemarket.solvers.run import Progress
from edgemarket.solvers.solve import solve

_log = logging.getLogger(__name__)


class SettlementPlan(NamedTuple):
    """The settlement, and the allocations that are not on the ledger yet."""

    settlement: Settlement
    allocations: list[Allocation]


class _Solved(NamedTuple):
    """The solver's result, or None if it failed, and the settings that say what really ran."""

    result: Result | None
    settings: Settings


class _Cutoff(threading.Event):
    """An event that counts as set after some seconds, or once another one is."""

    def __init__(self, seconds: float, other: threading.Event) -> None:
        super().__init__()
        self._due, self._other = time.monotonic() + seconds, other

    def is_set(self) -> bool:
        return super().is_set() or self._other.is_set() or time.monotonic() >= self._due


class Planner:
    """Keeps its last answer, so that a failed transaction does not cost another solve."""

    def __init__(
        self,
        decimals: int,
        settings: Settings,
        time_limit: float | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        require_type("solver", settings.solver, str, "a solver's name")
        if settings.solver not in SOLVERS:
            choices = ", ".join(SOLVERS)
            raise InputError(f"There is no solver {settings.solver!r}; choose from {choices}.")
        require_type("effort", settings.effort, str, f"one of {', '.join(EFFORTS)}")
        if settings.effort not in EFFORTS:
            raise InputError(f"There is no such `effort`; choose from {', '.join(EFFORTS)}.")
        self._decimals, self._progress = decimals, progress
        self._time_limit = None if time_limit is None else seconds("time_limit", time_limit)
        self._settings = settings._replace(time_limited=time_limit is not None)
        self._settings.header()  # This refuses a seed that the ledger cannot record.
        self._solved: dict[bytes, _Solved] = {}
        self._stop = threading.Event()

    def plan(
        self,
        history: History,
        provider: Scenario | None,
        budget: float,
        stop: threading.Event | None = None,
    ) -> SettlementPlan:
        """A plan for the round as it stands. `budget` seconds, or `stop`, end the solver."""
        self._stop = stop or threading.Event()
        scenario = round_scenario(history, self._decimals, provider)
        if not history.state.is_priced:
            return self._whole(history, scenario, self._settings, budget)

        committed = history.state.settlement
        settings = recorded_settings(committed.input_hash)
        if (
            settings is not None
            and input_hash(history, scenario, settings) == committed.input_hash
            and (committed.input_hash in self._solved or settings.can_be_replayed)
        ):
            whole = self._whole(history, scenario, settings, budget)
            done = {(each.bidder, each.station) for each in history.allocations}
            rest = [each for each in whole.allocations if (each.bidder, each.station) not in done]
            if whole.settlement == committed and len(rest) + len(done) == len(scenario.users):
                return SettlementPlan(committed, rest)

        _log.warning(
            "Round %d was begun with other inputs. Solving for its remaining bids, at the "
            "committed prices and with the capacity that is left.",
            history.number,
        )
        remainder = _remainder(history)
        scenario = round_scenario(remainder, self._decimals, provider)
        solved = self._solve(remainder, scenario, self._settings, budget)
        return SettlementPlan(committed, self._round(remainder, scenario, solved).allocations)

    def result(self, recorded: bytes) -> Result | None:
        """The solver's result for the inputs with this hash, if they were the last solved."""
        return self._solved[recorded].result if recorded in self._solved else None

    def _whole(
        self, history: History, scenario: Scenario, settings: Settings, budget: float
    ) -> SettlementPlan:
        asked = input_hash(history, scenario, settings)
        solved = self._solved.get(asked) or self._solve(history, scenario, settings, budget)
        recorded = input_hash(history, scenario, solved.settings)
        self._solved = dict.fromkeys((asked, recorded), solved)
        rounded = self._round(history, scenario, solved)
        return SettlementPlan(Settlement(*rounded.prices, recorded), rounded.allocations)

    def _solve(
        self, history: History, scenario: Scenario, settings: Settings, budget: float
    ) -> _Solved:
        if settings.solver == GREEDY:
            return _Solved(None, settings)
        stop = _Cutoff(budget, self._stop)
        try:
            result = solve(
                scenario,
                settings.solver,
                seed=settings.seed,
                effort=settings.effort,
                start=warm_start(history),
                time_limit=self._time_limit if settings.time_limited else None,
                progress=self._progress,
                stop=stop,
            )
        except Exception as error:
            # Anyone may bid anything, and a round that is not settled is void for everyone.
            _log.warning("The solver failed, so the bids are packed greedily: %s", error)
            return _Solved(None, Settings(GREEDY, settings.seed))
        was_cut_short = settings.time_limited or stop.is_set()
        return _Solved(result, settings._replace(time_limited=was_cut_short))

    def _round(self, history: History, scenario: Scenario, solved: _Solved) -> rounding.Rounded:
        if (result := solved.result) is None:
            rounded = rounding.greedy(history, self._decimals, scenario)
        else:
            answer = result.prices, result.assignment
            rounded = rounding.repair(history, self._decimals, scenario, *answer)
        # Sending by station saves gas. The unserved go last, so a resumed run can serve them.
        rounded.allocations.sort(key=lambda each: (each.station == NO_STATION, each.station))
        return rounded


def _remainder(history: History) -> History:
    """The unsettled bids as a round of their own, with the capacity left and the prices fixed."""
    left = room_left(history)
    left[: history.lowest_station - 1] = [Capacity(0, 0)] * (history.lowest_station - 1)
    rendering_price, bandwidth_price = history.state.settlement.prices
    terms = history.state.terms._replace(
        min_rendering_price=rendering_price,
        max_rendering_price=rendering_price,
        min_bandwidth_price=bandwidth_price,
        max_bandwidth_price=bandwidth_price,
    )
    settled = {each.bidder for each in history.allocations}
    return replace(
        history,
        state=history.state._replace(terms=terms),
        capacities=left,
        bids={bidder: bid for bidder, bid in history.bids.items() if bidder not in settled},
        allocations=(),
    )
