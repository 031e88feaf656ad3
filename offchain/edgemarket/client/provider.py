"""The provider's step: publishing a round."""

from typing import NamedTuple

from edgemarket.chain.sender import Receipt, Sender
from edgemarket.contract.binding import Ledger
from edgemarket.contract.records import Terms
from edgemarket.contract.units import (
    MAX_ROUND_SECONDS,
    ledger_capacities,
    ledger_terms,
    money_scale,
    parse_money,
)
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import Scenario


class Opening(NamedTuple):
    number: int
    terms: Terms
    receipt: Receipt


def open_round(
    ledger: Ledger,
    sender: Sender,
    scenario: Scenario,
    *,
    oracle: str,
    bidding_seconds: int,
    settlement_seconds: int,
    minimum_budget: str | None = None,
) -> Opening:
    """Publish the scenario's bands, capacities, mu and noise. Its costs and users stay private."""
    if bidding_seconds + settlement_seconds > MAX_ROUND_SECONDS:
        raise InputError(
            f"A round lasts at most {MAX_ROUND_SECONDS:,} seconds; shorten its bidding or "
            "settlement."
        )
    minimum = 1
    if minimum_budget is not None:
        minimum = max(1, parse_money(minimum_budget, ledger.decimals, "minimum budget"))
    if minimum > (most := money_scale(ledger.decimals).highest):
        raise InputError(f"No budget is above {ledger.money(most)}; give a lower minimum budget.")
    capacities = ledger_capacities(scenario.stations)
    number = ledger.latest_round() + 1
    ledger.round_now(number - 1)
    deadline = ledger.node.now() + bidding_seconds
    terms = ledger_terms(
        scenario,
        oracle=oracle,
        bidding_deadline=deadline,
        settlement_deadline=deadline + settlement_seconds,
        minimum_budget=minimum,
    )
    return Opening(number, terms, ledger.transact(sender, "open", number, terms, capacities))
