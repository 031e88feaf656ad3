"""Gets a market ready to be served: on a chain of the service's own, or on someone's node."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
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
from edgemarket.service.bots import Bots
from edgemarket.service.city import DEFAULT_BOTS, city
from edgemarket.service.folder import DataFolder
from edgemarket.service.planning import PlannerProcess

_log = logging.getLogger(__name__)

DEFAULT_PERIOD = 15

_GAS_MONEY = 10**24
_SILENT_SECONDS = 5.0


class Link:
    """A node whose silence is noticed, and which is asked nothing more once `stop` is set."""

    def __init__(self, node: Node, stop: threading.Event, *, is_remote: bool) -> None:
        self._transport, self._stop, self._is_remote = node.transport, stop, is_remote
        self._silent_since = math.inf
        self.node = node.over(self._request)

    def _request(self, method: str, params: list[Any]) -> Any:
        if self._stop.is_set():
            raise StoppedError("The service is stopping.")
        self._silent_since = min(self._silent_since, time.monotonic())
        reply = self._transport(method, params)
        self._silent_since = math.inf
        return reply

    @property
    def is_up(self) -> bool:
        return not self._is_remote or time.monotonic() - self._silent_since < _SILENT_SECONDS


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
    bots: Bots | None = None


def on_own_chain(stack: ExitStack, node: Node, folder: DataFolder, wishes: Wishes) -> Setup:
    """Deploy and open a market, or go on with the folder's."""
    given = wishes.scenario()
    kept = load_scenario(folder.scenario) if not given and folder.scenario.exists() else None
    scenario = given or kept or city(wishes.bots or 0)
    count = min(DEFAULT_BOTS, len(scenario.users)) if wishes.bots is None else wishes.bots
    _require_users(scenario, count)
    period = whole_seconds("period", wishes.period or DEFAULT_PERIOD, MAX_PERIOD)
    planner = stack.enter_context(closing(PlannerProcess(18, wishes.solver, wishes.time_limit)))
    planner.wait_until_ready()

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
    return _with_bots(Setup(folder, link, market, sender, planner, lambda: scenario), count)


def on_node(
    stack: ExitStack, sender: Sender, contract: str, folder: DataFolder, wishes: Wishes
) -> Setup:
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
    planner = PlannerProcess(market.decimals, wishes.solver, wishes.time_limit)
    stack.enter_context(closing(planner)).wait_until_ready()
    return _with_bots(Setup(folder, link, market, sender, planner, wishes.scenario), wishes.bots)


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


def _with_bots(setup: Setup, count: int | None) -> Setup:
    if not (count and (scenario := setup.scenario())):
        return setup
    _log.info("Adding %d simulated users.", count)
    bots = Bots(setup.market, scenario, count, setup.folder.key)
    bots.arrive()
    return setup._replace(scenario=lambda: bots.population.scenario, bots=bots)
