"""The auditor, who needs no key and no file: it checks the ledger's logs against its state."""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain

from edgemarket.audit import fairness, funds, scenarios, tables
from edgemarket.audit.outcome import CHECKS, Audit, Funds, Outcome, RoundAudit
from edgemarket.audit.rounds import RoundUnderAudit, check_round
from edgemarket.audit.snapshot import take_snapshot
from edgemarket.chain.addresses import checksummed
from edgemarket.contract.asset import symbol_of, token_of
from edgemarket.contract.market import MarketContract
from edgemarket.contract.records import Finding, Listing, Phase
from edgemarket.contract.units import coins, published_terms
from edgemarket.model.parties import Market
from edgemarket.solvers.run import Progress

_Checks = dict[str, list[Finding]]


def audit_market(
    market: MarketContract,
    *,
    round: int | None = None,
    scenario: scenarios.Scenarios = None,
    bounds: Mapping[int, float | None] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Audit:
    """Check every round, or one. With `bounds`, by round number, nothing is solved again."""
    given = scenarios.candidates(scenario)
    report = progress or (lambda _: None)
    report(Progress("Reading the ledger"))
    snapshot = take_snapshot(market, round)
    whole: _Checks = {"code": []}
    if doubt := market.doubt:
        whole["code"].append(Finding("code", f"{doubt.advice}: {doubt.reason}."))
    whole |= funds.check_funds(market, snapshot)
    whole |= snapshot.evidence.faults

    rounds, every_check, choices = [], [whole], {}
    for history, log_faults in snapshot.evidence.rounds:
        report(Progress(f"Checking round {history.number}"))
        case = RoundUnderAudit(history, market.decimals)
        checks, review = _merged(log_faults, check_round(case)), fairness.Review()
        choices[history.number] = choice = scenarios.choose(market, history, given)
        if choice.fault:
            review.checks["inputs"] = [Finding("inputs", choice.fault)]
        elif choice.scenario and choice.name:
            review = fairness.review(case, choice.scenario, bounds, report)
        if choice.notice:
            review.notices.append(Finding("inputs", choice.notice))
        is_sound = history.has_every_bid and not any(checks.values())
        if history.state.phase == Phase.FINALISED and is_sound:
            review.notices += fairness.left_out(case, review.scenario)
        elif history.state.phase != Phase.FINALISED and not checks.get("coverage"):
            checks.pop("coverage", None)  # Until a round is final, some bids may not be settled.
        every_check.append(_merged(checks, review.checks))
        rounds.append(_round_audit(case, choice, every_check[-1], review))

    totals = (funds.total_of(snapshot, name) for name in ("Deposited", "Withdrawn"))
    sums = (*totals, snapshot.owed, snapshot.held)
    listings = [each.history.listing for each in snapshot.evidence.rounds[::-1]]
    named: list[Listing | Market] = [
        *filter(None, listings),
        *(each.scenario.market for each in given),
    ]
    return Audit(
        chain_id=market.node.chain_id,
        contract=market.address,
        provider=checksummed(market.provider),
        token=token_of(market),
        block=snapshot.block.number,
        block_hash=str(snapshot.block.hash),
        timestamp=snapshot.block.timestamp,
        checks={name: _outcome(name, every_check) for name in (*CHECKS, *market.extra_checks)},
        funds=Funds(*(coins(amount, market.decimals) for amount in sums)),
        findings=_with_checksums(chain(*whole.values())),
        notices=(*funds.surplus(market, snapshot), *scenarios.fits(given, choices)),
        rounds=tuple(rounds),
        symbol=symbol_of(market),
        rendering_unit=next((each.rendering_unit for each in named if each.rendering_unit), None),
        bandwidth_unit=next((each.bandwidth_unit for each in named if each.bandwidth_unit), None),
    )


def _round_audit(
    case: RoundUnderAudit, choice: scenarios.Choice, checks: _Checks, review: fairness.Review
) -> RoundAudit:
    state, scenario = case.state, choice.scenario
    return RoundAudit(
        round=case.history.number,
        status=state.phase.label,
        terms=published_terms(state.terms, case.decimals),
        prices=fairness.prices_of(case) if state.is_priced else None,
        input_hash=f"0x{state.settlement.input_hash.hex()}" if state.is_priced else None,
        profit=review.profit,
        upper_bound=review.upper_bound,
        money=tables.money_of(case),
        stations=tuple(tables.stations_of(case, scenario.stations if scenario else None)),
        allocations=tuple(tables.records_of(case, scenario.users if scenario else None)),
        findings=_with_checksums(chain(*checks.values())),
        notices=_with_checksums(review.notices),
        scenario=choice.name,
    )


def _merged(first: _Checks, second: _Checks) -> _Checks:
    return {name: [*first.get(name, ()), *second.get(name, ())] for name in first | second}


def _outcome(name: str, every_check: list[_Checks]) -> Outcome:
    runs = [checks[name] for checks in every_check if name in checks]
    return "failed" if any(runs) else "passed" if runs else "skipped"


def _with_checksums(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Write users' addresses as the rows do."""
    return tuple(each._replace(user=each.user and checksummed(each.user)) for each in findings)
