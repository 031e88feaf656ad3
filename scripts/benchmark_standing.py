"""Measure a standing market on anvil: a large round against its period, and a long run.

It starts its own anvil on loopback. Each table is printed in the form that the docs have.
"""

import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace

import click
import numpy as np
from eth_account import Account
from local_anvil import anvil

import edgemarket
from edgemarket.chain import development
from edgemarket.chain.connection import open_node
from edgemarket.chain.keys import Key, development_key
from edgemarket.chain.sender import Sender
from edgemarket.client.bidding import signed
from edgemarket.client.demo import deposit_many
from edgemarket.client.population import Population
from edgemarket.client.relayer import relay
from edgemarket.contract.market import MarketContract
from edgemarket.contract.messages import Message
from edgemarket.contract.versions import market_at

_PERIOD = 60
_WINDOW = 20  # A round's time is the median of so many, around the one named.


def city(users: int, stations: int) -> edgemarket.Scenario:
    """Stations and users spread over a square, with about eight stations in reach of each user."""
    plain = edgemarket.generate(users, stations, capacity_ratio=0.7, seed=1)
    draw, side = np.random.default_rng(1).random, np.sqrt(stations * np.pi / 8) / 111.2

    def places(count: int) -> dict[str, object]:
        return {"latitude": side * draw(count), "longitude": side * draw(count)}

    sites = replace(plain.stations, **places(stations), radius_km=np.ones(stations))  # type: ignore[arg-type]
    people = replace(plain.users, **places(users), rendering_costs=(), bandwidth_costs=())  # type: ignore[arg-type]
    market = replace(plain.market, rendering_cost_per_km=3, bandwidth_cost_per_km=1.5)
    bands = {f"{name}_price_band": band for name, band in plain.bands._asdict().items()}
    return edgemarket.Scenario(replace(market, **bands), sites, people)


def user_key(row: int) -> Key:
    key: Key = Account.from_key((row + 1).to_bytes(32))
    return key


def filled(
    url: str, scenario: edgemarket.Scenario, rounds: int, period: int = _PERIOD
) -> MarketContract:
    """A market in which each user has a standing bid. The provider's file knows none of them."""
    sender = Sender(open_node(url), development_key(0), estimates=False)
    sender.node.request("anvil_setBalance", sender.address, hex(10**30))
    sender.node.request("anvil_setBlockTimestampInterval", 0)
    provider = edgemarket.deploy(url, account=sender.signer, period=period)
    provider.open(scenario)
    market = market_at(sender.node, provider.address)
    users = Population(scenario, [user_key(row) for row in range(len(scenario.users))], 18)
    orders = {users.keys[row]: users.order(row, rounds) for row in users.rows}
    deposit_many(market, sender, {key.address: order.locks for key, order in orders.items()})
    open_round = market.open_round()
    messages: dict[int | str, Message] = {
        key.address: signed(market.bid_message(open_round, key.address, 0, order), key)
        for key, order in orders.items()
    }
    assert relay(market, sender, open_round.number, messages).placed == len(orders)
    return market


def _close(market: MarketContract) -> None:
    development.set_clock(market.node, market.bidding_round()[1].terms.bidding_deadline)


def _megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


@click.group(help=__doc__)
def main() -> None:
    edgemarket.solve(edgemarket.generate(30, 3, capacity_ratio=0.5))  # This compiles the solver.


@main.command()
@click.option("--users", default=10_000)
@click.option("--stations", default=1_000)
def large(users: int, stations: int) -> None:
    """Time three rounds from close to finalisation. The oracle starts with the first of them."""
    scenario = city(users, stations)
    with anvil() as url:
        market = filled(url, scenario, 3)
        oracle = edgemarket.connect(url, market.address, account=development_key(0))
        click.echo("| Round | Served | Transactions | Gas a served user | Solving | In all |")
        click.echo("|---|--:|--:|--:|--:|--:|")
        for _ in range(3):
            _close(market)
            started = time.perf_counter()
            result = oracle.settle(scenario, poll=0.05)
            seconds, gas = time.perf_counter() - started, result.gas["settle"]
            cells = (result.round, result.served, len(gas), sum(gas) // result.served)
            counts = " | ".join(f"{cell:,}" for cell in cells)
            click.echo(f"| {counts} | {result.seconds:.1f} s | {seconds:.1f} s |")
            if seconds > _PERIOD:
                raise click.ClickException(f"The round took longer than its {_PERIOD} s.")


@main.command()
@click.option("--users", default=20)
@click.option("--rounds", default=2_000, type=click.IntRange(min=100))
def long(users: int, rounds: int) -> None:
    """Compare a running oracle's last rounds with its first, and audits of a quarter and of all.

    A second, new market takes turns with the old one at the end, so that both meet the same load.
    """
    scenario = city(users, 4)
    with anvil() as url, anvil() as other_url:
        old, new = (_player(each, scenario, rounds) for each in (url, other_url))
        old_seconds, new_seconds, memory, audits = [], [], [], {}
        for number in range(1, rounds + 1):
            seconds, address = next(old)
            old_seconds.append(seconds)
            memory.append(_megabytes())
            if number > rounds - _WINDOW:
                new_seconds.append(next(new)[0])
            if number in (rounds // 4, rounds):
                audits[number] = _audit_seconds(url, address)
    early, late = statistics.median(new_seconds), statistics.median(old_seconds[-_WINDOW:])
    click.echo(f"| | Round 10 | Round {rounds:,} | Ratio |\n|---|--:|--:|--:|")
    times = f"{1000 * early:.0f} ms | {1000 * late:.0f} ms | {late / early:.2f}"
    click.echo(f"| The oracle's processor time | {times} |")
    peaks = f"{memory[9]:.0f} MB | {memory[-1]:.0f} MB | {memory[-1] / memory[9]:.2f}"
    click.echo(f"| Its peak memory | {peaks} |")
    for number, taken in audits.items():
        click.echo(
            f"Audit of {number:,} rounds: {taken:.1f} s, {1000 * taken / number:.1f} ms a round"
        )
    if max(late / early, memory[-1] / memory[9]) > 1.2:
        raise click.ClickException("The oracle has grown by more than a fifth.")


def _player(url: str, scenario: edgemarket.Scenario, rounds: int) -> Iterator[tuple[float, str]]:
    """Settle round after round of a new market. Yield each one's processor time and the address."""
    market = filled(url, scenario, rounds)
    oracle = edgemarket.connect(url, market.address, account=development_key(0))
    while True:
        _close(market)
        started = time.process_time()
        # The certified solver's fixed cost would hide any growth in the rest of the oracle.
        assert oracle.settle(scenario, solver="gsrap", poll=0.01).served
        yield time.process_time() - started, market.address


def _audit_seconds(url: str, contract: str) -> float:
    """The processor time of a whole audit, in a process of its own."""
    program = (
        "import sys, time; from edgemarket import audit; started = time.process_time(); "
        "assert audit(*sys.argv[1:]).verdict == 'passed'; print(time.process_time() - started)"
    )
    return float(subprocess.check_output([sys.executable, "-c", program, url, contract]))


if __name__ == "__main__":
    main()
