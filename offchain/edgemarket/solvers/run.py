"""The settings that a solver receives, and the answer that it returns."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from numba.core import event as numba_events

from edgemarket.model.arrays import Indices
from edgemarket.model.result import Iteration
from edgemarket.model.scenario import Prices
from edgemarket.solvers.names import DEFAULT_EFFORT


class Progress(NamedTuple):
    """What a solver is doing, and its best profit and bound so far."""

    stage: str
    profit: float | None = None
    upper_bound: float | None = None


COMPILING = "Compiling the solver (first run only, about 30 s)"


class Answer(NamedTuple):
    """Prices and each user's station (or UNSERVED). `solve` derives and checks the rest."""

    prices: Prices
    assignment: Indices
    upper_bound: float | None = None
    notes: Sequence[str] = ()
    trace: Sequence[Iteration] = ()


class WarmStart(NamedTuple):
    """An earlier round's prices, and each user's station then, as an index into this scenario's.

    UNSERVED stands for a user that is new or was unserved, or whose station has gone.
    """

    prices: tuple[float, float]
    stations: Indices


class SolverClock(numba_events.Listener):  # type: ignore[misc]
    """Measures solving time, without the time that numba spends compiling or loading kernels."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._started = time.perf_counter()
        self._paused = 0.0
        self._depth = 0

    def on_start(self, event: object) -> None:
        with self._lock:
            if self._depth == 0:
                self._paused = time.perf_counter()
            self._depth += 1

    def on_end(self, event: object) -> None:
        with self._lock:
            if self._depth == 1:
                self._started += time.perf_counter() - self._paused
            self._depth = max(0, self._depth - 1)

    def seconds(self) -> float:
        with self._lock:
            return (self._paused if self._depth else time.perf_counter()) - self._started


@dataclass(frozen=True)
class SolverRun:
    """The settings of one call to `solve`. A solver checks `stopped()` between short steps."""

    seed: int = 0
    serve_all: bool = False
    effort: str = DEFAULT_EFFORT
    start: WarmStart | None = None
    time_limit: float | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    report: Callable[[Progress], None] = lambda progress: None
    clock: SolverClock = field(default_factory=SolverClock)

    def stopped(self) -> bool:
        """Whether to return the best answer so far."""
        out_of_time = self.time_limit is not None and self.clock.seconds() >= self.time_limit
        return out_of_time or self.stop.is_set()
