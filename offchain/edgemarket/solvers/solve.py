"""Run any solver, and turn its answer into a checked result."""

import importlib
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
from numba.core import event as numba_events
from numpy.typing import ArrayLike

from edgemarket.model import validation
from edgemarket.model.arguments import require_type, seconds, wrong_type
from edgemarket.model.arrays import UNSERVED
from edgemarket.model.checker import check
from edgemarket.model.errors import InputError, OperationError
from edgemarket.model.response import best_responses
from edgemarket.model.result import Result, margins
from edgemarket.model.scenario import Prices, Scenario, require_scenario
from edgemarket.solvers.names import DEFAULT_EFFORT, DEFAULT_SOLVER, EFFORTS, SOLVERS
from edgemarket.solvers.run import COMPILING, Answer, Progress, SolverRun, WarmStart
from edgemarket.solvers.warm_start import warm_start_of

Search = Callable[[Scenario, SolverRun], Answer]
CustomSolver = Callable[[Scenario], tuple[tuple[float, float], ArrayLike]]


def solve(
    scenario: Scenario,
    solver: str | CustomSolver = DEFAULT_SOLVER,
    *,
    seed: int = 0,
    effort: str = DEFAULT_EFFORT,
    start: Result | WarmStart | None = None,
    time_limit: float | None = None,
    serve_all: bool = False,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Find prices and an assignment, and check that they are valid.

    Args:
        scenario: The market to solve.
        solver: The name of a built-in solver, or a function that takes the scenario and returns the
            two prices and each user's station index (-1 for none).
        seed: The seed of the solver's random choices.
        effort: How hard the certified solver works: "quick", "normal" or "thorough".
        start: An earlier result, whose prices and stations the certified solver starts from. Users
            and stations are matched by id, and may have come or gone.
        time_limit: The seconds after which a built-in solver returns its best answer so far.
        serve_all: Whether every user who wants to buy must be served, even at a loss.
        progress: A function that is called with a `Progress` as the search goes on.
        stop: An event. Once it is set, a built-in solver returns its best answer so far.

    Raises:
        InputError: An argument is wrong, or a solver function's answer has the wrong form.
        OperationError: Not every user can be served (code `cannot_serve_all`), or the answer breaks
            the market's rules (code `invalid_answer`).
    """
    require_scenario(scenario)
    search = _search_of(solver)
    name = solver if isinstance(solver, str) else getattr(solver, "__name__", "own")
    run = _run_of(seed, time_limit, serve_all, progress, stop)
    run = replace(run, effort=_checked_effort(effort), start=warm_start_of(scenario, start))

    with (
        numba_events.install_listener("numba:compiler_lock", run.clock),
        numba_events.install_listener("numba:compile", _CompileNotifier(run)),
    ):
        answer = search(scenario, run)
        result = _result(scenario, name, answer, run)

    if faults := check(scenario, result):
        raise OperationError(
            f"The answer of solver {name!r} is not valid. {' '.join(faults)}", code="invalid_answer"
        )
    return result


def _run_of(
    seed: int,
    time_limit: float | None,
    serve_all: bool,
    progress: Callable[[Progress], None] | None,
    stop: threading.Event | None,
) -> SolverRun:
    """Check the arguments of `solve`, and gather them for the solver."""
    if time_limit is not None:
        number = validation.as_number("time_limit", time_limit, "a number of seconds")
        time_limit = seconds("time_limit", number)
    require_type("serve_all", serve_all, int | np.integer | np.bool_, "True or False")
    if not (_is_absent(progress) or callable(progress)):
        raise wrong_type("progress", progress, "a function that takes a Progress")
    if not (_is_absent(stop) or callable(getattr(stop, "is_set", None))):
        raise wrong_type("stop", stop, "a threading.Event")
    return SolverRun(
        seed=validation.as_whole_number("seed", seed, 0),
        serve_all=bool(serve_all),
        time_limit=time_limit,
        stop=stop or threading.Event(),
        report=progress or _ignore,
    )


def _checked_effort(effort: str) -> str:
    require_type("effort", effort, str, f"one of {', '.join(EFFORTS)}")
    if effort not in EFFORTS:
        raise InputError(f"There is no `effort` {effort!r}; choose from {', '.join(EFFORTS)}.")
    return effort


def _is_absent(value: object) -> bool:
    """Any false value stands for None, as in `progress=verbose and print`."""
    try:
        return not value
    except ValueError:  # An array has no truth value.
        return False


def _ignore(progress: Progress) -> None:
    pass


class _CompileNotifier(numba_events.Listener):  # type: ignore[misc]
    """Reports, once, that numba has started to compile."""

    def __init__(self, run: SolverRun) -> None:
        self._report = run.report

    def on_start(self, event: object) -> None:
        self._report(Progress(COMPILING))
        self._report = _ignore

    def on_end(self, event: object) -> None:
        pass


def _search_of(solver: str | CustomSolver) -> Search:
    if isinstance(solver, str):
        if solver not in SOLVERS:
            raise InputError(f"There is no solver {solver!r}; choose from {', '.join(SOLVERS)}.")
        return cast(Search, importlib.import_module(f"edgemarket.solvers.{solver}").search)
    if not callable(solver):
        raise wrong_type("solver", solver, f"a function, or one of {', '.join(SOLVERS)}")
    return lambda scenario, run: _custom_answer(scenario, solver(scenario))


def _custom_answer(scenario: Scenario, returned: tuple[tuple[float, float], ArrayLike]) -> Answer:
    users, stations = len(scenario.users), len(scenario.stations)
    fix = (
        "A solver must return ((rendering_price, bandwidth_price), assignment), where the "
        f"assignment has {users} station indices, each from 0 to {stations - 1} or -1 for none."
    )
    try:
        (rendering_price, bandwidth_price), chosen = returned
        prices = Prices(float(rendering_price), float(bandwidth_price))
        assignment = np.asarray(chosen, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(fix, code="invalid_answer") from None
    if assignment.shape != (users,) or not np.isin(assignment, range(UNSERVED, stations)).all():
        raise InputError(fix, code="invalid_answer")
    return Answer(prices, assignment.astype(np.int64))


def _result(scenario: Scenario, name: str, answer: Answer, run: SolverRun) -> Result:
    prices = Prices(float(answer.prices.rendering), float(answer.prices.bandwidth))
    best = best_responses(scenario, prices)
    assignment = np.where(best.payment > 0, answer.assignment, UNSERVED)
    served = assignment != UNSERVED
    if run.serve_all and (left_out := int(np.count_nonzero(~served & (best.payment > 0)))):
        raise OperationError(
            f"Solver {name!r} could not serve every user: it left out {left_out}. That is no proof "
            "that it is impossible. Add capacity, raise the price bands, or drop `serve_all=True`.",
            code="cannot_serve_all",
        )
    rendering, bandwidth = best.rendering * served, best.bandwidth * served
    return Result(
        solver=name,
        seed=run.seed,
        prices=prices,
        profit=float(margins(scenario, prices, assignment, rendering, bandwidth).sum()),
        upper_bound=answer.upper_bound,
        user_ids=scenario.users.ids,
        station_ids=scenario.stations.ids,
        assignment=assignment,
        rendering=rendering,
        bandwidth=bandwidth,
        payment=np.minimum(best.payment, scenario.users.budget) * served,
        serve_all=run.serve_all,
        notes=tuple(answer.notes),
        trace=tuple(answer.trace),
        seconds=run.clock.seconds(),
    )
