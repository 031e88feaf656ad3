"""Plays whole rounds in one process, with a fresh key for every party, on a development chain."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from edgemarket.audit.auditor import audit_market
from edgemarket.audit.outcome import Audit
from edgemarket.chain import development
from edgemarket.chain.batches import Batcher
from edgemarket.chain.calls import Call
from edgemarket.chain.connection import Endpoint, open_node
from edgemarket.chain.fees import Fees
from edgemarket.chain.keys import Key, fresh_key
from edgemarket.chain.node import Node, RpcError
from edgemarket.chain.sender import Receipt, Sender, send_each
from edgemarket.client import bidding, relayer
from edgemarket.client.client import Client
from edgemarket.client.entry import whole_seconds
from edgemarket.client.population import Population
from edgemarket.contract import units
from edgemarket.contract.asset import holdings
from edgemarket.contract.market import MarketContract, OpenRound
from edgemarket.contract.messages import Message
from edgemarket.contract.records import Order
from edgemarket.contract.standing.version import MAX_PERIOD
from edgemarket.contract.versions import deploy_market, kind_for
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.storage import Folder
from edgemarket.model.arguments import require_function, require_type, whole_number
from edgemarket.model.errors import FieldError, InputError, OperationError
from edgemarket.model.generate import generate
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.input_hash import Settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.results import RoundResult, round_result
from edgemarket.oracle.runner import Oracle, Settled
from edgemarket.solvers.names import DEFAULT_EFFORT, DEFAULT_SOLVER
from edgemarket.solvers.run import Progress

_DECIMALS = 18  # The native coin has 18.
_PHASE_SECONDS = 3600
_DEPOSITS_A_CALL = 300
_BID_GAS = 300_000  # It only sizes the wallets' gas money.
_FEE_HEADROOM = 100  # Full blocks raise the base fee.


@dataclass(frozen=True, eq=False, kw_only=True)
class DemoResult(RoundResult):
    """The last round as read back from the ledger, and the audit of every round.

    `scenario` is the one given, with the demo's wallets as its users' addresses. If users moved,
    it is the last round's, and `earlier_scenarios` has the others. `transactions` and `gas` have
    the last round's steps "bid" and "settle".
    """

    audit: Audit
    earlier_scenarios: dict[int, Scenario] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The document that `demo --json` prints."""
        document = super().to_dict()
        document["ledger"]["audit"] = self.audit.verdict
        return document


