"""Gets a market ready to be served: on a chain of the service's own, or on someone's node."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from edgemarket.chain import development
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Sender, StoppedError
from edgemarket.client.client import Client
from edgemarket.client.entry import whole_seconds
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.contract.standing.version import MAX_PERIOD
from edgemarket.contract.versions import deploy_market, market_at
from edgemarket.files.scenario import load_scenario, save_scenario
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.input_hash import Settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.provider_file import checked_scenario
from edgemarket.service.bots import DEFAULT_BOTS, Bots, city
from edgemarket.service.folder import DataFolder
from edgemarket.solvers.run import WarmStart
from edgemarket.solvers.solve import solve

_log = logging.getLogger(__name__)

DEFAULT_PERIOD = 15

_GAS_MONEY = 10**24
_SILENT_SECONDS = 5.0


class Link:
    """A node whose silence is noticed, and which is asked nothing more once `stop` is set."""

    def __init__(self, node: Node, stop: threading.Event, *, is_remote: bool) -> None:
        self._transport, self._stop, self._is_remote = node.transport, stop, is_remote
        self._answered = time.monotonic()
        self.node = node.over(self._request)

    def _request(self, method: str, params: list[Any]) -> Any:
        if self._stop.is_set():
            raise StoppedError("The service is stopping.")
        reply = self._transport(method, params)
        self._answered = time.monotonic()
        return reply

    @property
    def is_up(self) -> bool:
        return not self._is_remote or time.monotonic() - self._answered < _SILENT_SECONDS


class Wishes(NamedTuple):
    """What the operator asked for. `scenario` is called for each round, so it sees edits."""

    scenario: Callable[[], Scenario | None]
    period: int | None
    bots: int | None
    solver: Settings
    time_limit: float | None


class Setup(NamedTuple):
    folder: DataFolder
    link: Link
    market: StandingMarket
    sender: Sender
    planner: Planner
    scenario: Callable[[], Scenario | None]
    bots: Bots | None


def on_own_chain(node: Node, folder: DataFolder, wishes: Wishes) -> Setup:
    """Deploy and open a market, or go on with the folder's."""
    given = wishes.scenario()
    kept = load_scenario(folder.scenario) if not given and folder.scenario.exists() else None
    scenario = given or kept or city(wishes.bots or 0)
    count = min(DEFAULT_BOTS, len(scenario.users)) if wishes.bots is None else wishes.bots
    _require_users(scenario, count)
    period = whole_seconds("period", wishes.period or DEFAULT_PERIOD, MAX_PERIOD)
    compile_solver(wishes.solver)

    stop = threading.Event()
    link = Link(node, stop, is_remote=False)
    # An EVM in Python is slow, so each call is run only once.
    sender = Sender(link.node, folder.key("provider"), estimates=False, stop=stop)
    if folder.contract is None:
        development.fund(sender, _GAS_MONEY, [], 0)
        folder.claim(node.chain_id, deploy_market(sender, period=period)[0].address)
    market = _standing_market(link.node, str(folder.contract), wishes.period)
    Client(market, sender).open(scenario)
    if given:
        save_scenario(given, folder.scenario)
    wishes = wishes._replace(scenario=lambda: scenario, bots=count)
    return _ready(folder, link, market, sender, wishes)


def on_node(sender: Sender, contract: str, folder: DataFolder, wishes: Wishes) -> Setup:
    """Take over a deployed market. Its terms are left alone, since a change makes bids lapse."""
    link = Link(sender.node, sender.stop, is_remote=True)
    sender = replace(sender, node=link.node)
    market, scenario = _standing_market(link.node, contract, wishes.period), wishes.scenario()
    if market.operator() != sender.address.lower():
        raise InputError(
            f"The key is {sender.address}, and the market's operator is {market.operator()}. Give "
            "the operator's key, or have the provider name this one with `edgemarket operator`.",
            code="not_operator",
        )
    if not (number := market.current_round()):
        raise InputError(
            "The market has no terms yet. Publish them with `edgemarket open SCENARIO`.",
            code="no_round",
        )
    if wishes.bots and (int(market.token, 16) or not link.node.is_development):
        raise InputError("`bots` need a development chain, and a market in its own coin.")
    _require_users(scenario, wishes.bots or 0)
    checked_scenario(market, market.history(number, link.node.head()), scenario)
    folder.claim(link.node.chain_id, market.address)
    compile_solver(wishes.solver)
    return _ready(folder, link, market, sender, wishes)


def _standing_market(node: Node, contract: str, period: int | None) -> StandingMarket:
    market = market_at(node, contract)
    if not isinstance(market, StandingMarket):
        raise InputError(
            f"The market at {market.address} has single rounds, and the service runs a standing "
            "one. Deploy that with `edgemarket deploy --period SECONDS`.",
            code="not_applicable",
        )
    if period not in (None, market.clock.period):
        raise InputError(
            f"The market's period is {market.clock.period} seconds, and cannot change. Leave out "
            "`period`, or start a new market."
        )
    return market


def _require_users(scenario: Scenario | None, bots: int) -> None:
    if bots > (users := len(scenario.users) if scenario else 0):
        raise InputError(
            f"Bots play the scenario's users, and there are {users}. Give fewer `bots`, or a "
            "scenario with more users."
        )


def _ready(
    folder: DataFolder, link: Link, market: StandingMarket, sender: Sender, wishes: Wishes
) -> Setup:
    planner = Planner(market.decimals, wishes.solver, wishes.time_limit)
    if not (wishes.bots and (scenario := wishes.scenario())):
        return Setup(folder, link, market, sender, planner, wishes.scenario, None)
    _log.info("Adding %d simulated users.", wishes.bots)
    bots = Bots(market, scenario, wishes.bots, folder.key)
    bots.arrive()
    return Setup(folder, link, market, sender, planner, lambda: bots.population.scenario, bots)


def compile_solver(settings: Settings) -> None:
    """Solve a small crowded market twice, as two rounds would, so that no round waits for numba."""
    _log.info("Preparing the solver. The first time, compiling it can take a minute or two.")
    scenario = city(0)
    stations = scenario.stations
    crowded = replace(stations, bandwidth_capacity=stations.bandwidth_capacity / 8)
    scenario = replace(scenario, stations=crowded)
    first = solve(scenario, settings.solver, effort=settings.effort)
    start = WarmStart(first.prices, first.assignment)
    solve(scenario, settings.solver, effort=settings.effort, start=start)
