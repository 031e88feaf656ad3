"""The checks on the contract's money, across its rounds."""

from collections.abc import Iterator, Mapping

from edgemarket.audit.snapshot import Snapshot
from edgemarket.contract.history import digest_mismatch
from edgemarket.contract.market import MarketContract
from edgemarket.contract.records import Balance, Finding


def check_funds(market: MarketContract, snapshot: Snapshot) -> dict[str, list[Finding]]:
    """The faults found by each check. Balances can be checked only if every round was read."""
    evidence, mismatch = snapshot.evidence, digest_mismatch("deposits and withdrawals")
    checks = {
        "funds": [] if evidence.has_every_transfer else [Finding("funds", mismatch)],
        "money": list(_totals(market, snapshot)),
    }
    if evidence.balances is not None:
        checks["balances"] = list(_balances(market, evidence.balances))
    return checks


def surplus(market: MarketContract, snapshot: Snapshot) -> Iterator[Finding]:
    """Anyone can push money into a contract, so holding too much is only a notice."""
    if snapshot.held > snapshot.owed:
        message = (
            f"The contract holds {market.money(snapshot.held - snapshot.owed)} that came without "
            "a deposit. Calling skim() credits it to the provider."
        )
        yield Finding("money", message)


def total_of(snapshot: Snapshot, event_name: str) -> int:
    transfers = snapshot.evidence.transfers
    return sum(event.fields["amount"] for event in transfers if event.name == event_name)


def _totals(market: MarketContract, snapshot: Snapshot) -> Iterator[Finding]:
    owed = f"The contract owes {market.money(snapshot.owed)}"
    net = total_of(snapshot, "Deposited") - total_of(snapshot, "Withdrawn")
    if net != snapshot.owed:
        yield Finding("money", f"{owed}, but deposits less withdrawals are {market.money(net)}.")
    if snapshot.held < snapshot.owed:
        yield Finding("money", f"{owed}, but holds only {market.money(snapshot.held)}.")


def _balances(
    market: MarketContract, balances: Mapping[str, tuple[Balance, Balance]]
) -> Iterator[Finding]:
    for address, (stored, logged) in balances.items():
        if stored != logged:
            message = (
                f"It has {market.money(stored.free)} free and {market.money(stored.locked)} "
                f"locked, where the logs give {' and '.join(map(market.money, logged))}."
            )
            yield Finding("balances", message, address)
