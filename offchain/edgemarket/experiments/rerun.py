"""Run every study on all cores, then write the figures, the verdicts and the page."""

import multiprocessing
import os
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from importlib import resources
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

import jinja2

from edgemarket import __version__
from edgemarket.experiments.claims import Judgement, judge
from edgemarket.experiments.figures import CHARTS, write_figure
from edgemarket.experiments.plan import CAPACITY_RATIOS, FULL, ExperimentPlan
from edgemarket.experiments.studies import compile_solvers, jobs
from edgemarket.experiments.table import Measurements
from edgemarket.files.atomic import write_whole
from edgemarket.model.errors import InputError, OperationError

Value = TypeVar("Value")
Report = Callable[[str, int, int], None]  # what is being done, jobs finished, jobs in all

PAGE = "index.html"
_MAX_WORKERS = 8  # each compiles or loads the solvers for itself


def rerun(plan: ExperimentPlan, folder: Path, report: Report) -> list[Judgement]:
    """Write all the figures and the page into a folder, and return the verdicts."""
    _require_writable(folder)
    with _workers() as pool:
        studies = _measure(pool, plan, report)
        drawings = [partial(write_figure, chart, studies[chart.study], folder) for chart in CHARTS]
        _run(pool, drawings, "Drawing", report)
    judgements = judge(studies)
    write_whole(folder / PAGE, _page(plan, judgements))
    return judgements


def _require_writable(folder: Path) -> None:
    """Check that the folder is writable before spending minutes on solving."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        fix = "Give a folder that can be written to."
        raise InputError(
            f"Cannot write into {folder}: {error.strerror}. {fix}", code="unwritable_file"
        ) from None


@contextmanager
def _workers() -> Iterator[Executor]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ProcessPoolExecutor(
        min(cores or 1, _MAX_WORKERS),
        multiprocessing.get_context("spawn"),
        # Ctrl-C reaches the workers too; only the parent should act on it.
        initializer=partial(signal.signal, signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield pool
    except BrokenProcessPool:
        raise OperationError(
            "A worker process died. Free some memory, and run again.", code="worker_died"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _measure(pool: Executor, plan: ExperimentPlan, report: Report) -> dict[str, Measurements]:
    studies = jobs(plan)
    # One worker compiles the certified solver, while the others start on jobs that do not need it.
    pool.submit(compile_solvers)
    done = iter(_run(pool, list(chain(*studies.values())), "Solving markets", report))
    return {name: Measurements(chain(*islice(done, len(study)))) for name, study in studies.items()}


def _run(
    pool: Executor, tasks: Sequence[Callable[[], Value]], stage: str, report: Report
) -> list[Value]:
    results = []
    report(stage, 0, len(tasks))
    for future in [pool.submit(task) for task in tasks]:
        results.append(future.result())
        report(stage, len(results), len(tasks))
    return results


def _page(plan: ExperimentPlan, judgements: Sequence[Judgement]) -> str:
    source = (resources.files(__package__) / "page.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(source).render(
        plan=plan,
        quick=plan != FULL,
        judgements=judgements,
        charts=CHARTS,
        ratios=CAPACITY_RATIOS,
        version=__version__,
    )
