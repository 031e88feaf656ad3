"""What the steps of every role share: the market, the account, and sending."""

import functools
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import ParamSpec, TypeAlias, TypeVar

from edgemarket.chain.addresses import ZERO_ADDRESS, parse_address
from edgemarket.chain.calls import Call, simulate
from edgemarket.chain.journal import naming_transactions
from edgemarket.chain.opcodes import require_cancun
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.client import steps
from edgemarket.client.remote_relayer import RemoteRelayer
from edgemarket.contract.asset import paying_calls
from edgemarket.contract.market import MarketContract
from edgemarket.contract.units import coins
from edgemarket.model.arguments import (
    require_type,
    wrong_type,
)
from edgemarket.model.errors import InputError, OperationError
from edgemarket.model.scenario import Scenario
from edgemarket.solvers.run import Progress

Coins: TypeAlias = int | str | Decimal
ProgressCallback: TypeAlias = Callable[[Progress], None] | None
Arguments = ParamSpec("Arguments")
Done = TypeVar("Done")
AnyStep = TypeVar("AnyStep", bound=steps.Step)

# A step reads an account's balance or allowance, then acts on it. So each account takes one step
# at a time, whichever client or thread asks.
_ACCOUNT_LOCKS: defaultdict[tuple[str, str], threading.Lock] = defaultdict(threading.Lock)


def step(method: Callable[Arguments, Done]) -> Callable[Arguments, Done]:
    """Mark a method that may send. Whatever it raises then names its transactions."""

    @functools.wraps(method)
    def named(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Done:
        require_type("unsigned", keywords.get("unsigned", False), bool, "True or False")
        with naming_transactions():
            return method(*arguments, **keywords)

    return named


class Role:
    def __init__(
        self,
        market: MarketContract,
        sender: Sender | None,
        deployment: steps.Deployed | None = None,
        *,
        trust_unverified: bool = False,
        relayer: RemoteRelayer | None = None,
    ) -> None:
        self._market, self._optional_sender = market, sender
        self._trust_unverified, self._relayer = trust_unverified, relayer
        self.address = market.address
        self.account = sender.address if sender else None
        self.deployment = deployment

    @property
    def _sender(self) -> Sender:
        if self._optional_sender is None:
            problem = "This client can only read; give `account` when you connect."
            raise InputError(problem, code="no_account")
        return self._optional_sender

    def _account_lock(self) -> threading.Lock:
        return _ACCOUNT_LOCKS[self.address, self._sender.address]

    def _paying(self, amount: int, call: Call) -> list[Call]:
        return paying_calls(self._market, self._sender.address, amount, call)

    def _require_safe_to_pay(self) -> None:
        """Refuse to commit money that might not come back."""
        if not self._trust_unverified and (doubt := self._market.doubt):
            raise OperationError(
                f"Nothing was paid or signed. {doubt.advice} at {self.address}: {doubt.reason}. "
                "To go on at your own risk, give `trust_unverified=True`.",
                code=doubt.code,
            )
        require_cancun(self._market.node)

    def _recipient(self, to: str | None, name: str) -> str:
        """The account that money is meant for; by default this one."""
        address = self._sender.address if to is None else parse_address(to, name)
        if address == self._market.token != ZERO_ADDRESS:
            raise InputError(
                f"The {name} is the token's own contract, from which the money could not come "
                "back; give a wallet's address."
            )
        return address

    def _carry_out(self, done: AnyStep, calls: Sequence[Call], *, unsigned: bool) -> AnyStep:
        """Send the calls, or with `unsigned` list them, and add that to the step's result."""
        market, sender = self._market, self._sender
        if not unsigned:
            receipts: list[Receipt] = []
            with market.explaining_reverts():
                for call in calls:
                    gas = sender.gas_for(call, after=receipts[-1]) if receipts else None
                    receipts.append(sender.send(call, gas))
            return replace(done, receipts=tuple(receipts))
        with market.explaining_reverts():
            for call in calls[:1]:  # The later ones may depend on it.
                simulate(market.node, "eth_call", call, sender.address, "latest")
        transactions = [call.fields(sender.address) | {"value": str(call.value)} for call in calls]
        meta = {"name": "edgemarket", "createdFromSafeAddress": sender.address}
        document = {"version": "1.0", "chainId": str(market.node.chain_id), "meta": meta}
        return replace(done, unsigned=document | {"transactions": transactions})

    def _coins(self, amount: int) -> Decimal:
        return coins(amount, self._market.decimals)


def require_scenario(scenario: object, *, optional: bool = False) -> None:
    if not (isinstance(scenario, Scenario) or (optional and scenario is None)):
        raise wrong_type("scenario", scenario, "a Scenario, such as one from load_scenario")
