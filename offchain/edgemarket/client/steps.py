"""What the client's methods return. Money is in coins, exactly."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from edgemarket.chain.fees import in_coins
from edgemarket.chain.sender import Receipt
from edgemarket.contract.documents import Document, as_document
from edgemarket.contract.records import UnitNames
from edgemarket.model.scenario import Prices


@dataclass(frozen=True, kw_only=True)
class Step:
    """One step of any role. `message` is the EIP-712 document, if the step made one to relay.

    A step with `unsigned` sent nothing. That document lists its transactions, in the form that
    Safe's Transaction Builder imports, and the other fields say what they would do.
    """

    receipts: tuple[Receipt, ...] = field(default=(), repr=False)
    message: Document | None = field(default=None, repr=False)
    unsigned: Document | None = field(default=None, repr=False)

    @property
    def transactions(self) -> list[str]:
        """The hashes of the transactions that were mined."""
        return [receipt.hash for receipt in self.receipts]

    @property
    def gas(self) -> int:
        """The gas that they used together."""
        return sum(receipt.gas for receipt in self.receipts)

    @property
    def fee(self) -> Decimal:
        """What that gas cost, in the chain's own coin."""
        return in_coins(sum(receipt.fee for receipt in self.receipts))

    def to_dict(self) -> Document:
        """The document that the command prints with --json."""
        if self.unsigned is not None:
            return self.unsigned
        own = {name: value for name, value in vars(self).items() if name not in _SHARED_FIELDS}
        sent = {"transactions": self.transactions, "gas": self.gas, "fee": self.fee}
        return as_document(own | sent)


_SHARED_FIELDS = Step.__dataclass_fields__


@dataclass(frozen=True, kw_only=True)
class Deployed(Step):
    contract: str
    chain_id: int
    provider: str
    block: int


@dataclass(frozen=True, kw_only=True)
class Opened(Step):
    round: int
    bidding_deadline: int
    settlement_deadline: int
    lapsed: int = 0  # The standing bids that lapsed, since the terms changed.


@dataclass(frozen=True, kw_only=True)
class OperatorSet(Step):
    operator: str


@dataclass(frozen=True, kw_only=True)
class Deposited(Step):
    account: str
    amount: Decimal
    free: Decimal


@dataclass(frozen=True, kw_only=True)
class Withdrawn(Step):
    recipient: str
    amount: Decimal


class Preview(NamedTuple):
    """What a bid would buy at some prices."""

    prices: Prices
    rendering: float
    bandwidth: float
    payment: Decimal


@dataclass(frozen=True, kw_only=True)
class BidMade(Step):
    """`purchases` has the "lowest" and the "highest" prices. Only a signed bid has a `nonce`."""

    round: int
    budget: Decimal
    purchases: dict[str, Preview]
    bidder: str | None = None
    nonce: int | None = None
    deposited: Decimal = Decimal(0)
    allowance: Decimal | None = None
    until: int | None = None
    stations: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    units: UnitNames = field(default_factory=UnitNames)


@dataclass(frozen=True, kw_only=True)
class Cancelled(Step):
    round: int
    freed: Decimal


class Skipped(NamedTuple):
    """A bid that was not placed. `bid` is its position in what was given, from 0, or its name."""

    bid: int | str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Relayed(Step):
    round: int
    placed: int
    skipped: list[Skipped]


@dataclass(frozen=True, kw_only=True)
class Expired(Step):
    round: int
