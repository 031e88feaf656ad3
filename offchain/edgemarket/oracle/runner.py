"""Takes rounds from closed to final. Nothing is kept on disk: each step follows from the ledger."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edgemarket.chain.calls import Call, RevertedError
from edgemarket.chain.node import RpcError
from edgemarket.chain.sender import Receipt, ReplacedError, Sender, gas_ceiling
from edgemarket.contract.history import History
from edgemarket.contract.market import MarketContract
from edgemarket.contract.records import Phase, Round
from edgemarket.contract.reverts import format_time, wrong_phase
from edgemarket.model.errors import EdgemarketError, OperationError
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.inputs import rows_by_address
from edgemarket.oracle.planner import Planner

_log = logging.getLogger(__name__)

_MAX_CHUNK = 400  # geth's pool takes transactions of up to 128 kB.
_BID_GAS, _CHUNK_GAS = 35_000, 200_000  # Upper estimates, for sizing a chunk.
_MAX_RETRIES = 6
_LONGEST_PAUSE = 60.0


class _IncompleteLogsError(OperationError):
    code = "incomplete_logs"


class Settled(NamedTuple):
    """A final round as the ledger has it, and what this oracle did for it."""

    history: History
    provider: Scenario | None
    solved: Result | None  # The solver's result, if this oracle solved the whole round.
    receipts: list[Receipt]


@dataclass
class Oracle:
    """Settles rounds. `provider` is called for the provider's scenario whenever one is needed.

    It acts on bids, and reports a round final, only once they have the sender's confirmations.
    """

    market: MarketContract
    sender: Sender
    planner: Planner
    provider: Callable[[], Scenario | None] = lambda: None
    chunk_size: int | None = None
    poll: float = 1.0
    _receipts: list[Receipt] = field(default_factory=list)
    _scenario: Scenario | None = None
    _last_logged: str = ""

    def settle(self, number: int, *, wait: bool = False) -> Settled:
        """Take a round from wherever it stands to final. With `wait`, wait for bidding to end."""
        self._receipts, self._scenario, self._last_logged, retries = [], None, "", 0
        while True:
            sent = len(self._receipts)
            try:
                if settled := self._step(number, wait):
                    return settled
                retries = 0
            except (ReplacedError, RevertedError, RpcError, _IncompleteLogsError) as error:
                # A reorganisation, a lagging node or another copy of this oracle causes these.
                retries = 1 if len(self._receipts) > sent else retries + 1
                if retries > _MAX_RETRIES:
                    raise
                _log.warning("Reading round %d again after a failure: %s", number, error)
                time.sleep(self.poll * retries)

    def watch(self) -> Iterator[Settled]:
        """Settle round after round, for ever. A failure is logged, and tried again."""
        failures = 0
        while True:
            try:
                number = self.market.latest_round()
                state = self.market.round(number)
                if state.phase.is_running and self._is_ours(state):
                    yield self.settle(number, wait=True)
                else:
                    self._pause(f"Waiting for a round whose oracle is {self.sender.address}.")
                failures = 0
            except EdgemarketError as error:
                failures += 1
                _log.error("%s", error)
                time.sleep(min(self.poll * 2 ** min(failures, 16), _LONGEST_PAUSE))

    def _step(self, number: int, wait: bool) -> Settled | None:
        state = self.market.round_now(number)
        if state.phase == Phase.EXPIRED:
            raise wrong_phase(number, state.phase)
        finalise = self.market.finalise_call(number, state)
        if not (finalise or self._is_ours(state)):
            raise OperationError(
                f"Only the oracle of round {number}, {state.terms.oracle}, may settle it; use "
                "its key.",
                code="not_oracle",
            )

        depth = self.sender.confirmations
        if state.phase not in (Phase.SETTLING, Phase.FINALISED):
            bidding = f"Round {number} takes bids until {format_time(state.terms.bidding_deadline)}"
            if not wait:
                problem = f"{bidding}. Settle it after that, or add `wait=True`."
                raise OperationError(problem, code="wrong_phase")
            self._pause(f"{bidding}; waiting.")
        elif depth and self._phase_at_depth(number, depth) < state.phase:
            awaited = "is fully sent" if state.phase == Phase.FINALISED else "is closed to bids"
            self._pause(f"Round {number} {awaited}; waiting for {depth} confirmations.")
        elif state.phase == Phase.FINALISED:
            return self._report(number)
        elif finalise:
            self._send("finalise", finalise)
        else:
            self._send_chunks(self._history(number))
        return None

    def _is_ours(self, state: Round) -> bool:
        return state.terms.oracle == self.sender.address.lower()

    def _phase_at_depth(self, number: int, depth: int) -> Phase:
        block = self.market.node.head() - depth
        if block < self.market.deployment_block:
            return Phase.UNOPENED
        return self.market.round(number, block).phase

    def _history(self, number: int) -> History:
        history = self.market.history(number, self.market.node.head())
        if not (history.has_every_bid and history.has_every_allocation):
            raise _IncompleteLogsError(
                f"The node's logs of round {number} do not match the contract's digests. If "
                "this lasts, use another node."
            )
        return history

    def _send_chunks(self, history: History) -> None:
        number, state, node = history.number, history.state, self.market.node
        if state.phase != Phase.SETTLING:  # The chain moved since the step began.
            return
        self._scenario = self.provider()
        _warn_of_unknown_costs(history, self._scenario)
        done, total = len(history.allocations), len(history.bids)
        _log.info("Round %d: solving for %d bids.", number, total - done)
        # Half the time is kept for sending.
        seconds = (state.terms.settlement_deadline - node.now()) / 2
        settlement, allocations = self.planner.plan(history, self._scenario, seconds)

        affordable = (gas_ceiling(node) - _CHUNK_GAS) // _BID_GAS
        size = max(1, min(self.chunk_size or _MAX_CHUNK, _MAX_CHUNK, affordable))
        for first in range(0, max(1, len(allocations)), size):
            chunk = allocations[first : first + size]
            self._send("settle", self.market.settle_call(history, settlement, chunk))
            _log.info("Round %d: %d of %d bids settled.", number, done + first + len(chunk), total)

    def _send(self, name: str, call: Call) -> None:
        # Confirmations are awaited once, at the end. What an earlier run left pending is obsolete.
        sender = replace(self.sender, confirmations=0, replaces_pending=True)
        receipt = self.market.send(sender, call)
        self._receipts.append(receipt)
        _log.info("Mined %s: %s, %s gas.", receipt.hash, name, f"{receipt.gas:,}")

    def _report(self, number: int) -> Settled | None:
        history = self._history(number)
        if history.state.phase != Phase.FINALISED:
            return None
        revenue = self.market.money(history.state.revenue)
        _log.info("Round %d is final; revenue %s.", number, revenue)
        solved = self.planner.result(history.state.settlement.input_hash)
        return Settled(history, self._scenario or self.provider(), solved, self._receipts)

    def _pause(self, reason: str) -> None:
        if reason != self._last_logged:
            _log.info("%s", reason)
        self._last_logged = reason
        time.sleep(self.poll)


def _warn_of_unknown_costs(history: History, provider: Scenario | None) -> None:
    if provider is None:
        _log.warning(
            "Without `scenario`, serving is taken to cost nothing and every station to be in "
            "reach, so the oracle maximises revenue."
        )
    elif strangers := len(history.bids.keys() - rows_by_address(provider.users)):
        _log.warning(
            "%d of %d bidders are not in the scenario, so are priced at the stations' own costs. "
            "To fix that, give each of its users an address.",
            strangers,
            len(history.bids),
        )