def demo(
    scenario: Scenario | None = None,
    *,
    rpc: "Endpoint | None" = None,
    rounds: int = 1,
    relay: bool = False,
    period: int | str | None = None,
    churn: float = 0.0,
    solver: str = DEFAULT_SOLVER,
    seed: int = 0,
    effort: str = DEFAULT_EFFORT,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> DemoResult:
    """Deploy a market, then bid, settle and audit `rounds` times. The default is the paper's.

    It runs on eth-tester inside this process, unless `rpc` is a Web3 or an address of another
    development node. With `relay`, users sign their bids and one account sends them all.

    With a `period` it is a standing market, in which each user bids once. In each later round,
    the share `churn` of the users join, move or leave.

    Raises InputError before any transaction if the contract cannot hold a value, and
    OperationError if a step fails or a balance is off by one unit. A failed audit is returned.
    """
    require_type("scenario", scenario, Scenario | None, "a Scenario")
    require_function("progress", progress)
    scenario = generate() if scenario is None else scenario
    settings = Settings(solver, seed, effort=effort)
    play = Demo(scenario, rounds, relay, period, churn, settings, time_limit, progress)
    return play.run(development_node(rpc, clock_runs=period is None))


def development_node(
    rpc: "Endpoint | None", folder: Folder | None = None, *, clock_runs: bool = True
) -> Node:
    """The node at `rpc`, or else a chain inside this process, which `folder` may keep."""
    if rpc is not None:
        return open_node(rpc)
    started = time.time()
    return Node(DevNode(folder, time.time if clock_runs else lambda: started).request)


def runs_in_python(node: Node) -> bool:
    try:
        return str(node.request("web3_clientVersion")).startswith(("edgemarket", "EthereumTester"))
    except RpcError:
        return False


class Demo:
    """Creating one checks every input, and touches no chain.

    Users' transactions are sent many at a time, which their own clients could not do.
    """

    def __init__(
        self,
        scenario: Scenario,
        rounds: int,
        relay: bool,
        period: int | str | None,
        churn: float,
        settings: Settings,
        time_limit: float | None,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self._rounds, self._relay = whole_number("rounds", rounds, 1), relay
        self._period = None if period is None else whole_seconds("period", period, MAX_PERIOD)
        require_type("churn", churn, Real, "a share from 0 to 1")
        if not 0 <= churn <= 1 or (churn and period is None):
            raise InputError("`churn` is a share from 0 to 1, and goes with `period`.")
        self._churn, self._progress = churn, progress
        self._planner = Planner(_DECIMALS, settings, time_limit, progress)
        units.ledger_capacities(scenario.stations, kind_for(self._period).max_stations)
        units.ledger_terms(scenario, oracle="", bidding_deadline=0, settlement_deadline=0)
        keys = [fresh_key() for _ in scenario.users.ids]
        self._users = users = Population(scenario, keys, _DECIMALS, settings.seed)
        self._deposits: dict[str, int] = {
            users.keys[row].address: rounds * users.bids[row].budget for row in users.rows
        }
        if sum(self._deposits.values()) > units.MAX_BALANCE:
            problem = "the budgets of all rounds are more than the contract can hold; lower them."
            raise FieldError("users", int(scenario.users.budget.argmax()), "budget", problem)

    def run(self, node: Node) -> DemoResult:
        development.require_movable_clock(node)
        # An EVM in Python is slow, and its gas is known to fit.
        estimates = not runs_in_python(node)
        provider, operator = (Sender(node, fresh_key(), estimates=estimates) for _ in range(2))
        with development.stopped_clock(node) if self._period else nullcontext():
            market = self._set_up(provider, operator)
            # The demo moves the clock itself, so the solver need not hurry.
            oracle = Oracle(
                market,
                operator,
                self._planner,
                lambda: self._users.scenario,
                poll=0.05,
                solver_share=math.inf,
            )
            rounds, scenarios = [], {}
            for played in range(self._rounds):
                bid_receipts = self._bid(market, provider, operator, played)
                rounds.append(self._settle(market, oracle))
                scenarios[rounds[-1].history.number] = self._users.scenario
        self._require_exact_balances(market, rounds)
        bounds = {each.history.number: each.solved.upper_bound for each in rounds if each.solved}
        known = scenarios if self._churn else self._users.scenario
        audit = audit_market(market, scenario=known, bounds=bounds, progress=self._progress)

        last = round_result(market, rounds[-1], self._users.scenario)
        last = replace(
            last,
            transactions={"bid": [receipt.hash for receipt in bid_receipts], **last.transactions},
            gas={"bid": [receipt.gas for receipt in bid_receipts], **last.gas},
        )
        earlier = {number: each for number, each in scenarios.items() if each is not last.scenario}
        return DemoResult(**vars(last), audit=audit, earlier_scenarios=earlier)

    def _set_up(self, provider: Sender, operator: Sender) -> MarketContract:
        self._report("Funding wallets")
        price = _FEE_HEADROOM * Fees.offered_at(provider.node).max_fee
        user_gas_money = self._rounds * _BID_GAS * price
        role_gas_money = user_gas_money * (len(self._deposits) + 500)
        needed = sum(self._deposits.values()) + 2 * role_gas_money
        development.fund(
            provider, needed, [] if self._relay else list(self._deposits), user_gas_money
        )
        provider.send(Call(operator.address, value=role_gas_money))

        self._report("Deploying the contract, and depositing")
        market, _ = deploy_market(provider, period=self._period, operator=operator.address)
        deposit_many(market, provider, self._deposits)
        return market

    def _bid(
        self, market: MarketContract, provider: Sender, operator: Sender, played: int
    ) -> list[Receipt]:
        """Publish terms if they are needed, and place the bids of the next round."""
        users, client = self._users, Client(market, provider)
        if self._period is None:
            seconds = _PHASE_SECONDS + len(users.rows)  # Some nodes add a second with each block.
            client.open(
                users.scenario,
                oracle=operator.address,
                bidding_seconds=seconds,
                settlement_seconds=seconds,
            )
            orders, leaving = {row: Order(users.bids[row]) for row in users.rows}, []
        else:
            if not played:
                client.open(users.scenario)
            changes = users.change(self._churn) if played else users.arrive(self._churn)
            orders = {row: users.order(row, self._rounds - played) for row in changes.bidding}
            leaving = [users.keys[row] for row in changes.leaving]
        if not (orders or leaving):
            return []
        open_round = market.open_round()
        bidding_keys = {users.keys[row]: order for row, order in orders.items()}
        if self._relay:
            return self._relay_bids(market, provider, open_round, bidding_keys, leaving, played)
        calls = {key: market.bid_call(open_round, order) for key, order in bidding_keys.items()}
        calls |= dict.fromkeys(leaving, market.cancel_call(open_round.number))
        return self._send_bids(market, open_round.number, calls)

    def _settle(self, market: MarketContract, oracle: Oracle) -> Settled:
        number, state = market.bidding_round()
        development.set_clock(market.node, state.terms.bidding_deadline)
        self._report(f"Round {number}: settling")
        return oracle.settle(number, wait=True)

    def _send_bids(
        self, market: MarketContract, number: int, calls: dict[Key, Call]
    ) -> list[Receipt]:
        sends = [(Sender(market.node, key), call) for key, call in calls.items()]
        receipts = []
        with market.explaining_reverts():
            # Bids differ little, so one estimate serves them all.
            for receipt in send_each(sends, 2 * sends[0][0].estimate(sends[0][1]) + 100_000):
                receipts.append(receipt)
                self._report(f"Round {number}: {len(receipts):,} of {len(calls):,} bids placed")
        return receipts

    def _relay_bids(
        self,
        market: MarketContract,
        sender: Sender,
        open_round: OpenRound,
        orders: dict[Key, Order],
        leaving: Sequence[Key],
        played: int,
    ) -> list[Receipt]:
        self._report(f"Round {open_round.number}: signing bids")
        unsigned = {key: market.cancel_message(key.address) for key in leaving}
        for key, order in orders.items():
            is_first = not (played and self._churn)
            nonce = 0 if is_first else market.next_nonce(key.address, open_round.number)
            unsigned[key] = market.bid_message(open_round, key.address, nonce, order)
        messages: dict[int | str, Message] = {
            key.address: bidding.signed(message, key) for key, message in unsigned.items()
        }
        relayed = relayer.relay(market, sender, open_round.number, messages, self._progress)
        for bidder, reason in relayed.skipped:
            raise OperationError(f"The bid of {bidder} was skipped. {reason}")
        return list(relayed.receipts)

    def _require_exact_balances(self, market: MarketContract, rounds: list[Settled]) -> None:
        due = {address.lower(): amount for address, amount in self._deposits.items()}
        due[market.provider] = 0
        for allocation in (each for settled in rounds for each in settled.history.allocations):
            due[allocation.bidder] -= allocation.payment
            due[market.provider] += allocation.payment
        found = dict(zip(due, map(sum, market.balances(list(due))), strict=True))
        due[market.address] = sum(self._deposits.values())
        found[market.address] = holdings(market, market.address)
        for address, amount in due.items():
            if found[address] != amount:
                raise OperationError(
                    f"{address} ends with {market.money(found[address])}, not "
                    f"{market.money(amount)}. Run the demo on another node."
                )

    def _report(self, stage: str) -> None:
        if self._progress:
            self._progress(Progress(stage))


def deposit_many(market: MarketContract, payer: Sender, amounts: Mapping[str, int]) -> None:
    """Deposit the native coin for many accounts, in as few transactions as fit."""

    def call_for(some: Sequence[tuple[str, int]]) -> Call:
        accounts, sums = [account for account, _ in some], [amount for _, amount in some]
        return market.call("depositMany", accounts, sums, value=sum(sums))

    with market.explaining_reverts():
        list(Batcher(payer, call_for, _DEPOSITS_A_CALL).send_all(list(amounts.items())))
