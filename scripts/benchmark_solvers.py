"""Run GSRAP, the certified solver, HiGHS and CP-SAT side by side, and write the docs' tables.

    make benchmark                                    both tables (about 15 minutes)
    python scripts/benchmark_solvers.py scale         print one table
    python scripts/benchmark_solvers.py peers --factor 3 --only paper-scarce
    python scripts/benchmark_solvers.py peers market.json     add scenario files to the table

Every solver runs in a process of its own: that measures its memory, and the two peers' packages
cannot be loaded together.
"""

import argparse
import multiprocessing
import re
import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import milp_peers
from reference_markets import REFERENCE_MARKETS

import edgemarket
from edgemarket import Result, Scenario, generate

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "solver.md"

Maker = Callable[[], Scenario]
Returned = TypeVar("Returned")

GENERATED: dict[str, Maker] = {
    "generated, ratio 1.1": partial(generate, seed=11, capacity_ratio=1.1),
    "generated, ratio 0.7": partial(generate, seed=12, capacity_ratio=0.7),
    "generated, reach 5": partial(generate, 200, 25, seed=13, reach=5, capacity_ratio=0.8),
}
LARGE: dict[str, Maker] = {
    "1,000 x 100, all in reach": partial(generate, 1000, 100, capacity_ratio=0.5),
    "10,000 x 100, all in reach": partial(generate, 10_000, 100, capacity_ratio=0.5),
    "1,000 x 30, 20 in reach": partial(generate, 1000, 30, reach=20, capacity_ratio=0.5),
    "10,000 x 100, 20 in reach": partial(generate, 10_000, 100, reach=20, capacity_ratio=0.5),
    "100,000 x 1,000, 20 in reach": partial(generate, 100_000, 1000, reach=20, capacity_ratio=0.5),
}


def in_new_process(function: Callable[..., Returned], *arguments: Any) -> Returned:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def solve_and_measure(make: Maker, solver: str) -> tuple[Result, float]:
    """The result, and the process's peak memory in MB."""
    result = edgemarket.solve(make(), solver)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (2**20 if sys.platform == "darwin" else 2**10)


def peers_table(markets: dict[str, Maker], factor: float) -> Iterator[list[str]]:
    yield ["market", "size", "certified", "seconds", "bound", "gap", "GSRAP", "HiGHS", "CP-SAT"]
    for name, make in markets.items():
        ours, _ = in_new_process(solve_and_measure, make, "certified")
        others = [in_new_process(solve_and_measure, make, "gsrap")[0].profit]
        for peer in (milp_peers.highs, milp_peers.cp_sat):
            others.append(in_new_process(peer, make(), ours.prices, factor * ours.seconds))
        yield [
            name,
            f"{len(ours.user_ids):,} x {len(ours.station_ids)}",
            f"{ours.profit:,.2f}",
            f"{ours.seconds:.1f}",
            f"{ours.upper_bound:,.2f}",
            f"{ours.gap:.3%}",
            *(f"{profit / ours.profit - 1:+z.3%}" for profit in others),
        ]


def scale_table(markets: dict[str, Maker]) -> Iterator[list[str]]:
    yield ["market", "proven gap", "seconds", "peak memory"]
    for name, make in markets.items():
        result, megabytes = in_new_process(solve_and_measure, make, "certified")
        yield [name, f"{result.gap:.2%}", f"{result.seconds:.1f}", f"{megabytes:,.0f} MB"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", nargs="?", choices=["peers", "scale"], help="default: both")
    parser.add_argument("files", nargs="*", type=Path, help="more scenario files for that table")
    parser.add_argument("--only", metavar="TEXT", default="", help="markets with this in the name")
    parser.add_argument("--factor", type=float, default=30, help="the peers' time over ours")
    parser.add_argument("--write", action="store_true", help="rewrite the tables in the docs")
    options = parser.parse_args()
    if options.write and (options.files or options.only):
        parser.error("--write records the standard markets, so it takes no files and no --only")

    def selected(markets: dict[str, Maker]) -> dict[str, Maker]:
        files = {str(path): partial(edgemarket.load_scenario, path) for path in options.files}
        return {name: make for name, make in markets.items() if options.only in name} | files

    in_new_process(
        solve_and_measure, partial(generate, capacity_ratio=0.5), "certified"
    )  # compile, if need be
    tables = {
        "scale": scale_table(selected(LARGE)),
        "peers": peers_table(selected(REFERENCE_MARKETS | GENERATED), options.factor),
    }
    for name in [options.table] if options.table else tables:
        lines = []
        for row in tables[name]:
            lines.append(f"| {' | '.join(row)} |")
            if len(lines) == 1:
                lines[0] += "\n|---|" + "--:|" * (len(row) - 1)
            print(lines[-1], flush=True)
        if options.write:
            place = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
            PAGE.write_text(place.sub("\n".join(lines) + "\n", PAGE.read_text(), count=1))


if __name__ == "__main__":
    main()
