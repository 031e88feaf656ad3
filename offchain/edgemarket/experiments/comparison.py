"""Several solvers on one scenario, each with several seeds."""

import io
import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from edgemarket.files.atomic import write_whole
from edgemarket.model.errors import OperationError
from edgemarket.model.scenario import Scenario
from edgemarket.reports.comparison import SolverTrial, best_bound
from edgemarket.solvers.run import COMPILING, Progress
from edgemarket.solvers.solve import solve


def run_trials(
    scenario: Scenario,
    solvers: Sequence[str],
    seeds: Sequence[int],
    progress: Callable[[Progress], None],
    stop: threading.Event,
    **settings: Any,
) -> Iterator[SolverTrial]:
    """Run one trial at a time, so that their times are comparable. `settings` go to `solve`.

    Once `stop` is set, the trial under way is dropped, because it was cut short.
    """
    for seed, solver in product(seeds, solvers):

        def report(step: Progress, label: str = f"{solver}, seed {seed}") -> None:
            progress(step if step.stage == COMPILING else step._replace(stage=label))

        report(Progress(""))
        try:
            result = solve(scenario, solver, seed=seed, progress=report, stop=stop, **settings)
        except OperationError as error:
            if error.code != "cannot_serve_all":
                raise
            trial = SolverTrial(solver, seed)
        else:
            figures = result.profit, result.upper_bound, result.served, *result.prices
            trial = SolverTrial(solver, seed, *figures, result.seconds)
        if stop.is_set():
            return
        yield trial


def write_plot(path: Path, scenario: Scenario, trials: Sequence[SolverTrial]) -> None:
    """Plot each trial's profit and time, in the format that the file's suffix names."""
    import matplotlib.style
    from matplotlib.figure import Figure

    from edgemarket.experiments.drawing import SERIES
    from edgemarket.experiments.figures import STYLE

    solvers = list(dict.fromkeys(trial.solver for trial in trials))
    money = f" ({scenario.market.currency})" if scenario.market.currency else ""
    with matplotlib.style.context(["default", STYLE, {"text.parse_math": False}]):
        figure = Figure((9, 1.8 + 0.45 * len(solvers)), layout="constrained")
        profits, times = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        for row, solver in enumerate(solvers):
            own = [each for each in trials if each.solver == solver and each.profit is not None]
            # Each seed has its own height, so that equal answers do not hide one another.
            heights = [row + 0.5 * ((n + 0.5) / len(own) - 0.5) for n in range(len(own))]
            for axes, field in ((profits, "profit"), (times, "seconds")):
                values = [getattr(each, field) for each in own]
                axes.plot(values, heights, "o", color=SERIES[solver]["color"], alpha=0.8)
                axes.grid(visible=True, axis="x", color="0.9")
        if (bound := best_bound(trials)) is not None:
            profits.axvline(bound, **SERIES["bound"])
            figure.legend(loc="outside lower center", frameon=False)
        profits.set_yticks(range(len(solvers)), [SERIES[solver]["label"] for solver in solvers])
        profits.set(xlabel=f"Provider's profit{money}", ylim=(len(solvers) - 0.5, -0.5))
        times.set(xlabel="Seconds")
        times.set_xlim(left=0)
        size = f"{len(scenario.users):,} users and {len(scenario.stations):,} stations"
        figure.suptitle(f"Solvers on {size}, with a point for each seed", fontweight="bold")
        picture = io.BytesIO()
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    write_whole(path, picture.getvalue())
