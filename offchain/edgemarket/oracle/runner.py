"""Takes rounds from closed to final. Nothing is kept on disk: each step follows from the ledger."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from edgemarket.chain.batches import Batcher
from edgemarket.chain.calls import Call, RevertedError
from edgemarket.chain.fees import in_coins
from edgemarket.chain.journal import naming_transactions
from edgemarket.chain.node import RpcError
from edgemarket.chain.pending import RefusedError, ReplacedError
from edgemarket.chain.sender import Receipt, Sender, StoppedError
from edgemarket.contract.history import History, IncompleteLogsError
from edgemarket.contract.market import Chunk, MarketContract
from edgemarket.contract.records import Allocation, Phase, Round, Settlement
from edgemarket.contract.reverts import format_time, wrong_phase
from edgemarket.model.errors import EdgemarketError, OperationError
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.provider_file import checked_scenario, differences_from

_log = logging.getLogger(__name__)

Report = TypeVar("Report")

_MAX_RETRIES = 6
_LONGEST_PAUSE = 60.0
_SECONDS_BETWEEN_AGE_CHECKS = 300.0
# A reorganisation, a lagging node or another copy of this oracle causes these.
_PASSING_FAULTS = (IncompleteLogsError, RefusedError, ReplacedError, RevertedError, RpcError)


class Settled(NamedTuple):
    """A round as the ledger has it, and what this oracle did for it.

    A standing market's round in which nobody can be served needs no transaction, and is left to
    become void. Its history then has the prices that were planned.
    """

    history: History
    provider: Scenario | None
    solved: Result | None  # The solver's result, if this oracle solved the whole round.
    receipts: list[Receipt]

    @property
    def is_final(self) -> bool:
        return self.history.state.phase == Phase.FINALISED


@dataclass
class Oracle:
    """Settles rounds. `provider` is called for the provider's scenario whenever one is needed.

    It acts on bids, and reports a round final, only once they have the sender's confirmations.
    Threads that share it take turns. The sender's `stop` ends `watch`, and makes `settle` raise.
    """

    market: MarketContract
    sender: Sender
    planner: Planner
    provider: Callable[[], Scenario | None] = lambda: None
    chunk_size: int | None = None
    poll: float = 1.0
    solver_share: float = 0.5  # The solver gets this share of the time left, and sending the rest.
    _receipts: list[Receipt] = field(default_factory=list)
    _scenario: Scenario | None = None
    _last_logged: str = ""
    _differences: list[str] = field(default_factory=list)
    _finalised_in: int | None = None
    _age_checked: float = -math.inf
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def settle(self, number: int, *, wait: bool = False) -> Settled:
        """Take a round from wherever it stands to final. With `wait`, wait for bidding to end."""
        with self._lock:
            self._begin()
            return self._resume(number, wait)

    def _begin(self) -> None:
        self._receipts, self._scenario, self._last_logged, self._finalised_in = [], None, "", None

    def _resume(self, number: int, wait: bool, most_retries: int = _MAX_RETRIES) -> Settled:
        retries = 0
        with naming_transactions():
            while True:
                sent = len(self._receipts)
                try:
                    if settled := self._step(number, wait):
                        return settled
                    retries = 0
                except _PASSING_FAULTS as error:
                    retries = 1 if len(self._receipts) > sent else retries + 1
                    if retries > most_retries or error.code == "insufficient_gas_money":
                        raise
                    _log.warning("Reading round %d again after a failure: %s", number, error)
                    self.sender.pause(self.poll * retries)

    def watch(self, report: Callable[[Settled], Report]) -> Iterator[Report]:
        """Settle round after round until stopped, and yield what `report` makes of each.

        Any failure, also one in `report`, is logged and tried again.
        """
        failures = done = begun = 0
        # Once a fault is over, a longer pause could outlast the time in which a round is settled.
        clock = self.market.clock
        longest = min(_LONGEST_PAUSE, max(self.poll, clock.lead / 4)) if clock else _LONGEST_PAUSE
        while not self.sender.stop.is_set():
            try:
                if number := self._next_round(done, begun):
                    # A report that keeps failing must leave time to look for the next round.
                    is_over = number == begun and not self.market.round(number).phase.is_running
                    with self._lock:
                        if number != begun:
                            self._begin()
                        begun = number
                        settled = self._resume(number, True, 0 if is_over else _MAX_RETRIES)
                    reported = report(settled)
                    done, begun = 0 if settled.is_final else number, 0
                    yield reported
                failures = 0
            except StoppedError as error:
                _log.info("%s", error)
            except Exception as error:  # A full disk, say, or a node's malformed answer.
                failures += 1
                _log.error("%s", error if isinstance(error, EdgemarketError) else repr(error))
                self.sender.stop.wait(min(self.poll * 2 ** min(failures, 16), longest))

    def _next_round(self, done: int, begun: int) -> int:
        """The round for a watcher to work on; or 0, after a pause.

        If the round that it had `begun` is final, its report comes first, until another is due.
        """
        market = self.market
        number = market.round_to_settle(done)
        state = market.round(number)
        is_ours = self._is_ours(state)
        earlier = market.round(begun) if begun else None
        if earlier and earlier.phase == Phase.FINALISED and self._is_ours(earlier):
            is_due = is_ours and state.phase_at(market.node.next_timestamp()) == Phase.SETTLING
            return number if is_due else begun
        if is_ours and state.phase.is_running:
            return number
        if is_ours and market.clock:
            self._pause(f"Waiting for round {number + 1} to close.")
        else:
            self._pause(f"Waiting for a round whose oracle is {self.sender.address}.")
        return 0

    def calls(self, number: int) -> list[Call]:
        """What a contract wallet that is the oracle must send next: the chunks, or the finish."""
        with self._lock:
            state = self.market.round_now(number)
            if state.phase != Phase.SETTLING:
                raise wrong_phase(number, state.phase)
            if finalise := self.market.finalise_call(number, state):
                return [finalise]
            history = self._history(number)
            settlement, allocations = self._plan(history)
            if allocations is None:
                return []
            # Each chunk is sized as if it were the first, since none has been mined.
            calls, done = [], len(history.allocations)
            batcher = self._batcher(
                history, settlement, allocations, lambda: len(history.allocations)
            )
            with self.market.explaining_reverts():
                for chunk in batcher.batches(allocations):
                    is_last = list(chunk[-1:]) == allocations[-1:]
                    calls.append(
                        self.market.settle_call(history, settlement, Chunk(chunk, done, is_last))
                    )
                    done += len(chunk)
            return calls

    def _step(self, number: int, wait: bool) -> Settled | None:
        state = self.market.round_now(number)
        if state.phase == Phase.EXPIRED:
            raise wrong_phase(number, state.phase)
        finalise = self.market.finalise_call(number, state)
        if state.phase == Phase.UNOPENED:
            raise wrong_phase(number, state.phase)
        if not (finalise or state.phase == Phase.FINALISED or self._is_ours(state)):
            raise OperationError(
                f"Only the oracle of round {number}, {state.terms.oracle}, may settle it; use "
                "its key.",
                code="not_oracle",
            )

        depth = self.sender.confirmations
        if state.phase not in (Phase.SETTLING, Phase.FINALISED):
            if self._makes_block(state):
                return None
            bidding = f"Round {number} takes bids until {format_time(state.terms.bidding_deadline)}"
            if not wait:
                problem = f"{bidding}. Settle it after that, or add `wait=True`."
                raise OperationError(problem, code="wrong_phase")
            self._pause(f"{bidding}; waiting.")
        elif depth and not self._is_confirmed(number, state, depth):
            self._makes_block(state)
            awaited = "is fully sent" if state.phase == Phase.FINALISED else "is closed to bids"
            self._pause(f"Round {number} {awaited}; waiting for {depth} confirmations.")
        elif state.phase == Phase.FINALISED:
            return self._report(number)
        elif finalise:
            self._note("finalise", self.market.send(self._eager_sender, finalise))
        else:
            return self._send_chunks(self._history(number))
        return None

    def _is_ours(self, state: Round) -> bool:
        return state.terms.oracle == self.sender.address.lower()

    def _makes_block(self, state: Round) -> bool:
        """Move an idle chain past the close of bidding. Much later, the node is likely behind."""
        terms = state.terms
        if self.market.node.is_development or (self.market.clock and not state.bid_count):
            return False
        is_in_time = self.market.node.next_timestamp() < terms.settlement_deadline
        return is_in_time and self._eager_sender.make_block_after(terms.bidding_deadline)

    def _is_confirmed(self, number: int, state: Round, depth: int) -> bool:
        """Whether the phase began `depth` blocks ago. Old state may be pruned, so none is read."""
        head = self.market.node.head()
        if head < depth:
            return False
        if state.phase == Phase.SETTLING:
            return self.market.node.block(head - depth).timestamp >= state.terms.bidding_deadline
        if self._finalised_in is None or self._finalised_in <= head - depth:
            self._finalised_in = self.market.finalised_in(number, state, head)
        if self._finalised_in is None:
            raise IncompleteLogsError(f"The node has no log of the end of round {number}.")
        return self._finalised_in <= head - depth

    def _history(self, number: int) -> History:
        history = self.market.history(number, self.market.node.head())
        if not (history.has_every_bid and history.has_every_allocation):
            raise IncompleteLogsError(
                f"The node's logs of round {number} do not match the contract's digests. If "
                "this lasts, use another node."
            )
        return history

    def _plan(self, history: History) -> tuple[Settlement, list[Allocation] | None]:
        self._scenario = checked_scenario(self.market, history, self.provider())
        # A standing market would repeat these round after round.
        differences = list(differences_from(history, self._scenario))
        for sentence in () if differences == self._differences else differences:
            _log.warning("%s", sentence)
        self._differences = differences
        left = len(history.bids) - len(history.allocations)
        _log.info("Round %d: solving for %d bids.", history.number, left)
        seconds = max(1, history.state.terms.settlement_deadline - self.market.node.now())
        plan = self.planner.plan(
            history, self._scenario, seconds * self.solver_share, self.sender.stop
        )
        return plan.settlement, self.market.to_settle(history, plan.allocations)

    def _batcher(
        self,
        history: History,
        settlement: Settlement,
        allocations: list[Allocation],
        done: Callable[[], int],
    ) -> Batcher[Allocation]:
        def call_for(chunk: Sequence[Allocation]) -> Call:
            is_last = list(chunk[-1:]) == allocations[-1:]
            return self.market.settle_call(history, settlement, Chunk(chunk, done(), is_last))

        most = self.market.max_chunk
        return Batcher(self._eager_sender, call_for, min(self.chunk_size or most, most))

    def _send_chunks(self, history: History) -> Settled | None:
        """Send what is missing. The result is that of a round that needs nothing sent."""
        if history.state.phase != Phase.SETTLING:  # The chain moved since the step began.
            return None
        settlement, allocations = self._plan(history)
        if allocations is None:
            _log.info("Round %d serves nobody, so nothing is sent.", history.number)
            planned = replace(history, state=history.state._replace(settlement=settlement))
            return Settled(planned, self._scenario, self.planner.result(settlement.input_hash), [])
        done = len(history.allocations)
        total = done + len(allocations)
        batcher = self._batcher(history, settlement, allocations, lambda: done)
        with self.market.explaining_reverts():
            for chunk, receipt in batcher.send_all(allocations):
                self._note("settle", receipt)
                done += len(chunk)
                _log.info("Round %d: %d of %d bids settled.", history.number, done, total)
        return None

    @property
    def _eager_sender(self) -> Sender:
        # Confirmations are awaited once, at the end. What an earlier run left pending is obsolete.
        return replace(self.sender, confirmations=0, replaces_pending=True)

    def _note(self, name: str, receipt: Receipt) -> None:
        self._receipts.append(receipt)
        cost = f"{receipt.gas:,} gas, fee {in_coins(receipt.fee):f} coins"
        _log.info("Mined %s: %s, %s.", receipt.hash, name, cost)

    def _report(self, number: int) -> Settled | None:
        history = self._history(number)
        if history.state.phase != Phase.FINALISED:
            return None
        revenue = self.market.money(history.state.revenue)
        _log.info("Round %d is final; revenue %s.", number, revenue)
        solved = self.planner.result(history.state.settlement.input_hash)
        scenario = self._scenario or checked_scenario(self.market, history, self.provider())
        return Settled(history, scenario, solved, self._receipts)

    def _pause(self, reason: str) -> None:
        if reason != self._last_logged:
            _log.info("%s", reason)
        self._last_logged = reason
        if time.monotonic() - self._age_checked >= _SECONDS_BETWEEN_AGE_CHECKS:
            self._age_checked = time.monotonic()
            if staleness := self.market.node.staleness():
                _log.warning("%s", staleness)
        if self.sender.stop.wait(self.poll):
            raise StoppedError("Stopped while waiting.")
