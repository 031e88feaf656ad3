"""Simulated users for a development chain."""

from collections.abc import Callable

from edgemarket.chain import development
from edgemarket.chain.keys import Key
from edgemarket.chain.sender import Sender
from edgemarket.client import bidding
from edgemarket.client.demo import deposit_many, runs_in_python
from edgemarket.client.population import Changes, Population
from edgemarket.client.relayer import relay
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.contract.standing.version import StandingAccount
from edgemarket.model.scenario import Scenario

_CHURN, _ROUNDS_ALLOWED = 0.1, 1000
_GAS_MONEY = 10**24


class Bots:
    """The first `count` users of a scenario. They pay their own way, through a key of their own."""

    def __init__(
        self, market: StandingMarket, scenario: Scenario, count: int, key: Callable[[str], Key]
    ) -> None:
        keys = [key(f"bot {row}") for row in range(len(scenario.users))]
        self._market, self.population = market, Population(scenario, keys, market.decimals)
        self.population.rows = self.population.rows[:count]
        self._payer = Sender(market.node, key("bots"), estimates=not runs_in_python(market.node))
        self._round = 0
        self._changes: Changes | None = None  # They are kept until they have been sent.

    def arrive(self, churn: float = _CHURN) -> None:
        self._act(self.population.arrive(churn))

    def step(self, number: int) -> None:
        """Once in each round, some join, some move and some leave."""
        if number > self._round:
            self._changes = self._changes or self.population.change(_CHURN)
            self._act(self._changes)
            self._round, self._changes = max(self._round, number), None

    def _act(self, changes: Changes) -> None:
        market, users = self._market, self.population
        orders = {users.keys[row]: users.order(row, _ROUNDS_ALLOWED) for row in changes.bidding}
        found = market.accounts_of([key.address for key in orders], "latest")
        accounts = dict(zip(orders, map(StandingAccount._make, found), strict=True))
        # Twice the allowance lasts for many moves.
        deposits: dict[str, int] = {
            key.address: 2 * order.locks
            for key, order in orders.items()
            if accounts[key].free < order.locks
        }
        if deposits:
            development.fund(self._payer, sum(deposits.values()) + _GAS_MONEY, [], 0)
            deposit_many(market, self._payer, deposits)

        open_round = market.open_round()
        leaving = [users.keys[row] for row in changes.leaving]
        messages = {key: market.cancel_message(key.address) for key in leaving} | {
            key: market.bid_message(open_round, key.address, accounts[key].nonce, order)
            for key, order in orders.items()
        }
        signed = {key.address: bidding.signed(message, key) for key, message in messages.items()}
        relay(market, self._payer, open_round.number, dict(signed.items()))
        self._round = max(self._round, open_round.number)
