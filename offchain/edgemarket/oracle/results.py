"""Reads a finalised round as a Result, with every price, amount and payment from the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edgemarket.chain.addresses import checksummed
from edgemarket.contract.asset import symbol_of
from edgemarket.contract.market import MarketContract
from edgemarket.contract.units import AMOUNT, money_scale, real_prices
from edgemarket.model.arrays import UNSERVED
from edgemarket.model.result import Result, margins
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.input_hash import GREEDY, Settings, recorded_settings
from edgemarket.oracle.inputs import round_scenario, rows_by_address
from edgemarket.oracle.runner import Settled

_NO_COSTS = "No scenario gave the costs of serving, so the profit shown is the revenue."
_NOT_SENT = "Nobody could be served, so nothing was sent, and the round will be void."
_SOLVER_FAILED = "The solver failed, so the bids were packed greedily. No bound is proven."


@dataclass(frozen=True, eq=False, kw_only=True)
class RoundResult(Result):
    """A finalised round as read back from the ledger. `scenario` has its users and stations.

    `transactions` and `gas` give the hashes and the gas of what was sent, by step.
    """

    scenario: Scenario
    chain_id: int
    contract: str
    round: int
    transactions: dict[str, list[str]]
    gas: dict[str, list[int]]
    is_final: bool = True  # It is not, if a standing market's round needed no transaction.

    def to_dict(self) -> dict[str, Any]:
        """The document that `settle --json` prints."""
        names = ("chain_id", "contract", "round", "transactions", "gas")
        return super().to_dict() | {"ledger": {name: getattr(self, name) for name in names}}


def bidders_result(market: MarketContract, settled: Settled) -> RoundResult:
    """The result for the round's own scenario, whose users are its bidders by address."""
    scenario = round_scenario(settled.history, market.decimals, settled.provider)
    names = [checksummed(address) for address in scenario.users.ids]
    priced_in = replace(scenario.market, currency=symbol_of(market))
    scenario = replace(scenario, market=priced_in, users=replace(scenario.users, ids=names))
    return round_result(market, settled, scenario, [] if settled.provider else [_NO_COSTS])


def round_result(
    market: MarketContract, settled: Settled, scenario: Scenario, notes: Sequence[str] = ()
) -> RoundResult:
    """The result for a scenario that has every bidder's address."""
    rows, count = rows_by_address(scenario.users), len(scenario.users)
    assignment = np.full(count, UNSERVED, dtype=np.int64)
    rendering, bandwidth, payment = np.zeros((3, count))
    for allocation in settled.history.allocations:
        row = rows[allocation.bidder]
        assignment[row] = allocation.station - 1  # Station 0 becomes UNSERVED.
        rendering[row] = AMOUNT.real(allocation.rendering)
        bandwidth[row] = AMOUNT.real(allocation.bandwidth)
        payment[row] = money_scale(market.decimals).real(allocation.payment)

    settlement, solved = settled.history.state.settlement, settled.solved
    prices = real_prices(settlement.prices)
    profit = float(margins(scenario, prices, assignment, rendering, bandwidth).sum())
    settings = recorded_settings(settlement.input_hash) or Settings("unknown")
    solver_notes = solved.notes if solved else [_SOLVER_FAILED] * (settings.solver == GREEDY)
    bound = solved.upper_bound if solved else None
    # Each amount is rounded to one unit, which moves the profit by at most that unit's price.
    rounding = 2 * AMOUNT.real(1) * sum(prices) * int((assignment != UNSERVED).sum())
    if bound is not None and bound < profit <= bound + rounding:
        bound = profit
    return RoundResult(
        solver=settings.solver,
        seed=settings.seed,
        seconds=solved.seconds if solved else 0.0,
        prices=prices,
        profit=profit,
        upper_bound=bound,
        user_ids=scenario.users.ids,
        station_ids=scenario.stations.ids,
        assignment=assignment,
        rendering=rendering,
        bandwidth=bandwidth,
        payment=payment,
        notes=(*solver_notes, *notes, *([] if settled.is_final else [_NOT_SENT])),
        scenario=scenario,
        chain_id=market.node.chain_id,
        contract=market.address,
        round=settled.history.number,
        is_final=settled.is_final,
        transactions={"settle": [receipt.hash for receipt in settled.receipts]},
        gas={"settle": [receipt.gas for receipt in settled.receipts]},
    )
