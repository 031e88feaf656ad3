"""The auditor, who needs no key and no file: it checks the ledger's logs against its state."""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import cast

from eth_utils.address import to_checksum_address

from edgemarket.audit import fairness, funds, tables
from edgemarket.audit.evidence import gather
from edgemarket.audit.outcome import (
    CHECKS,
    Audit,
    Finding,
    Funds,
    Outcome,
    RoundAudit,
    Status,
)
from edgemarket.audit.rounds import RoundCase, check_round
from edgemarket.chain.connection import connect
from edgemarket.contract.artifact import NATIVE_COIN
from edgemarket.contract.binding import Ledger
from edgemarket.contract.records import Phase
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import Scenario
from edgemarket.solvers.run import Progress

_Checks = dict[str, list[Finding]]


def audit(
    rpc: str, contract: str, *, round: int | None = None, scenario: Scenario | None = None
) -> Audit:
    """Check every round of a contract, or one, as of the node's latest block.

    A fault does not raise: it makes the verdict "failed". The provider's `scenario` adds names and
    positions, the check of the recorded input hash, and the profit with its bound.
    """
    if round is not None and not isinstance(round, int):
        raise InputError(f"There is no round {round!r}; give a whole number from 1.")
    return audit_ledger(Ledger.at(connect(rpc), contract), round=round, scenario=scenario)


def audit_ledger(
    ledger: Ledger,
    *,
    round: int | None = None,
    scenario: Scenario | None = None,
    bounds: Mapping[int, float | None] | None = None,
    report: Callable[[Progress], None] = lambda progress: None,
) -> Audit:
    """`audit` for an open binding. With `bounds`, by round number, nothing is solved again."""
    report(Progress("Reading the ledger"))
    evidence = gather(ledger, round)
    distrust = f"Nothing that this contract stores or logs can be relied on: {ledger.doubt}."
    whole = {"code": [Finding("code", distrust)] if ledger.doubt else []}
    whole |= funds.check_funds(ledger, evidence)

    rounds, every_check = [], [whole]
    for history in evidence.histories:
        report(Progress(f"Checking round {history.number}"))
        case = RoundCase(history, evidence.accounts, ledger.decimals)
        checks, review = check_round(case), fairness.Review()
        # With a bid missing from the logs, the hash would blame the scenario wrongly.
        if scenario and case.is_priced and case.has_every_bid:
            review = fairness.review(case, scenario, bounds, report)
        if history.state.phase == Phase.FINALISED and not any(checks.values()):
            review.notices += fairness.left_out(case, review.scenario)
        every_check.append(checks | review.checks)
        rounds.append(_round_audit(case, scenario, every_check[-1], review))

    totals = (funds.total_of(evidence, name) for name in ("Deposited", "Withdrawn"))
    sums = (*totals, evidence.owed, evidence.held)
    return Audit(
        chain_id=ledger.node.chain_id,
        contract=ledger.address,
        provider=to_checksum_address(ledger.provider),
        token=None if ledger.token == NATIVE_COIN else to_checksum_address(ledger.token),
        block=evidence.block,
        block_hash=evidence.block_hash,
        timestamp=evidence.timestamp,
        checks={name: _outcome(name, every_check) for name in CHECKS},
        funds=Funds(*(tables.coins(amount, ledger.decimals) for amount in sums)),
        findings=_addressed(chain(*whole.values())),
        notices=tuple(funds.surplus(ledger, evidence)),
        rounds=tuple(rounds),
    )


def _round_audit(
    case: RoundCase, scenario: Scenario | None, checks: _Checks, review: fairness.Review
) -> RoundAudit:
    return RoundAudit(
        round=case.history.number,
        status=cast(Status, case.state.phase.name.lower()),
        terms=tables.terms_of(case),
        prices=fairness.prices_of(case) if case.is_priced else None,
        input_hash=f"0x{case.state.settlement.input_hash.hex()}" if case.is_priced else None,
        profit=review.profit,
        upper_bound=review.upper_bound,
        money=tables.money_of(case),
        stations=tuple(tables.stations_of(case, scenario.stations if scenario else None)),
        allocations=tuple(tables.allocations_of(case, scenario.users if scenario else None)),
        findings=_addressed(chain(*checks.values())),
        notices=_addressed(review.notices),
    )


def _outcome(name: str, every_check: list[_Checks]) -> Outcome:
    runs = [checks[name] for checks in every_check if name in checks]
    return "failed" if any(runs) else "passed" if runs else "skipped"


def _addressed(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Spell users' addresses as the rows do."""
    return tuple(
        each._replace(user=each.user and to_checksum_address(each.user)) for each in findings
    )
