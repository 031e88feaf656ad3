"""The provider's steps."""

import logging

from edgemarket.chain.addresses import checksummed, parse_address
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
        bidding_seconds: int | None = None,
        settlement_seconds: int | None = None,
        minimum_budget: Coins | None = None,
        unsigned: bool = False,
    ) -> steps.Opened:
        """Publish the scenario's price bands, capacities, mu and noise. Costs stay private.

        In a market of single rounds this opens the next one, which takes bids for
        `bidding_seconds` (600). Its `oracle`, by default this account, then has
        `settlement_seconds` (3,600). The deadlines count from now, even with `unsigned`.

        In a standing market it also publishes the stations' ids, positions and radii, and applies
        to every round that has not closed. If only capacities differ, bids go on. Any other change
        makes every bid lapse.
        """
        require_scenario(scenario)
        market = self._market
        market.require_options(
            oracle=oracle, bidding_seconds=bidding_seconds, settlement_seconds=settlement_seconds
        )
        bidding = whole_number(
            "bidding_seconds", 600 if bidding_seconds is None else bidding_seconds, 1
        )
        settling = whole_number(
            "settlement_seconds", 3600 if settlement_seconds is None else settlement_seconds, 1
        )
        minimum = None
        if minimum_budget is not None:
            minimum = max(1, parse_money(minimum_budget, market.decimals, "minimum budget"))
        if (minimum or 0) > (most := money_scale(market.decimals).highest):
            raise InputError(
                f"No budget is above {market.money(most)}; give a lower minimum budget."
            )
        require_cancun(market.node)
        with self._account_lock():
            calls, number, terms, lapsing = market.opening(
                scenario,
                oracle=self._sender.address if oracle is None else parse_address(oracle, "oracle"),
                bidding_seconds=bidding,
                settlement_seconds=settling,
                minimum_budget=minimum,
            )
            opened = steps.Opened(
                round=number,
                bidding_deadline=terms.bidding_deadline,
                settlement_deadline=terms.settlement_deadline,
                lapsed=lapsing,
            )
            opened = self._carry_out(opened, calls, unsigned=unsigned)
        if "oracle" not in market.options:
            return opened
        if unsigned and oracle is None:
            _log.warning("The provider is its own oracle; name a key that can settle as `oracle`.")
        for receipt in opened.receipts:
            left = terms.bidding_deadline - market.node.block(receipt.block).timestamp
            if left < bidding - max(_USUAL_DELAY, bidding // 10):
                _log.warning("The opening was mined late, leaving only %d s for bids.", left)
        return opened

    @step
    def operator(self, address: str, *, unsigned: bool = False) -> steps.OperatorSet:
        """Name the key that publishes and settles a standing market from now on."""
        operator = checksummed(parse_address(address, "operator"))
        calls = [self._market.operator_call(operator)]
        return self._carry_out(steps.OperatorSet(operator=operator), calls, unsigned=unsigned)
