"""Runs the oracle's planner in a process of its own.

The solver's kernels give up the interpreter's lock, but the search between them, the input hash and
the rounding are Python, and would take turns with every request.
"""

import logging
import multiprocessing
import os
import signal
import threading
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

from edgemarket.chain.sender import StoppedError
from edgemarket.contract.history import History
from edgemarket.model.errors import EdgemarketError, OperationError
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.input_hash import Settings
from edgemarket.oracle.planner import Planner, SettlementPlan
from edgemarket.service.city import city
from edgemarket.solvers.run import WarmStart
from edgemarket.solvers.solve import solve

_log = logging.getLogger(__name__)

_POLL, _NICENESS = 0.2, 5


class PlannerProcess(Planner):
    """A worker that dies is started again for the next plan. One that is orphaned exits."""

    def __init__(self, decimals: int, settings: Settings, time_limit: float | None) -> None:
        super().__init__(decimals, settings, time_limit)  # This checks the settings.
        self._arguments = decimals, settings, time_limit
        self._last: tuple[bytes, Result | None] = b"", None
        _log.info("Preparing the solver. The first time, compiling it can take a minute or two.")
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs, *self._arguments), daemon=True)
        self._process.start()
        theirs.close()
        self._is_ready = False

    def close(self) -> None:
        self._process.kill()
        self._process.join()

    def wait_until_ready(self, stop: threading.Event | None = None) -> None:
        if not self._is_ready:
            self._is_ready = self._receive(stop)

    def plan(
        self,
        history: History,
        provider: Scenario | None,
        budget: float,
        stop: threading.Event | None = None,
    ) -> SettlementPlan:
        if not self._process.is_alive():
            _log.warning("The solver's process has ended; starting another.")
            self._start()
        self.wait_until_ready(stop)
        self._pipe.send((history, provider, budget))
        answer: tuple[SettlementPlan, Result | None] = self._receive(stop)
        plan, result = answer
        self._last = plan.settlement.input_hash, result
        return plan

    def result(self, recorded: bytes) -> Result | None:
        return self._last[1] if recorded == self._last[0] else None

    def _receive(self, stop: threading.Event | None) -> Any:
        try:
            while not self._pipe.poll(_POLL):
                if stop and stop.is_set():
                    raise StoppedError("The solver was stopped before it was done.")
            answer = self._pipe.recv()
        except (EOFError, OSError):
            raise OperationError("The solver's process ended. Check the free memory.") from None
        if isinstance(answer, EdgemarketError):
            raise answer
        return answer


def _work(pipe: Connection, decimals: int, settings: Settings, time_limit: float | None) -> None:
    for each in (signal.SIGINT, signal.SIGTERM):  # The service gets these too, and ends this.
        signal.signal(each, signal.SIG_IGN)
    if hasattr(os, "nice"):  # The solver takes every core, and must not hold up requests.
        os.nice(_NICENESS)
    planner = Planner(decimals, settings, time_limit)
    _compile_solver(settings)
    with suppress(EOFError, ConnectionError):
        pipe.send(True)
        while True:
            request = pipe.recv()
            try:
                plan = planner.plan(*request)
                pipe.send((plan, planner.result(plan.settlement.input_hash)))
            except EdgemarketError as error:
                pipe.send(error)


def _compile_solver(settings: Settings) -> None:
    """Solve a small crowded market twice, as two rounds would, so that no round waits for numba."""
    scenario = city(0)
    stations = scenario.stations
    crowded = replace(stations, bandwidth_capacity=stations.bandwidth_capacity / 8)
    scenario = replace(scenario, stations=crowded)
    first = solve(scenario, settings.solver, effort="quick")
    solve(
        scenario, settings.solver, effort="quick", start=WarmStart(first.prices, first.assignment)
    )
