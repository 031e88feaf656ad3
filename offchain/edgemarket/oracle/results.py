"""A final round as a Result, with every price, amount and payment taken from the ledger."""

from dataclasses import replace

import numpy as np
from eth_utils.address import to_checksum_address

from edgemarket.contract.units import AMOUNT, RATE, money_scale
from edgemarket.model.arrays import UNSERVED
from edgemarket.model.result import Result, margins
from edgemarket.model.scenario import Prices, Scenario
from edgemarket.oracle.inputs import Settings, recorded_settings, round_scenario, rows_by_address
from edgemarket.oracle.runner import Settled

_NO_COSTS = "No scenario gave the costs of serving, so the profit shown is the revenue."


def bidders_result(
    settled: Settled, provider: Scenario | None, decimals: int
) -> tuple[Scenario, Result]:
    """The round's own scenario, whose users are its bidders by address, and the result for it."""
    scenario = round_scenario(settled.history, decimals, provider)
    names = [to_checksum_address(address) for address in scenario.users.ids]
    scenario = replace(scenario, users=replace(scenario.users, ids=names))
    result = ledger_result(settled, scenario, decimals)
    if provider is None:
        result = replace(result, notes=(*result.notes, _NO_COSTS))
    return scenario, result


def ledger_result(settled: Settled, scenario: Scenario, decimals: int) -> Result:
    """The result for a scenario that has every bidder's address."""
    rows, count = rows_by_address(scenario.users), len(scenario.users)
    assignment = np.full(count, UNSERVED, dtype=np.int64)
    rendering, bandwidth, payment = np.zeros((3, count))
    for allocated in settled.history.allocations:
        row = rows[allocated.bidder]
        assignment[row] = allocated.station - 1  # Station 0 becomes UNSERVED.
        rendering[row] = AMOUNT.real(allocated.rendering)
        bandwidth[row] = AMOUNT.real(allocated.bandwidth)
        payment[row] = money_scale(decimals).real(allocated.payment)

    settlement, answer = settled.history.state.settlement, settled.answer
    prices = Prices(RATE.real(settlement.rendering_price), RATE.real(settlement.bandwidth_price))
    profit = float(margins(scenario, prices, assignment, rendering, bandwidth).sum())
    settings = recorded_settings(settlement.input_hash) or Settings("unknown")
    bound = answer.upper_bound if answer else None
    return Result(
        solver=settings.solver,
        seed=settings.seed,
        seconds=answer.seconds if answer else 0.0,
        prices=prices,
        profit=profit,
        # Amounts round down, which can lift the profit a hair above a bound that is tight.
        upper_bound=None if bound is None else max(bound, profit),
        user_ids=scenario.users.ids,
        station_ids=scenario.stations.ids,
        assignment=assignment,
        rendering=rendering,
        bandwidth=bandwidth,
        payment=payment,
        notes=answer.notes if answer else (),
    )
