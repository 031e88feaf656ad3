"""What an audit found. Money is in coins, exactly; stations count from 1, as on the ledger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.contract.bid_record import BidRecord, Position
from edgemarket.contract.documents import as_document
from edgemarket.contract.records import Finding, PhaseName
from edgemarket.contract.units import PublishedTerms
from edgemarket.model.scenario import Prices

FORMAT_VERSION = 1

Outcome = Literal["passed", "failed", "skipped"]

CHECKS = {
    "code": "The contract's code is edgemarket's.",
    "bids": "The logs hold all terms, bids and cancellations.",
    "allocations": "The logs hold all prices and allocations.",
    "coverage": "Each bid is settled exactly once.",
    "prices": "Both prices are within their bands.",
    "purchases": "Each served user gets its best response.",
    "payments": "Each payment is exact, and within its budget.",
    "capacity": "No station is overfilled.",
    "funds": "The logs hold all deposits and withdrawals.",
    "money": "The money adds up, and is all there.",
    "balances": "Each balance follows from its history.",
    "inputs": "The recorded input hash is the scenario's.",
    "reach": "Each user is within its station's reach.",
    "profit": "The profit is within its proven bound.",
}


class StationLoad(NamedTuple):
    """A station's load. Its capacities are None if the round's opening log is missing."""

    station: int
    name: str | None
    users: int
    rendering: float
    bandwidth: float
    rendering_capacity: float | None
    bandwidth_capacity: float | None
    payments: Decimal
    position: Position | None


class RoundMoney(NamedTuple):
    """The sum of the budgets, and its three parts."""

    budgets: Decimal
    paid: Decimal
    returned: Decimal
    locked: Decimal


class Funds(NamedTuple):
    """The contract's money over its whole life."""

    deposited: Decimal
    withdrawn: Decimal
    owed: Decimal
    held: Decimal


@dataclass(frozen=True, kw_only=True)
class RoundAudit:
    """One round. Findings fail the audit; notices do not. Profit and bound need the scenario."""

    round: int
    status: PhaseName
    terms: PublishedTerms
    prices: Prices | None
    input_hash: str | None
    profit: float | None
    upper_bound: float | None
    money: RoundMoney
    stations: Sequence[StationLoad]
    allocations: Sequence[BidRecord]
    findings: Sequence[Finding]
    notices: Sequence[Finding]
    scenario: str | None = None  # The name of the given scenario that the round was settled with.

    @property
    def served(self) -> int:
        """How many users have a station."""
        return sum(row.station is not None for row in self.allocations)

    def matrix(self) -> NDArray[np.int8]:
        """The paper's matrix b: a row for each of `allocations`, a column for each station."""
        chosen = [min(row.station or 0, len(self.stations) + 1) for row in self.allocations]
        numbers = np.arange(1, len(self.stations) + 1)
        matrix: NDArray[np.int8] = np.equal.outer(chosen, numbers).view(np.int8)
        return matrix


@dataclass(frozen=True, kw_only=True)
class Audit:
    """A contract as it stood at one block. `findings` and `notices` belong to no one round."""

    chain_id: int
    contract: str
    provider: str
    token: str | None
    block: int
    block_hash: str
    timestamp: int
    checks: Mapping[str, Outcome]
    funds: Funds
    findings: Sequence[Finding]
    notices: Sequence[Finding]
    rounds: Sequence[RoundAudit]

    @property
    def verdict(self) -> Literal["passed", "failed"]:
        return "failed" if "failed" in self.checks.values() else "passed"

    def to_dict(self) -> dict[str, Any]:
        """The document that `audit --json` prints."""
        return {
            "format_version": FORMAT_VERSION,
            "verdict": self.verdict,
            **as_document(vars(self)),
        }
