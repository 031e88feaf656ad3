"""The provider's steps."""

import logging

from edgemarket.chain.addresses import parse_address
from edgemarket.chain.opcodes import require_cancun
from edgemarket.client import steps
from edgemarket.client.role import Coins, Role, require_scenario, step
from edgemarket.contract.units import money_scale, parse_money
from edgemarket.model.arguments import (
    whole_number,
)
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import Scenario

_log = logging.getLogger(__name__)

_USUAL_DELAY = 15  # Seconds from a transaction to its block.


class ProviderRole(Role):
    @step
    def open(
        self,
        scenario: Scenario,
        *,
        oracle: str | None = None,
        bidding_seconds: int = 600,
        settlement_seconds: int = 3600,
        minimum_budget: Coins | None = None,
        unsigned: bool = False,
    ) -> steps.Opened:
        """Open the next round, with the scenario's price bands, capacities, mu and noise.

        Its costs, positions and users stay private. `oracle` may settle the round; by default that
        is this account. It has `settlement_seconds` to do so, once bidding has ended. The
        deadlines count from now, even if an `unsigned` transaction is sent later.
        """
        require_scenario(scenario)
        market = self._market
        minimum = 1
        if minimum_budget is not None:
            minimum = max(1, parse_money(minimum_budget, market.decimals, "minimum budget"))
        if minimum > (most := money_scale(market.decimals).highest):
            raise InputError(
                f"No budget is above {market.money(most)}; give a lower minimum budget."
            )
        require_cancun(market.node)
        with self._account_lock():
            call, number, terms = market.opening(
                scenario,
                oracle=self._sender.address if oracle is None else parse_address(oracle, "oracle"),
                bidding_seconds=whole_number("bidding_seconds", bidding_seconds, 1),
                settlement_seconds=whole_number("settlement_seconds", settlement_seconds, 1),
                minimum_budget=minimum,
            )
            opened = steps.Opened(
                round=number,
                bidding_deadline=terms.bidding_deadline,
                settlement_deadline=terms.settlement_deadline,
            )
            opened = self._carry_out(opened, [call], unsigned=unsigned)
        if unsigned and oracle is None:
            _log.warning("The provider is its own oracle; name a key that can settle as `oracle`.")
        for receipt in opened.receipts:
            left = terms.bidding_deadline - market.node.block(receipt.block).timestamp
            if left < bidding_seconds - max(_USUAL_DELAY, bidding_seconds // 10):
                _log.warning("The opening was mined late, leaving only %d s for bids.", left)
        return opened
