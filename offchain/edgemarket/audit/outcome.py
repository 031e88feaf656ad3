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

# The checks that every contract gets. reports/audit_wording.py says what each one means.
CHECKS = (
    "code",
    "bids",
    "allocations",
    "coverage",
    "prices",
    "purchases",
    "payments",
    "capacity",
    "funds",
    "money",
    "balances",
    "inputs",
    "reach",
    "profit",
)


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
    symbol: str | None = None
    rendering_unit: str | None = None
    bandwidth_unit: str | None = None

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
