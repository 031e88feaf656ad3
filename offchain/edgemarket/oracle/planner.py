"""What the oracle will send for a round, whether it starts afresh or resumes."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edgemarket.contract.history import History
from edgemarket.contract.records import NO_STATION, Allocation, Capacity, Settlement
from edgemarket.model.errors import InputError, OperationError
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.inputs import Settings, input_hash, recorded_settings, round_scenario
from edgemarket.oracle.rounding import Fit, fit, greedy_fit
from edgemarket.solvers.run import Progress
from edgemarket.solvers.solve import solve

_log = logging.getLogger(__name__)


class Plan(NamedTuple):
    """The settlement, and the allocations that are not on the ledger yet."""

    settlement: Settlement
    allocations: list[Allocation]


@dataclass
class Planner:
    """It remembers its last answer, so that a failed transaction does not cost another solve."""

    decimals: int
    settings: Settings
    time_limit: float | None = None
    report: Callable[[Progress], None] = lambda progress: None
    _answers: dict[bytes, tuple[Result | None, Settings]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"A time limit of {self.time_limit} leaves no time; give seconds.")
        self.settings = self.settings._replace(time_limited=self.time_limit is not None)
        self.settings.header()

    def plan(self, history: History, provider: Scenario | None, seconds: float) -> Plan:
        """A plan for the round as it stands. The solver is stopped after `seconds`."""
        scenario = round_scenario(history, self.decimals, provider)
        committed = history.state.settlement
        if committed.rendering_price == 0:
            return self._whole(history, scenario, self.settings, seconds)

        settings = recorded_settings(committed.input_hash)
        if (
            settings is not None
            and input_hash(scenario, settings) == committed.input_hash
            and (committed.input_hash in self._answers or not settings.time_limited)
        ):
            whole = self._whole(history, scenario, settings, seconds)
            done = {(a.bidder, a.station) for a in history.allocations}
            rest = [a for a in whole.allocations if (a.bidder, a.station) not in done]
            if whole.settlement == committed and len(rest) + len(done) == len(scenario.users):
                return Plan(committed, rest)

        _log.warning(
            "Round %d was begun with other inputs. Solving for its remaining bids, at the "
            "committed prices and with the capacity that is left.",
            history.number,
        )
        remainder = _remainder(history)
        scenario = round_scenario(remainder, self.decimals, provider)
        result, _ = self._solve(scenario, self.settings, seconds)
        return Plan(committed, _in_sending_order(self._fit(remainder, scenario, result)))

    def answer(self, recorded: bytes) -> Result | None:
        """The solver's answer for the inputs with this hash, if they were the last solved."""
        return self._answers[recorded][0] if recorded in self._answers else None

    def _whole(
        self, history: History, scenario: Scenario, settings: Settings, seconds: float
    ) -> Plan:
        asked = input_hash(scenario, settings)
        result, used = self._answers.get(asked) or self._solve(scenario, settings, seconds)
        recorded = input_hash(scenario, used)
        self._answers = dict.fromkeys((asked, recorded), (result, used))
        fitted = self._fit(history, scenario, result)
        return Plan(Settlement(*fitted.prices, recorded), _in_sending_order(fitted))

    def _solve(
        self, scenario: Scenario, settings: Settings, seconds: float
    ) -> tuple[Result | None, Settings]:
        stop = threading.Event()
        timer = threading.Timer(seconds, stop.set)
        timer.start()
        try:
            result = solve(
                scenario,
                settings.solver,
                seed=settings.seed,
                time_limit=self.time_limit if settings.time_limited else None,
                progress=self.report,
                stop=stop,
            )
        except (OperationError, ArithmeticError, ValueError) as error:
            # Anyone may bid anything, and a round that is not settled is void for everyone.
            _log.warning("The solver failed, so the bids are packed greedily: %s", error)
            result = None
        finally:
            timer.cancel()
        return result, settings._replace(time_limited=settings.time_limited or stop.is_set())

    def _fit(self, history: History, scenario: Scenario, result: Result | None) -> Fit:
        if result is None:
            return greedy_fit(history, self.decimals, scenario)
        return fit(history, self.decimals, scenario, result.prices, result.assignment)


def _in_sending_order(fitted: Fit) -> list[Allocation]:
    """By station, which saves gas. The unserved go last, so a resumed oracle may yet seat them."""
    return sorted(fitted.allocations, key=lambda a: (a.station == NO_STATION, a.station))


def _remainder(history: History) -> History:
    """A round of its own: the unsettled bids, the capacity left, and the prices as posted ones."""
    left = list(history.capacities)
    for _, station, rendering, bandwidth, *_ in history.allocations:
        if station != NO_STATION:
            had = left[station - 1]
            left[station - 1] = Capacity(had.rendering - rendering, had.bandwidth - bandwidth)
    rendering_price, bandwidth_price, _ = history.state.settlement
    terms = history.state.terms._replace(
        min_rendering_price=rendering_price,
        max_rendering_price=rendering_price,
        min_bandwidth_price=bandwidth_price,
        max_bandwidth_price=bandwidth_price,
    )
    settled = {allocated.bidder for allocated in history.allocations}
    return replace(
        history,
        state=history.state._replace(terms=terms),
        capacities=left,
        entries=[entry for entry in history.entries if entry.bidder not in settled],
        allocations=[],
    )
