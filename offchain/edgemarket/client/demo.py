"""Plays whole rounds in one process, with a fresh key for every party, on a development chain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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
from edgemarket.contract import units
from edgemarket.contract.asset import holdings
from edgemarket.contract.market import MarketContract, OpenRound
from edgemarket.contract.messages import Message
from edgemarket.contract.records import Bid
from edgemarket.contract.single_round.version import MAX_STATIONS
from edgemarket.contract.versions import deploy_market
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.storage import Folder
from edgemarket.model.arguments import require_function, require_type, whole_number
from edgemarket.model.errors import FieldError, OperationError
from edgemarket.model.generate import generate
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.inputs import Settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.results import RoundResult, round_result
from edgemarket.oracle.runner import Oracle, Settled
from edgemarket.solvers.names import DEFAULT_SOLVER
from edgemarket.solvers.run import Progress

_DECIMALS = 18  # The native coin has 18.
_PHASE_SECONDS = 3600
_DEPOSITS_A_CALL = 300
_BID_GAS = 150_000  # It only sizes the wallets' gas money.
_FEE_HEADROOM = 100  # Full blocks raise the base fee.


@dataclass(frozen=True, eq=False, kw_only=True)
class DemoResult(RoundResult):
    """The last round as read back from the ledger, and the audit of every round.

    `scenario` is the one given, with the demo's wallets as its users' addresses. `transactions`
    and `gas` have the steps "bid" and "settle".
    """

    audit: Audit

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
    solver: str = DEFAULT_SOLVER,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> DemoResult:
    """Deploy a market, then bid, settle and audit `rounds` times. The default is the paper's.

    It runs on eth-tester inside this process, unless `rpc` is a Web3 or an address of another
    development node. With `relay`, users sign their bids and one account sends them all.

    Raises InputError before any transaction if the contract cannot hold a value, and
    OperationError if a step fails or a balance is off by one unit. A failed audit is returned.
    """
    require_type("scenario", scenario, Scenario | None, "a Scenario")
    require_function("progress", progress)
    scenario = generate() if scenario is None else scenario
    play = Demo(scenario, rounds, relay, Settings(solver, seed), time_limit, progress)
    return play.run(development_node(rpc))


def development_node(rpc: "Endpoint | None", folder: Folder | None = None) -> Node:
    """The node at `rpc`, or else a chain inside this process, which `folder` may keep."""
    return Node(DevNode(folder).request) if rpc is None else open_node(rpc)


def _runs_in_python(node: Node) -> bool:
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
        settings: Settings,
        time_limit: float | None,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self._rounds, self._relay = whole_number("rounds", rounds, 1), relay
        self._progress = progress
        self._planner = Planner(_DECIMALS, settings, time_limit, progress)
        units.ledger_capacities(scenario.stations, MAX_STATIONS)
        units.ledger_terms(scenario, oracle="", bidding_deadline=0, settlement_deadline=0)
        bids = units.ledger_bids(scenario.users, scenario.market.noise, _DECIMALS)
        self._deposited = rounds * sum(bid.budget for bid in bids)
        if self._deposited > units.MAX_BALANCE:
            problem = "the budgets of all rounds are more than the contract can hold; lower them."
            raise FieldError("users", int(scenario.users.budget.argmax()), "budget", problem)

        keys = [fresh_key() for _ in bids]
        users = replace(scenario.users, address=[key.address for key in keys])
        self._scenario = replace(scenario, users=users)
        # A user with no budget cannot bid.
        self._bidders: list[tuple[Key, Bid]] = [
            (key, bid) for key, bid in zip(keys, bids, strict=True) if bid.budget
        ]

    def run(self, node: Node) -> DemoResult:
        development.require_movable_clock(node)
        # An EVM in Python is slow, and its gas is known to fit.
        estimates = not _runs_in_python(node)
        provider, operator = (Sender(node, fresh_key(), estimates=estimates) for _ in range(2))
        market = self._set_up(provider, operator)
        oracle = Oracle(market, operator, self._planner, lambda: self._scenario, poll=0.05)

        rounds = []
        for _ in range(self._rounds):
            settled, bid_receipts = self._play(market, provider, oracle)
            rounds.append(settled)
        self._require_exact_balances(market, rounds)
        bounds = {each.history.number: each.solved.upper_bound for each in rounds if each.solved}
        audit = audit_market(
            market, scenario=self._scenario, bounds=bounds, progress=self._progress
        )

        last = round_result(market, rounds[-1], self._scenario)
        last = replace(
            last,
            transactions={"bid": [receipt.hash for receipt in bid_receipts], **last.transactions},
            gas={"bid": [receipt.gas for receipt in bid_receipts], **last.gas},
        )
        return DemoResult(**vars(last), audit=audit)

    def _set_up(self, provider: Sender, operator: Sender) -> MarketContract:
        self._report("Funding wallets")
        price = _FEE_HEADROOM * Fees.offered_at(provider.node).max_fee
        user_gas_money = self._rounds * _BID_GAS * price
        role_gas_money = user_gas_money * (len(self._bidders) + 500)
        wallets = [] if self._relay else [key.address for key, _ in self._bidders]
        development.fund(provider, self._deposited + 2 * role_gas_money, wallets, user_gas_money)
        provider.send(Call(operator.address, value=role_gas_money))

        self._report("Deploying the contract, and depositing")
        market, _ = deploy_market(provider)

        def deposits(some: Sequence[tuple[Key, Bid]]) -> Call:
            accounts = [key.address for key, _ in some]
            amounts = [self._rounds * bid.budget for _, bid in some]
            return market.call("depositMany", accounts, amounts, value=sum(amounts))

        with market.explaining_reverts():
            list(Batcher(provider, deposits, _DEPOSITS_A_CALL).send_all(self._bidders))
        return market

    def _play(
        self, market: MarketContract, provider: Sender, oracle: Oracle
    ) -> tuple[Settled, list[Receipt]]:
        seconds = _PHASE_SECONDS + len(self._bidders)  # Some nodes add a second with each block.
        opened = Client(market, provider).open(
            self._scenario,
            oracle=oracle.sender.address,
            bidding_seconds=seconds,
            settlement_seconds=seconds,
        )
        open_round = market.open_round(opened.round)
        if self._relay:
            receipts = self._relay_bids(market, provider, open_round)
        else:
            receipts = self._send_bids(market, opened.round)
        development.move_clock(market.node, opened.bidding_deadline)
        self._report(f"Round {opened.round}: settling")
        return oracle.settle(opened.round, wait=True), receipts

    def _send_bids(self, market: MarketContract, number: int) -> list[Receipt]:
        calls = [
            (Sender(market.node, key), market.bid_call(number, bid)) for key, bid in self._bidders
        ]
        receipts = []
        with market.explaining_reverts():
            # Bids differ little, so one estimate serves them all.
            gas = 2 * calls[0][0].estimate(calls[0][1]) if calls else 0
            for receipt in send_each(calls, gas):
                receipts.append(receipt)
                self._report(f"Round {number}: {len(receipts):,} of {len(calls):,} bids placed")
        return receipts

    def _relay_bids(
        self, market: MarketContract, sender: Sender, open_round: OpenRound
    ) -> list[Receipt]:
        self._report(f"Round {open_round.number}: signing bids")
        messages: dict[int | str, Message] = {
            key.address: bidding.signed(market.bid_message(open_round, key.address, 0, bid), key)
            for key, bid in self._bidders
        }
        relayed = relayer.relay(market, sender, open_round.number, messages, self._progress)
        for bidder, reason in relayed.skipped:
            raise OperationError(f"The bid of {bidder} was skipped. {reason}")
        return list(relayed.receipts)

    def _require_exact_balances(self, market: MarketContract, rounds: list[Settled]) -> None:
        due = {key.address.lower(): self._rounds * bid.budget for key, bid in self._bidders}
        due[market.provider] = 0
        for allocation in (each for settled in rounds for each in settled.history.allocations):
            due[allocation.bidder] -= allocation.payment
            due[market.provider] += allocation.payment
        balances = market.balances(list(due))
        found = {address: balance.free for address, balance in zip(due, balances, strict=True)}
        due[market.address] = self._deposited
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
