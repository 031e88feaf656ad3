"""Whole rounds in one process: every party, with a fresh key each, on a development chain."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from edgemarket.audit.auditor import audit_ledger
from edgemarket.audit.outcome import Audit
from edgemarket.chain import development
from edgemarket.chain.calls import Call
from edgemarket.chain.connection import connect
from edgemarket.chain.keys import Key, fresh_key
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Fees, Receipt, Sender, send_each
from edgemarket.client import relayer
from edgemarket.client.bidder import Offer, sign
from edgemarket.client.provider import open_round
from edgemarket.contract.asset import holdings, pay
from edgemarket.contract.binding import Ledger
from edgemarket.contract.records import Bid
from edgemarket.contract.units import (
    MAX_BALANCE,
    ledger_bids,
    ledger_capacities,
    ledger_terms,
)
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.storage import Folder
from edgemarket.model.errors import FieldError, InputError, OperationError
from edgemarket.model.generate import generate
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.inputs import Settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.results import ledger_result
from edgemarket.oracle.runner import Oracle, Settled
from edgemarket.solvers.names import DEFAULT_SOLVER
from edgemarket.solvers.run import Progress

_DECIMALS = 18  # The native coin's.
_PHASE_SECONDS = 3600
_DEPOSITS_A_CALL = 300
_BID_GAS = 150_000
_FEE_HEADROOM = 100  # Full blocks raise the base fee.


@dataclass(frozen=True, eq=False, kw_only=True)
class DemoResult(Result):
    """The last round as read back from the ledger, where it is, and the audit of every round.

    `scenario` is the one given, with the demo's wallets as its users' addresses. `transactions`
    and `gas` give the last round's hashes and gas by step: "bid" and "settle".
    """

    scenario: Scenario
    audit: Audit
    chain_id: int
    contract: str
    round: int
    transactions: dict[str, list[str]]
    gas: dict[str, list[int]]

    def to_dict(self) -> dict[str, Any]:
        """The document that `demo --json` prints."""
        place = {"chain_id": self.chain_id, "contract": self.contract, "round": self.round}
        steps = {"transactions": self.transactions, "gas": self.gas}
        return super().to_dict() | {"ledger": place | {"audit": self.audit.verdict} | steps}


def demo(
    scenario: Scenario | None = None,
    *,
    rpc: str | None = None,
    rounds: int = 1,
    relay: bool = False,
    solver: str = DEFAULT_SOLVER,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> DemoResult:
    """Deploy a market, then bid, settle and audit `rounds` times. The default is the paper's.

    It runs on a chain inside this process, unless `rpc` is a development node's URL. With `relay`,
    users sign their bids and one account sends them all.

    Raises InputError before any transaction if the contract cannot hold a value, and
    OperationError if a step fails or a balance is off by one unit. A failed audit is returned.
    """
    show = Demo(
        generate() if scenario is None else scenario, rounds, relay, solver, seed, time_limit
    )
    return show.run(development_node(rpc), progress)


def development_node(rpc: str | None, folder: Folder | None = None) -> Node:
    """The node at `rpc`, or else a chain inside this process, which `folder` may keep."""
    return Node(DevNode(folder).request) if rpc is None else connect(rpc)


class Demo:
    """Building one checks every input, and touches no chain."""

    def __init__(
        self,
        scenario: Scenario,
        rounds: int,
        relay: bool,
        solver: str,
        seed: int,
        time_limit: float | None,
    ) -> None:
        if not isinstance(rounds, int) or rounds < 1:
            raise InputError(f"{rounds!r} is not a number of rounds; give 1 or more.")
        self._rounds, self._relay = rounds, relay
        self._planner = Planner(_DECIMALS, Settings(solver, seed), time_limit)
        ledger_capacities(scenario.stations)
        ledger_terms(scenario, oracle="", bidding_deadline=0, settlement_deadline=0)
        bids = ledger_bids(scenario.users, scenario.market.noise, _DECIMALS)
        self._deposited = rounds * sum(bid.budget for bid in bids)
        if self._deposited > MAX_BALANCE:
            problem = "the budgets of all rounds are more than the contract can hold; lower them."
            raise FieldError("users", int(scenario.users.budget.argmax()), "budget", problem)

        keys = [fresh_key() for _ in bids]
        users = replace(scenario.users, address=[key.address for key in keys])
        self._scenario = replace(scenario, users=users)
        # A user with no budget cannot bid.
        self._bidders: list[tuple[Key, Bid]] = [
            (key, bid) for key, bid in zip(keys, bids, strict=True) if bid.budget
        ]

    def run(self, node: Node, progress: Callable[[Progress], None] | None) -> DemoResult:
        self._planner.report = progress or self._planner.report
        development.require_movable_clock(node)
        provider, operator = (Sender(node, fresh_key(), estimates=False) for _ in range(2))
        ledger = self._set_up(provider, operator)
        oracle = Oracle(ledger, operator, self._planner, lambda: self._scenario, poll=0.05)

        played = [self._play(ledger, provider, oracle) for _ in range(self._rounds)]
        rounds = [settled for settled, _ in played]
        results = [ledger_result(settled, self._scenario, _DECIMALS) for settled in rounds]
        self._require_exact_balances(ledger, rounds)
        bounds = {s.history.number: s.answer.upper_bound for s in rounds if s.answer}
        report = self._planner.report
        audit = audit_ledger(ledger, scenario=self._scenario, report=report, bounds=bounds)

        steps = {"bid": played[-1][1], "settle": rounds[-1].receipts}
        return DemoResult(
            **vars(results[-1]),
            scenario=self._scenario,
            audit=audit,
            chain_id=node.chain_id,
            contract=ledger.address,
            round=self._rounds,
            transactions={step: [r.hash for r in receipts] for step, receipts in steps.items()},
            gas={step: [r.gas for r in receipts] for step, receipts in steps.items()},
        )

    def _set_up(self, provider: Sender, operator: Sender) -> Ledger:
        self._say("Funding wallets")
        price = _FEE_HEADROOM * Fees.offered_at(provider.node).most
        a_user = self._rounds * _BID_GAS * price
        a_role = a_user * (len(self._bidders) + 500)
        wallets = [] if self._relay else [key.address for key, _ in self._bidders]
        development.endow(provider, self._deposited + 2 * a_role, wallets, a_user)
        provider.send(Call(operator.address, value=a_role))

        self._say("Deploying the contract, and depositing")
        ledger, _ = Ledger.deploy(provider)
        for first in range(0, len(self._bidders), _DEPOSITS_A_CALL):
            some = self._bidders[first : first + _DEPOSITS_A_CALL]
            accounts = [key.address for key, _ in some]
            amounts = [self._rounds * bid.budget for _, bid in some]
            pay(ledger, provider, sum(amounts), "depositMany", accounts, amounts)
        return ledger

    def _play(
        self, ledger: Ledger, provider: Sender, oracle: Oracle
    ) -> tuple[Settled, list[Receipt]]:
        seconds = _PHASE_SECONDS + len(self._bidders)  # Some nodes add a second with each block.
        opening = open_round(
            ledger,
            provider,
            self._scenario,
            oracle=oracle.sender.address,
            bidding_seconds=seconds,
            settlement_seconds=seconds,
        )
        offer = Offer.read(ledger, opening.number)
        bids = (
            self._relay_bids(ledger, provider, offer) if self._relay else self._bid(ledger, offer)
        )
        development.move_clock(ledger.node, opening.terms.bidding_deadline)
        self._say(f"Round {offer.round}: settling")
        return oracle.settle(offer.round, wait=True), bids

    def _bid(self, ledger: Ledger, offer: Offer) -> list[Receipt]:
        calls = [
            (Sender(ledger.node, key), ledger.call("placeBid", offer.round, bid))
            for key, bid in self._bidders
        ]
        receipts = []
        with ledger.explaining():
            for receipt in send_each(calls, _BID_GAS):
                receipts.append(receipt)
                self._say(f"Round {offer.round}: {len(receipts):,} of {len(calls):,} bids placed")
        return receipts

    def _relay_bids(self, ledger: Ledger, sender: Sender, offer: Offer) -> list[Receipt]:
        self._say(f"Round {offer.round}: signing bids")
        signed = []
        for key, bid in self._bidders:
            message = offer.message(key.address, 0, bid)
            signed.append(relayer.Signed(key.address, message, sign(key, message)))
        relayed = relayer.relay(ledger, sender, offer, signed, self._say)
        for bidder, reason in relayed.skipped:
            raise OperationError(f"The bid of {bidder} was skipped. {reason}")
        return relayed.receipts

    def _require_exact_balances(self, ledger: Ledger, rounds: list[Settled]) -> None:
        due = {key.address.lower(): self._rounds * bid.budget for key, bid in self._bidders}
        due[ledger.provider] = 0
        for allocated in (a for settled in rounds for a in settled.history.allocations):
            due[allocated.bidder] -= allocated.payment
            due[ledger.provider] += allocated.payment
        found = {
            address: account.free
            for address, account in zip(due, ledger.accounts(list(due)), strict=True)
        }
        due[ledger.address] = self._deposited
        found[ledger.address] = holdings(ledger, ledger.address)
        for address, amount in due.items():
            if found[address] != amount:
                raise OperationError(
                    f"{address} ends with {ledger.money(found[address])}, not "
                    f"{ledger.money(amount)}. Run the demo on another node."
                )

    def _say(self, stage: str) -> None:
        self._planner.report(Progress(stage))
