"""The oracle's steps."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, overload

from edgemarket.client import steps
from edgemarket.client.role import ProgressCallback, Role, require_scenario, step
from edgemarket.model.arguments import (
    require_function,
    require_type,
    seconds,
    whole_number,
)
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.input_hash import Settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.results import RoundResult, bidders_result
from edgemarket.oracle.runner import Oracle
from edgemarket.solvers.names import DEFAULT_EFFORT, DEFAULT_SOLVER

_log = logging.getLogger(__name__)


class OracleRole(Role):
    @overload
    def settle(
        self,
        scenario: Scenario | None = None,
        *,
        round: int | None = None,
        wait: bool = False,
        solver: str = DEFAULT_SOLVER,
        seed: int = 0,
        effort: str = DEFAULT_EFFORT,
        time_limit: float | None = None,
        chunk_size: int | None = None,
        poll: float = 1.0,
        progress: ProgressCallback = None,
        unsigned: Literal[False] = False,
    ) -> RoundResult: ...

    @overload
    def settle(
        self, scenario: Scenario | None = None, *, unsigned: Literal[True], **options: Any
    ) -> steps.Step: ...

    @step  # type: ignore[misc]
    def settle(
        self,
        scenario: Scenario | None = None,
        *,
        round: int | None = None,
        wait: bool = False,
        solver: str = DEFAULT_SOLVER,
        seed: int = 0,
        effort: str = DEFAULT_EFFORT,
        time_limit: float | None = None,
        chunk_size: int | None = None,
        poll: float = 1.0,
        progress: ProgressCallback = None,
        unsigned: bool = False,
    ) -> RoundResult | steps.Step:
        """Solve a round from its bids, settle it and finalise it. Called again, it resumes.

        Args:
            scenario: The provider's costs, positions and reach. Without it, revenue is maximised.
            round: By default the latest; in a standing market, the one that is due next.
            wait: If the round still takes bids, wait for its deadline instead of raising.
            solver, seed, effort, time_limit, progress: As for `solve`.
            chunk_size: The most bids in one transaction.
            poll: The seconds between two looks at the ledger while waiting.
            unsigned: Send nothing, but list the chunks for a multisig to send. Anyone's `settle`
                then finalises the round.
        """
        require_scenario(scenario, optional=True)
        require_function("progress", progress)
        require_type("wait", wait, bool, "True or False")
        planner = Planner(
            self._market.decimals, Settings(solver, seed, effort=effort), time_limit, progress
        )
        oracle = self._oracle(planner, lambda: scenario, chunk_size, poll)
        due = self._market.round_to_settle() if round is None else 0
        number = due or self._market.round_number(round)
        if unsigned:
            return self._carry_out(steps.Step(), oracle.calls(number), unsigned=True)
        return bidders_result(self._market, oracle.settle(number, wait=wait))

    def watch(
        self,
        scenario: Scenario | Callable[[], Scenario | None] | None = None,
        *,
        solver: str = DEFAULT_SOLVER,
        seed: int = 0,
        effort: str = DEFAULT_EFFORT,
        time_limit: float | None = None,
        chunk_size: int | None = None,
        poll: float = 1.0,
    ) -> Iterator[RoundResult]:
        """Settle round after round, yielding each, for ever. Failures are logged and retried.

        `scenario` may be a function, which is then called for each round. The other arguments are
        those of `settle`.
        """
        if not callable(scenario):
            require_scenario(scenario, optional=True)
        provider = scenario if callable(scenario) else lambda: scenario
        planner = Planner(self._market.decimals, Settings(solver, seed, effort=effort), time_limit)
        oracle = self._oracle(planner, provider, chunk_size, poll)
        results = oracle.watch(partial(bidders_result, self._market))
        return (result for result in results if result.is_final)

    def _oracle(
        self,
        planner: Planner,
        provider: Callable[[], Scenario | None],
        chunk_size: int | None,
        poll: float,
    ) -> Oracle:
        size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
        return Oracle(self._market, self._sender, planner, provider, size, seconds("poll", poll))

    @step
    def expire(self, *, round: int | None = None, unsigned: bool = False) -> steps.Expired:
        """Record that a round missed its settlement deadline. Its budgets are free without this."""
        number = self._market.round_number(round)
        calls, state = [self._market.expire_call(number)], self._market.round_now(number)
        if state.phase.is_running and not unsigned:
            self._sender.make_block_after(state.terms.settlement_deadline)
        return self._carry_out(steps.Expired(round=number), calls, unsigned=unsigned)
