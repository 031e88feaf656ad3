"""The bookkeeping of a price search: what it has tried, its trace, and its answer."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from edgemarket.model.arrays import UNSERVED, Indices
from edgemarket.model.result import Iteration
from edgemarket.model.scenario import Bands, Prices
from edgemarket.solvers.allocation import AllocationState
from edgemarket.solvers.run import Answer, Progress, SolverRun

Allocate = Callable[[Prices], AllocationState]

STOPPED = "The search was stopped early; this is the best answer that it had seen."


class Trial(NamedTuple):
    """What the allocation at some prices earns."""

    prices: Prices
    profit: float
    unmet: float  # units wanted by users who must be served and are not; 0 without `serve_all`

    @property
    def merit(self) -> tuple[float, float]:
        """A sort key, larger for better trials: less unmet demand first, and then more profit."""
        return -self.unmet, self.profit


class Trials:
    """Allocates at the prices that a search asks for, and remembers the best."""

    def __init__(self, bands: Bands, allocate: Allocate, run: SolverRun) -> None:
        self._bands = bands
        self._allocate = allocate
        self._run = run
        self._seen: dict[Prices, Trial] = {}
        self._best: Trial | None = None
        self._best_assignment: Indices
        self._trace: list[Iteration] = []

    def at(self, prices: Prices) -> Trial:
        """Allocate at these prices. Once the run is stopped, return the best so far instead."""
        if self._best is not None and self._run.stopped():
            return self._best
        if prices not in self._seen:
            self._seen[prices] = self._score(prices, self._allocate(prices))
        return self._seen[prices]

    def _score(self, prices: Prices, allocation: AllocationState) -> Trial:
        unmet = 0.0
        if self._run.serve_all:
            wanted = allocation.rendering + allocation.bandwidth
            unmet = float(wanted[allocation.station == UNSERVED].sum())
        trial = Trial(prices, float(allocation.user_profit.sum()), unmet)
        if self._best is None or trial.merit > self._best.merit:
            self._best, self._best_assignment = trial, allocation.station
        return trial

    def along(self, prices: Prices, resource: str, values: Iterable[float]) -> Trial:
        """The best trial as one price takes these values, each kept within its band.

        Of equal trials the cheapest wins, which leads a search out of prices where nobody buys.
        """
        low, high = getattr(self._bands, resource)
        in_band = sorted(min(max(value, low), high) for value in values)
        tried = [self.at(prices._replace(**{resource: value})) for value in in_band]
        return max(tried, key=lambda trial: trial.merit)

    def end_iteration(self, trial: Trial) -> None:
        """Add the search's current position to the trace, and report the best profit."""
        self._trace.append(Iteration(len(self._seen), trial.prices, trial.profit))
        best = self._best or trial
        self._run.report(Progress("Searching prices", None if best.unmet else best.profit))

    def answer(self, prices: Prices) -> Answer:
        """The answer at the final prices, or the best seen if stopped or if demand is unmet."""
        if self._best is None or (prices != self._best.prices and not self._run.stopped()):
            allocation = self._allocate(prices)
            final = self._seen[prices] = self._score(prices, allocation)
            if not final.unmet and not self._run.stopped():
                self._best, self._best_assignment = final, allocation.station
        assert self._best is not None
        if self._trace[-1:] != [Iteration(len(self._seen), self._best.prices, self._best.profit)]:
            self.end_iteration(self._best)
        notes = [STOPPED] if self._run.stopped() else []
        return Answer(self._best.prices, self._best_assignment, notes=notes, trace=self._trace)
