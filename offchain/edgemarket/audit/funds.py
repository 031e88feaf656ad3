"""The checks on the contract's money, across its rounds."""

from collections import Counter
from collections.abc import Iterator

from edgemarket.audit.evidence import Evidence
from edgemarket.audit.outcome import Finding
from edgemarket.audit.rounds import unlike_digest
from edgemarket.contract import digests
from edgemarket.contract.binding import Ledger
from edgemarket.contract.records import Phase


def check_funds(ledger: Ledger, evidence: Evidence) -> dict[str, list[Finding]]:
    """The faults found by each check. Balances follow only from every round together."""
    checks = {"funds": list(_transfers(evidence)), "money": list(_totals(ledger, evidence))}
    if evidence.has_every_round:
        checks["balances"] = list(_balances(ledger, evidence))
    return checks


def surplus(ledger: Ledger, evidence: Evidence) -> Iterator[Finding]:
    """Anyone can push money into a contract, so holding too much is a notice."""
    if evidence.held > evidence.owed:
        message = (
            f"The contract holds {ledger.money(evidence.held - evidence.owed)} that came without "
            "a deposit. Calling skim() credits it to the provider."
        )
        yield Finding("money", message)


def total_of(evidence: Evidence, name: str) -> int:
    return sum(event.fields["amount"] for event in evidence.transfers if event.name == name)


def _transfers(evidence: Evidence) -> Iterator[Finding]:
    digest = digests.EMPTY
    for name, fields, *_ in evidence.transfers:
        account, amount = fields["account"], fields["amount"]
        if name == "Deposited":
            digest = digests.after_deposit(digest, account, amount)
        else:
            digest = digests.after_withdrawal(digest, account, fields["recipient"], amount)
    if digest != evidence.funds_digest:
        yield Finding("funds", unlike_digest("deposits and withdrawals"))


def _totals(ledger: Ledger, evidence: Evidence) -> Iterator[Finding]:
    owed = f"The contract owes {ledger.money(evidence.owed)}"
    net = total_of(evidence, "Deposited") - total_of(evidence, "Withdrawn")
    if net != evidence.owed:
        yield Finding("money", f"{owed}, but deposits less withdrawals are {ledger.money(net)}.")
    if evidence.held < evidence.owed:
        yield Finding("money", f"{owed}, but holds only {ledger.money(evidence.held)}.")


def _balances(ledger: Ledger, evidence: Evidence) -> Iterator[Finding]:
    totals: Counter[str] = Counter()
    locks: Counter[str] = Counter()
    for name, fields, *_ in evidence.transfers:
        totals[fields["account"]] += fields["amount"] if name == "Deposited" else -fields["amount"]
    for history in evidence.histories:
        if history.state.phase == Phase.FINALISED:
            for row in history.allocations:
                totals[row.bidder] -= row.payment
                totals[ledger.provider] += row.payment
        elif history.state.phase != Phase.EXPIRED:
            locks.update({bidder: bid.budget for bidder, bid in history.live_bids().items()})

    for address, account in evidence.accounts.items():
        expected = totals[address] - locks[address], locks[address]
        if (account.free, account.locked) != expected:
            message = (
                f"It has {ledger.money(account.free)} free and {ledger.money(account.locked)} "
                f"locked, where the logs give {' and '.join(map(ledger.money, expected))}."
            )
            yield Finding("balances", message, address)
