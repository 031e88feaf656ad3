"""Measure `edgemarket serve` under a steady load of reads and signed bids.

It starts its own anvil and its own service, both on loopback. Requests leave on a fixed schedule,
and each latency counts from its scheduled time, so a stall cannot hide by slowing the load down.
"""

import asyncio
import gc
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import aiohttp
import click
import numpy as np
from benchmark_standing import city, filled, user_key
from local_anvil import anvil
from prometheus_client.parser import text_string_to_metric_families

import edgemarket
from edgemarket.client.bidding import signed
from edgemarket.client.population import Population
from edgemarket.contract.market import MarketContract

_ROUNDS_ALLOWED = 1000
_DRAIN_SECONDS, _TIMEOUT_SECONDS = 120, 15


@contextmanager
def _service(rpc: str, contract: str, scenario: edgemarket.Scenario, effort: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "market.json"
        nobody = edgemarket.Users([], *np.zeros((5, 0)))
        edgemarket.save_scenario(replace(scenario, users=nobody), file)
        # The whole load comes from one address, and spends many days' gas budget.
        options = f"--port 0 --json --account 0 --rate 100000 --gas-budget {10**12}".split()
        options += ["--rpc", rpc, "--contract", contract, "--effort", effort]
        options += ["--data", f"{folder}/data", str(file)]
        command = [sys.executable, "-m", "edgemarket", "serve", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                text = ""
                for line in process.stdout or ():
                    if (text := text + line).endswith("}\n"):
                        break
                yield json.loads(text)["url"]
            finally:
                process.terminate()


def _signed_bids(market: MarketContract, users: Population, count: int) -> list[bytes]:
    """Users replace their bids in turn, so the number that stand does not change."""
    open_round, bids = market.open_round(), []
    for serial in range(count):
        turn, position = divmod(serial, len(users.rows))
        row = users.rows[position]
        key, order = users.keys[row], users.order(row, _ROUNDS_ALLOWED // (turn + 2))
        message = market.bid_message(open_round, key.address, turn + 1, order)
        bids.append(json.dumps(signed(message, key).to_dict()).encode())
    return bids


class _Load:
    def __init__(self, url: str, session: aiohttp.ClientSession, users: Population) -> None:
        self._url, self._session, self._random = url, session, random.Random(1)
        self._addresses = [key.address for key in users.keys]
        self._stations = users.scenario.stations.ids
        self.latencies: defaultdict[str, list[float]] = defaultdict(list)
        self.failures: Counter[str] = Counter()
        self.acknowledged: list[str] = []
        self.samples: list[dict[str, float]] = []

    async def _monitored(self, path: str) -> str:
        """Ask on a connection of its own, which does not wait behind the load."""
        async with aiohttp.request("GET", self._url + path) as response:
            return await response.text()

    async def metrics(self) -> dict[str, float]:
        families = text_string_to_metric_families(await self._monitored("/metrics"))
        return {sample.name: sample.value for family in families for sample in family.samples}

    def _a_read(self, past_round: int) -> tuple[str, str]:
        choice = self._random.choice
        return choice(
            [
                ("market", "market"),
                ("account", f"accounts/{choice(self._addresses)}?limit=10"),
                ("station", f"stations/{choice(self._stations)}/allocations"),
                ("rounds", choice(["rounds?limit=20", f"rounds/{past_round}?limit=20"])),
            ]
        )

    async def _request(self, due: float, name: str, route: str, body: bytes | None) -> None:
        method, headers = "POST" if body else "GET", {"Content-Type": "application/json"}
        try:
            async with self._session.request(
                method, f"/api/v1/{route}", data=body, headers=headers
            ) as response:
                answer = await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            self.failures[f"{name}: {type(error).__name__}"] += 1
            return
        finally:
            self.latencies[name].append(time.monotonic() - due)
        if not response.ok:
            self.failures[f"{name}: {response.status}"] += 1
        elif body:
            self.acknowledged.append(json.loads(answer)["id"])

    async def run(self, rounds: int, period: int, reads: int, bids: list[bytes]) -> None:
        while not (
            past := json.loads(await self._monitored("/api/v1/market"))["last_finalised_round"]
        ):
            await asyncio.sleep(0.5)
        seconds = rounds * period
        plan: list[tuple[float, str, str, bytes | None]] = [
            *((n / reads, *self._a_read(past), None) for n in range(reads * seconds)),
            *((n * seconds / len(bids), "bid", "bids", bid) for n, bid in enumerate(bids)),
        ]
        plan.sort(key=lambda request: request[0])
        gc.freeze()
        start = time.monotonic()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._sample(start, rounds, period))
            for moment, *request in plan:
                await asyncio.sleep(start + moment - time.monotonic())
                tasks.create_task(self._request(start + moment, *request))  # type: ignore[arg-type]

    async def _sample(self, start: float, rounds: int, period: int) -> None:
        for played in range(rounds + 1):
            await asyncio.sleep(start + played * period - time.monotonic())
            self.samples.append(await self.metrics() | {"load": os.getloadavg()[0]})

    async def drain(self) -> None:
        for _ in range(_DRAIN_SECONDS):
            if (await self.metrics())["edgemarket_queue_messages"]:
                await asyncio.sleep(1)


async def _measure(url: str, users: Population, *plan: Any) -> _Load:
    # The service closes a connection after five idle seconds.
    connector = aiohttp.TCPConnector(limit=100, keepalive_timeout=2)
    timeout = aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS)
    async with aiohttp.ClientSession(url, connector=connector, timeout=timeout) as session:
        load = _Load(url, session, users)
        await load.run(*plan)
        await load.drain()
        return load


def _report(load: _Load, lost: int, seconds: int) -> bool:
    print("| Request | Count | Median | 99th percentile | Slowest |\n|---|--:|--:|--:|--:|")
    everything = [each for latencies in load.latencies.values() for each in latencies]
    for name, latencies in (*sorted(load.latencies.items()), ("all", everything)):
        cells = (f"{1000 * each:,.0f} ms" for each in np.percentile(latencies, [50, 99, 100]))
        print(f"| {name} | {len(latencies):,} | {' | '.join(cells)} |")

    def series(name: str) -> list[float]:
        return [sample[name] for sample in load.samples]

    def increase(name: str) -> float:
        return series(name)[-1] - series(name)[0]

    missed = increase("edgemarket_rounds_missed_total")
    print(
        f"\nRounds: {increase('edgemarket_rounds_settled_total'):.0f} settled, {missed:.0f} missed"
    )
    print(f"Least time to spare: {min(series('edgemarket_settlement_margin_seconds')):.0f} s")
    print(f"Largest gap: {max(series('edgemarket_optimality_gap')):.2%}")
    print(f"Bids: {len(load.acknowledged):,} acknowledged, {lost} not mined exactly once")
    print(f"Longest queue: {max(series('edgemarket_queue_messages')):.0f}")
    print(f"Failed requests: {dict(load.failures) or 'none'}")
    megabytes = (f"{each / 1e6:.0f}" for each in series("process_resident_memory_bytes"))
    print(f"Memory at each round, in MB: {' '.join(megabytes)}")
    print(f"The service's processor use: {increase('process_cpu_seconds_total') / seconds:.0%}")
    print(f"Load average: {np.mean(series('load')):.1f} on {os.cpu_count()} cores")
    return not (missed or lost or load.failures)


@click.command(context_settings={"show_default": True})
@click.option("--users", default=10_000, type=click.IntRange(10, 100_000))
@click.option("--stations", default=1000, type=click.IntRange(1, 4096))
@click.option("--rounds", default=20, type=click.IntRange(1, 200))
@click.option("--period", default=30, type=click.IntRange(2, 600), help="In seconds.")
@click.option("--reads", default=200, type=click.IntRange(1, 2000), help="Reads a second.")
@click.option("--bids", default=20, type=click.IntRange(1, 200), help="Signed bids a second.")
@click.option("--effort", default="quick", help="The solver's effort.")
def main(
    users: int, stations: int, rounds: int, period: int, reads: int, bids: int, effort: str
) -> None:
    """Exits with 1 if a round is missed, a request fails or an acknowledged bid is lost."""
    scenario = city(users, stations)
    population = Population(scenario, [user_key(row) for row in range(users)], 18)
    with anvil() as rpc:
        market = filled(rpc, scenario, _ROUNDS_ALLOWED, period)
        messages = _signed_bids(market, population, bids * rounds * period)
        market.node.request("anvil_removeBlockTimestampInterval")
        first = market.node.head() + 1
        with _service(rpc, market.address, scenario, effort) as url:
            load = asyncio.run(_measure(url, population, rounds, period, reads, messages))
        topics = [market.version.abi.topic("Executed")]
        events = market.events(market.node.head(), first=first, topics=topics)
        mined = Counter(f"0x{event.fields['digest'].hex()}" for event in events)
    lost = sum(mined[each] != 1 for each in load.acknowledged)
    sys.exit(0 if _report(load, lost, rounds * period) else 1)


if __name__ == "__main__":
    main()
