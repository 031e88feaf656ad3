"""Measure the certified solver, and write the tables in docs/solver.md.

    make benchmark                                     all but `million` (about 40 minutes)
    python scripts/benchmark_solvers.py million        a million users (about 4 minutes, 3 GB)
    python scripts/benchmark_solvers.py efforts scale  print some tables
    python scripts/benchmark_solvers.py peers --only starved --size 200 20 --peer-seeds 3
    python scripts/benchmark_solvers.py peers --files market.json

Times are processor time, summed over threads. Every measurement runs in a new process: that gives
its peak memory, and the two peers' packages cannot be loaded together.
"""

import argparse
import multiprocessing
import os
import re
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple, TypeVar

import milp_peers
from brute_force import BruteForce, tiny_market
from reference_markets import REFERENCE_MARKETS, with_changed_bids

from edgemarket import Result, Scenario, generate, load_scenario, solve
from edgemarket.model.families import FAMILIES, family_market
from edgemarket.solvers.warm_start import count_moves

PAGE = Path(__file__).resolve().parents[1] / "docs" / "solver.md"

Maker = Callable[[], Scenario]
Rows = Iterator[list[str]]
Returned = TypeVar("Returned")


def half_capacity(users: int, stations: int, reach: int | None) -> tuple[str, Maker]:
    name = f"{users:,} x {stations:,}, {reach or 'all'} in reach"
    return name, partial(generate, users, stations, reach=reach, capacity_ratio=0.5)


SEEDS = (1, 2, 3)
SIZES = dict(
    half_capacity(*size) for size in [(100, 10, None), (1000, 30, None), (10_000, 1000, 8)]
)
LARGE = dict([half_capacity(100_000, 1000, 20)])
MILLION = dict([half_capacity(1_000_000, 10_000, 19)])
THOROUGH: dict[str, Maker] = {
    "paper-scarce, 100 x 10": REFERENCE_MARKETS["paper-scarce"],
    "few-users, 20 x 15": partial(family_market, "few-users", 20, 15, 1),
}
TINY_SEEDS = range(1000, 1040)


class Measured(NamedTuple):
    """A result, with the processor time that it took and the process's peak memory."""

    result: Result
    seconds: float
    megabytes: float


def in_new_process(function: Callable[..., Returned], *arguments: Any, **settings: Any) -> Returned:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments, **settings).result()


def load_kernels() -> None:
    """Solve little markets that use every kernel, so that no measurement includes loading."""
    solve(family_market("few-users", 14, 5), effort="quick")
    solve(family_market("few-users", 4, 2))


