"""The oracle. It keeps nothing on disk: each step is chosen from what the ledger says now."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edgemarket.chain.calls import RevertedError
from edgemarket.chain.node import RpcError
from edgemarket.chain.sender import Receipt, ReplacedError, Sender, gas_ceiling
from edgemarket.contract.binding import Ledger
from edgemarket.contract.history import History, read_history
from edgemarket.contract.records import Phase, Round
from edgemarket.contract.reverts import format_time, wrong_phase
from edgemarket.model.errors import EdgemarketError, OperationError
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.inputs import rows_by_address
from edgemarket.oracle.planner import Planner

_log = logging.getLogger(__name__)

_MOST_CHUNK = 400  # A geth pool takes 128 kB a transaction.
_BID_GAS, _CHUNK_GAS = 35_000, 200_000  # Upper estimates, for sizing a chunk.
_MOST_SETBACKS = 6
_LONGEST_PAUSE = 60.0


class _IncompleteLogsError(OperationError):
    pass


class Settled(NamedTuple):
    """A final round as the ledger has it, and the transactions that this oracle sent for it."""

    history: History
    answer: Result | None  # The solver's, if this oracle solved the whole round.
    receipts: list[Receipt]


@dataclass
class Oracle:
    """Settles rounds. `provider` gives the provider's scenario, if any, whenever one is needed.

    It acts on bids, and reports a round final, only under the sender's number of confirmations.
    """

    ledger: Ledger
    sender: Sender
    planner: Planner
    provider: Callable[[], Scenario | None] = lambda: None
    chunk_size: int | None = None
    poll: float = 1.0
    _receipts: list[Receipt] = field(default_factory=list)
    _said: str = ""

    def settle(self, number: int, *, wait: bool = False) -> Settled:
        """Take a round from wherever it stands to final. With `wait`, sit out its bidding."""
        self._receipts, self._said, setbacks = [], "", 0
        while True:
            sent = len(self._receipts)
            try:
                if settled := self._step(number, wait):
                    return settled
                setbacks = 0
            except (ReplacedError, RevertedError, RpcError, _IncompleteLogsError) as error:
                # A reorganisation, a lagging node or another copy of this oracle causes these.
                setbacks = 1 if len(self._receipts) > sent else setbacks + 1
                if setbacks > _MOST_SETBACKS:
                    raise
                _log.warning("Reading round %d again after a setback: %s", number, error)
                time.sleep(self.poll * setbacks)

    def watch(self) -> Iterator[Settled]:
        """Settle round after round, for ever. A failure is logged, and tried again."""
        failures = 0
        while True:
            try:
                number = self.ledger.latest_round()
                state = self.ledger.round(number)
                if state.phase in (Phase.BIDDING, Phase.SETTLING) and self._is_ours(state):
                    yield self.settle(number, wait=True)
                else:
                    self._pause(f"Waiting for a round whose oracle is {self.sender.address}.")
                failures = 0
            except EdgemarketError as error:
                failures += 1
                _log.error("%s", error)
                time.sleep(min(self.poll * 2 ** min(failures, 16), _LONGEST_PAUSE))

    def _step(self, number: int, wait: bool) -> Settled | None:
        state = self.ledger.round_now(number)
        if state.phase == Phase.EXPIRED:
            raise OperationError(wrong_phase(number, state.phase))
        is_complete = state.settlement.rendering_price and state.settled_count == state.bid_count
        if not (is_complete or self._is_ours(state)):
            raise OperationError(
                f"Only the oracle of round {number}, {state.terms.oracle}, may settle it; use "
                "its key."
            )

        depth = self.sender.confirmations
        if state.phase not in (Phase.SETTLING, Phase.FINALISED):
            bidding = f"Round {number} takes bids until {format_time(state.terms.bidding_deadline)}"
            if not wait:
                raise OperationError(f"{bidding}. Settle it after that, or add --wait.")
            self._pause(f"{bidding}; waiting.")
        elif depth and self._phase_at_depth(number, depth) < state.phase:
            awaited = "is fully sent" if state.phase == Phase.FINALISED else "is closed to bids"
            self._pause(f"Round {number} {awaited}; waiting for {depth} confirmations.")
        elif state.phase == Phase.FINALISED:
            return self._report(number)
        elif is_complete:
            self._send("finalise", number)
        else:
            self._send_chunks(self._history(number))
        return None

    def _is_ours(self, state: Round) -> bool:
        return state.terms.oracle == self.sender.address.lower()

    def _phase_at_depth(self, number: int, depth: int) -> Phase:
        block = self.ledger.node.head() - depth
        if block < self.ledger.deployment_block:
            return Phase.UNOPENED
        return self.ledger.round(number, block).phase

    def _history(self, number: int) -> History:
        history = read_history(self.ledger, number, self.ledger.node.head())
        if not (history.has_every_bid() and history.has_every_allocation()):
            raise _IncompleteLogsError(
                f"The node's logs of round {number} do not match the contract's digests. If "
                "this lasts, use another node."
            )
        return history

    def _send_chunks(self, history: History) -> None:
        number, state = history.number, history.state
        if state.phase != Phase.SETTLING:  # The chain moved since the step began.
            return
        provider = self.provider()
        _warn_of_guesses(history, provider)
        _log.info("Round %d: solving for %d bids.", number, state.bid_count - state.settled_count)
        # Half the time is kept for sending.
        seconds = (state.terms.settlement_deadline - self.ledger.node.now()) / 2
        settlement, allocations = self.planner.plan(history, provider, seconds)

        affordable = (gas_ceiling(self.ledger.node) - _CHUNK_GAS) // _BID_GAS
        size = max(1, min(self.chunk_size or _MOST_CHUNK, _MOST_CHUNK, affordable))
        for first in range(0, max(1, len(allocations)), size):
            chunk = allocations[first : first + size]
            self._send("settle", number, state.bid_digest, settlement, chunk)
            done = state.settled_count + first + len(chunk)
            _log.info("Round %d: %d of %d bids settled.", number, done, state.bid_count)

    def _send(self, function: str, *arguments: object) -> None:
        # Depth is awaited once, at the end, and whatever an earlier run left waiting is obsolete.
        sender = replace(self.sender, confirmations=0, takes_over=True)
        receipt = self.ledger.transact(sender, function, *arguments)
        self._receipts.append(receipt)
        _log.info("Mined %s: %s, %s gas.", receipt.hash, function, f"{receipt.gas:,}")

    def _report(self, number: int) -> Settled | None:
        history = self._history(number)
        if history.state.phase != Phase.FINALISED:
            return None
        _log.info(
            "Round %d is final; revenue %s.", number, self.ledger.money(history.state.revenue)
        )
        answer = self.planner.answer(history.state.settlement.input_hash)
        return Settled(history, answer, self._receipts)

    def _pause(self, reason: str) -> None:
        if reason != self._said:
            _log.info("%s", reason)
        self._said = reason
        time.sleep(self.poll)


def _warn_of_guesses(history: History, provider: Scenario | None) -> None:
    if provider is None:
        _log.warning(
            "Without --scenario, serving is taken to cost nothing and every station to be in "
            "reach, so the oracle maximises revenue."
        )
        return
    bids = history.live_bids()
    if strangers := len(bids.keys() - rows_by_address(provider.users)):
        _log.warning(
            "%d of %d bidders are not in the scenario, so are priced at the stations' own costs. "
            "To mend that, give each of its users an `address`.",
            strangers,
            len(bids),
        )
