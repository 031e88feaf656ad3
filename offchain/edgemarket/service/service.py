"""The parts of a running service, the threads that drive them, and its health."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edgemarket.contract.history import History
from edgemarket.contract.records import Phase
from edgemarket.model.errors import EdgemarketError
from edgemarket.oracle.runner import Oracle
from edgemarket.service import limits, schemas
from edgemarket.service.audits import Audits
from edgemarket.service.index import Index
from edgemarket.service.intake import Intake
from edgemarket.service.metrics import Metrics
from edgemarket.service.queue import MessageQueue
from edgemarket.service.quotes import Quotes
from edgemarket.service.relayer import Relayer
from edgemarket.service.setup import Setup
from edgemarket.service.views import Views
from edgemarket.service.wallets import TrialAccounts, wallet_chain
from edgemarket.service.watcher import Indexer, Watcher

_log = logging.getLogger(__name__)

_LONGEST_PAUSE, _STOP_SECONDS, _STALE_SECONDS = 5.0, 5.0, 600
_FAILURES_REPORTED = 3
_SOLVER_SHARE = 1 / 3  # Sending a settlement takes longer while requests are being answered.
_PROBLEMS = {
    "node_unavailable": "The blockchain node is not answering.",
    "node_behind": "The node's latest block is over ten minutes old.",
    "not_operator": "The service's key is no longer the market's operator.",
    "low_gas_money": "The operator is short of gas money, so bids are not relayed.",
    "round_missed": "The last round became void, although it had buyers.",
    "index_behind": "The index has not caught up with the chain.",
    "task_failing": "A background task keeps failing; the service's log says why.",
}


class Service:
    """`offers_wallets` turns on /rpc and trial accounts, if the chain is a development one."""

    def __init__(
        self,
        setup: Setup,
        queue: MessageQueue,
        index: Index,
        budgets: limits.GasBudgets,
        *,
        offers_wallets: bool,
    ) -> None:
        market, self._setup = setup.market, setup
        self.market, self.queue, self.index, self.metrics = market, queue, index, Metrics()
        self.watcher = watcher = Watcher(market, setup.sender.address)
        self.indexer = indexer = Indexer(market, index, self._count_round)
        self.intake, self.audits = Intake(market, queue, watcher, budgets), Audits(market)
        takes_permits = self.intake.token_domain is not None
        self.quotes = Quotes(market, watcher, indexer, queue, takes_permits=takes_permits)
        self.offers_rpc = offers_wallets and market.node.is_development
        has_trials = self.offers_rpc and not int(market.token, 16)
        self.trials = TrialAccounts(market, setup.folder) if has_trials else None
        offers = {
            "trial_accounts": has_trials,
            "deposits_by_signature": takes_permits,
            "wallet_chain": wallet_chain(market.node) if self.offers_rpc else None,
        }
        self.views = Views(market, watcher, indexer, index, queue, offers)

        self._stop, self._failures = setup.sender.stop, dict[str, int]()
        self._first_round = watcher.snapshot.open_round.number
        self._without_buyers: set[int] = set()
        self._has_missed = False
        self._add_gauges()

    def _add_gauges(self) -> None:
        gauge, watcher = self.metrics.gauge, self.watcher
        gauge("queue_messages", "Messages not yet mined or refused.", lambda: len(self.queue))
        gauge("relay_gas", "Gas charged for relaying in the last 24 hours.", self.queue.gas_used)
        gauge("gas_money_coins", "The operator's coin.", lambda: watcher.snapshot.gas_money / 1e18)
        gauge("reserve_coins", "Coin kept for settling.", lambda: watcher.snapshot.reserve / 1e18)
        gauge("standing_bids", "Bids in the open round.", lambda: watcher.snapshot.bids)
        gauge("node_up", "1 while the node answers.", lambda: self.is_node_up)

    @property
    def is_node_up(self) -> bool:
        return self._setup.link.is_up

    def is_settlement_late(self) -> bool:
        """Whether the closed round still waits to be settled, with half of its time gone."""
        snapshot = self.watcher.snapshot
        closed, now = snapshot.closed, snapshot.open_round.now
        if not (closed and closed.bid_count and closed.phase == Phase.SETTLING):
            return False
        is_needed = snapshot.open_round.number - 1 not in self._without_buyers
        return is_needed and 2 * (closed.terms.settlement_deadline - now) <= self.market.clock.lead

    def health(self) -> schemas.Health:
        snapshot = self.watcher.snapshot
        age = snapshot.open_round.now - snapshot.block.timestamp
        found = {
            "node_unavailable": not self.is_node_up,
            "node_behind": age > _STALE_SECONDS and not self.market.node.is_development,
            "not_operator": snapshot.operator != self._setup.sender.address,
            "low_gas_money": snapshot.gas_money <= 2 * snapshot.reserve,
            "round_missed": self._has_missed,
            "index_behind": self.indexer.done < snapshot.last_over - 2,
            "task_failing": max([0, *self._failures.values()]) >= _FAILURES_REPORTED,
        }
        problems = [schemas.Problem(code=c, message=_PROBLEMS[c]) for c in found if found[c]]
        return schemas.Health(
            status="failing" if problems else "ok",
            problems=problems,
            block=snapshot.block.number,
            round=snapshot.open_round.number,
            indexed_round=self.indexer.done,
            queue=len(self.queue),
        )

    @contextmanager
    def running(self, poll: float | None) -> Iterator[None]:
        """Run the background tasks, which look at the chain every `poll` seconds."""
        setup, watcher = self._setup, self.watcher
        poll = poll or min(2.0, max(0.2, self.market.clock.lead / 40))
        relayer = Relayer(self.market, setup.sender, self.queue, watcher)
        oracle = Oracle(self.market, setup.sender, setup.planner, setup.scenario, poll=poll)
        oracle.solver_share = _SOLVER_SHARE
        tasks: dict[str, tuple[Callable[[], object], float]] = {
            "watcher": (watcher.refresh, poll),
            "indexer": (lambda: self.indexer.catch_up(watcher.snapshot), poll / 2),
            "relayer": (relayer.step, poll),
            "oracle": (lambda: self._settle(oracle), poll),
            "cleaner": (self.queue.forget_old, 3600),
        }
        if bots := setup.bots:
            tasks["bots"] = lambda: bots.step(watcher.snapshot.last_over + 1), poll
        self._failures = dict.fromkeys(tasks, 0)
        threads = [
            threading.Thread(target=self._repeat, args=(name, *task), name=name, daemon=True)
            for name, task in tasks.items()
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            due = time.monotonic() + _STOP_SECONDS
            for thread in threads:  # One that waits for a lost node holds nothing unsaved.
                thread.join(max(0, due - time.monotonic()))

    def _repeat(self, name: str, step: Callable[[], object], pause: float) -> None:
        """Run a step until the service stops. One that returns True is run again at once."""
        while not self._stop.is_set():
            try:
                wait, self._failures[name] = 0 if step() is True else pause, 0
            except Exception as error:
                if self._stop.is_set():
                    return
                self._failures[name] += 1
                cause = error if isinstance(error, EdgemarketError) else repr(error)
                _log.error("The %s failed, and will try again: %s", name, cause)
                wait = min(pause * 2 ** min(self._failures[name], 8), _LONGEST_PAUSE)
            self._stop.wait(wait)

    def _settle(self, oracle: Oracle) -> None:
        for settled in oracle.watch(lambda settled: settled):
            history, result = settled.history, settled.solved
            if not settled.is_final:
                self._without_buyers.add(history.number)
            deadline = history.state.terms.settlement_deadline
            self.metrics.margin.set(deadline - self.watcher.snapshot.open_round.now)
            if result and result.gap is not None:
                self.metrics.gap.set(result.gap)

    def _count_round(self, history: History) -> None:
        if history.number >= self._first_round:
            is_final = history.state.phase == Phase.FINALISED
            had_buyers = bool(history.bids) and history.number not in self._without_buyers
            self._without_buyers.discard(history.number)
            self._has_missed = had_buyers and not is_final
            self.metrics.settled.inc(is_final)
            self.metrics.missed.inc(self._has_missed)