def measure(scenario: Scenario, **settings: Any) -> Measured:
    _ = scenario.reach  # It is built at first use, and belongs to the input.
    began = time.process_time()
    result = solve(scenario, **settings)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Measured(result, seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


def measure_each(makers: list[Maker], *settings: dict[str, Any]) -> list[Measured]:
    load_kernels()
    return [measure(make(), **each) for make in makers for each in settings]


def relative(profit: float, ours: Result) -> float:
    return profit / ours.profit - 1


def peers_table(options: argparse.Namespace) -> Rows:
    yield ["family", "seconds", "gap", "worst gap", "GSRAP", "HiGHS", "CP-SAT"]
    users, stations = options.size
    families: dict[str, list[Maker]] = {
        name: [partial(family_market, name, users, stations, seed) for seed in SEEDS]
        for name in FAMILIES
    }
    files: dict[str, list[Maker]] = {
        str(path): [partial(load_scenario, path)] for path in options.files
    }
    for name, makers in (files or selected(families, options)).items():
        runs = in_new_process(measure_each, makers, {}, {"solver": "gsrap"})
        ours, paper = runs[::2], runs[1::2]
        gaps = [run.result.gap or 0.0 for run in ours]
        gsrap = max(relative(b.result.profit, a.result) for a, b in zip(ours, paper, strict=True))
        contests = list(zip(makers, ours, strict=True))[: options.peer_seeds]
        with ThreadPoolExecutor() as both:
            challenge = partial(best_of_peer, contests, options.factor)
            gains = [gsrap, *both.map(challenge, (milp_peers.highs, milp_peers.cp_sat))]
        yield [
            name,
            f"{mean(run.seconds for run in ours):.1f}",
            f"{mean(gaps):.2%}",
            f"{max(gaps):.2%}",
            *(f"{gain:+z.3%}" for gain in gains),
        ]


def best_of_peer(
    contests: list[tuple[Maker, Measured]], factor: float, peer: Callable[..., float]
) -> float:
    """The most that a peer gains on any of the markets, given our prices."""
    return max(
        relative(in_new_process(peer, make(), ours.prices, factor * seconds), ours)
        for make, (ours, seconds, _) in contests
    )


def two_rounds(make: Maker) -> list[Measured]:
    """The first round, and then the second: fresh, quick, and started from the first."""
    load_kernels()
    first = measure(make())
    changed = with_changed_bids(make(), 0.05, seed=0)
    settings: list[dict[str, Any]] = [{}, {"effort": "quick"}, {"start": first.result}]
    return [first, *(measure(changed, **each) for each in settings)]


def efforts_table(options: argparse.Namespace) -> Rows:
    yield ["market", "solve", "seconds", "profit", "gap", "users moved"]
    for name, make in selected(SIZES, options).items():
        first, *runs = in_new_process(two_rounds, make)
        for label, (result, seconds, _) in zip(("normal", "quick", "warm"), runs, strict=True):
            moved, both = count_moves(first.result.assignment, result.assignment)
            is_first = result is runs[0].result
            change = relative(result.profit, runs[0].result)
            profit = f"{result.profit:,.2f}" if is_first else f"{change:+z.3%}"
            figures = f"{seconds:.2f}", profit, f"{result.gap:.2%}", f"{moved / both:.0%}"
            yield [name if is_first else "", label, *figures]


def thorough_table(options: argparse.Namespace) -> Rows:
    yield ["market", "normal gap", "seconds", "thorough gap", "seconds"]
    for name, make in selected(THOROUGH, options).items():
        row = [name]
        for result, seconds, _ in in_new_process(measure_each, [make], {}, {"effort": "thorough"}):
            row += [f"{result.gap:.3%}", f"{seconds:.1f}"]
        yield row


def tiny_table(options: argparse.Namespace) -> Rows:
    yield ["markets", "mean seconds", "worst shortfall", "worst proven gap", "bounds broken"]
    runs = in_new_process(measure_each, [partial(tiny_market, seed) for seed in TINY_SEEDS], {})
    shortfall, broken = 0.0, 0
    for seed, (result, _, _) in zip(TINY_SEEDS, runs, strict=True):
        best = BruteForce(tiny_market(seed)).best(points=8, starts=1, zooms=6)
        shortfall = max(shortfall, 1 - result.profit / best if best > 0 else 0.0)
        broken += best > (result.upper_bound or 0.0)
    gap = max(run.result.gap or 0.0 for run in runs if run.result.profit > 0)
    seconds = mean(run.seconds for run in runs)
    yield [str(len(runs)), f"{seconds:.2f}", f"{shortfall:.4%}", f"{gap:.4%}", str(broken)]


def scale_table(markets: dict[str, Maker], options: argparse.Namespace) -> Rows:
    yield ["market", "gap", "seconds", "peak memory"]
    for name, make in selected(markets, options).items():
        [(result, seconds, megabytes)] = in_new_process(measure_each, [make], {})
        yield [name, f"{result.gap:.2%}", f"{seconds:.0f}", f"{megabytes:,.0f} MB"]


def selected(markets: dict[str, Returned], options: argparse.Namespace) -> dict[str, Returned]:
    return {name: make for name, make in markets.items() if options.only in name}


TABLES: dict[str, Callable[[argparse.Namespace], Rows]] = {
    "peers": peers_table,
    "tiny": tiny_table,
    "efforts": efforts_table,
    "thorough": thorough_table,
    "scale": partial(scale_table, LARGE),
    "million": partial(scale_table, MILLION),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--write", action="store_true", help="rewrite the tables in the docs")
    parser.add_argument("--only", metavar="TEXT", default="", help="markets with this in the name")
    peers = parser.add_argument_group("the peers table")
    peers.add_argument("--files", nargs="+", type=Path, default=[], help="instead of the families")
    peers.add_argument("--size", nargs=2, type=int, default=[100, 10], help="users and stations")
    peers.add_argument("--peer-seeds", type=int, default=2, choices=SEEDS, help="how many they get")
    peers.add_argument("--factor", type=float, default=30, help="the peers' time over ours")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"there is no table {min(unknown)!r}; choose from {', '.join(TABLES)}")
    standard = parser.parse_args(["--write", *options.tables])
    if options.write and options != standard:
        parser.error("--write records the standard markets, so it takes no other option")

    # On a busy machine, BLAS threads that wait for each other would count as processor time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    in_new_process(load_kernels)  # This compiles them, if need be.
    for name in options.tables or [name for name in TABLES if name != "million"]:
        lines = []
        for row in TABLES[name](options):
            lines.append(f"| {' | '.join(row)} |")
            if len(lines) == 1:
                lines[0] += "\n|---|" + "--:|" * (len(row) - 1)
            print(lines[-1], flush=True)
        if options.write:
            place = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
            PAGE.write_text(place.sub("\n".join(lines) + "\n", PAGE.read_text(), count=1))


if __name__ == "__main__":
    main()
