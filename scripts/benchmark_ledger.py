"""Settle and audit single rounds of relayed bids on anvil, and print a table of the cost.

It fails unless the gas a user in the largest round is within 10% of that in the smallest.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import click
from local_anvil import anvil

from edgemarket import generate, save_scenario

_USERS_A_STATION = 100
_TOLERANCE = 0.10
_HEADER = (
    "| Bids x stations | Served | Gas to relay a bid | Gas to settle one | Largest transaction "
    "| Whole demo | Audit alone |\n|---|---|---|---|---|---|---|"
)


class Run(NamedTuple):
    """What a command printed, and what it took."""

    document: Any
    seconds: float
    processor_seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s ({self.processor_seconds:.0f} s), {self.megabytes:.0f} MB"


def run(*arguments: str) -> Run:
    started = time.perf_counter()
    command = [sys.executable, "-m", "edgemarket", *arguments, "--json"]
    with tempfile.TemporaryFile() as printed, subprocess.Popen(command, stdout=printed) as process:
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"edgemarket {arguments[0]} failed.")
        seconds = time.perf_counter() - started
        printed.seek(0)
        document = json.load(printed)
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return Run(document, seconds, usage.ru_utime + usage.ru_stime, kilobytes / 1024)


def measure(rpc: str, users: int) -> tuple[str, float]:
    """A row of the table, and the round's gas a user."""
    stations = max(1, users // _USERS_A_STATION)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "market.json"
        save_scenario(generate(users, stations, capacity_ratio=0.7), path)
        demo = run("demo", str(path), "--rpc", rpc, "--relay")
    ledger = demo.document["ledger"]
    audit = run("audit", "--rpc", rpc, "--contract", ledger["contract"])

    relay, settle = (sum(ledger["gas"][step]) / users for step in ("bid", "settle"))
    largest = max(ledger["gas"]["bid"] + ledger["gas"]["settle"])
    served = sum(row["station"] is not None for row in demo.document["allocations"])
    figures = " | ".join(f"{figure:,.0f}" for figure in (served, relay, settle, largest))
    return f"| {users:,} x {stations} | {figures} | {demo} | {audit} |", relay + settle


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=click.IntRange(min=1))
def main(sizes: tuple[int, ...]) -> None:
    with anvil() as rpc:
        rows, gas = zip(*(measure(rpc, n) for n in sorted(sizes or (1000, 10_000))), strict=True)
    ratio = gas[-1] / gas[0]
    click.echo("\n".join([_HEADER, *rows, f"\nGas a user, largest over smallest: {ratio:.3f}"]))
    if abs(ratio - 1) > _TOLERANCE:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
