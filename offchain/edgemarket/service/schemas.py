"""The API's requests and answers, from which its OpenAPI document is made."""

from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from edgemarket.contract.bid_record import BidState
from edgemarket.contract.records import PhaseName
from edgemarket.contract.standing.version import MAX_ACCEPTED
from edgemarket.service.queue import Kind

ADDRESS_PATTERN = "^0x[0-9a-fA-F]{40}$"

_MONEY = Field(description="Coins, as exact decimal text.", examples=["12.5"])
Money = Annotated[
    str, _MONEY, BeforeValidator(lambda sum_: f"{sum_:f}" if isinstance(sum_, Decimal) else sum_)
]
GivenMoney = Annotated[str, _MONEY, Field(max_length=80)]
Address = Annotated[str, Field(pattern=ADDRESS_PATTERN)]
Time = Annotated[int, Field(description="Seconds since 1970.")]
Power = float | Annotated[str, Field(max_length=40, examples=["-95 dBm"])]
Outcome = Literal["served", "unserved", "pending", "refunded"]


class Problem(BaseModel):
    code: str = Field(description="Names the kind of error, and stays the same across releases.")
    message: str


class Failure(BaseModel):
    error: Problem


class Prices(BaseModel):
    """Coins for one unit of each resource."""

    rendering: float
    bandwidth: float


class Units(BaseModel):
    symbol: str | None
    rendering: str | None
    bandwidth: str | None


class Clock(BaseModel):
    """Round n closes at genesis + n * period. Its service starts `lead` seconds later."""

    genesis: Time
    period: int
    lead: int


class Terms(BaseModel):
    hash: str
    mu: float
    noise: float
    minimum_budget: Money
    rendering_price_band: tuple[float, float]
    bandwidth_price_band: tuple[float, float]


class Station(BaseModel):
    """The last three fields are the station's load in the last finalised round."""

    id: str
    latitude: float | None
    longitude: float | None
    radius_km: float | None
    rendering_capacity: float
    bandwidth_capacity: float
    rendering: float
    bandwidth: float
    users: int


class Market(BaseModel):
    chain_id: int
    contract: Address
    provider: Address
    operator: Address
    token: Address | None
    decimals: int
    units: Units
    timestamp: Time
    clock: Clock
    round: int = Field(description="The round that takes bids.")
    bidding_deadline: Time
    bids: int
    terms: Terms
    stations: list[Station]
    last_finalised_round: int | None
    prices: Prices | None
    trial_accounts: bool
    deposits_by_signature: bool
    wallet_chain: dict[str, Any] | None = Field(description="For `wallet_addEthereumChain`.")
    selectors: dict[str, str] = Field(description="For leaving the market without this service.")


class Round(BaseModel):
    round: int
    status: PhaseName
    start: Time
    end: Time
    prices: Prices | None
    bids: int
    served: int
    revenue: Money


class Rounds(BaseModel):
    rounds: list[Round]
    total: int


class BidRecord(BaseModel):
    user: Address
    outcome: Outcome
    station: str | None
    rendering: float
    bandwidth: float
    payment: Money
    reason: str | None
    settle_transaction: str | None
    bid_transaction: str | None
    budget: Money
    alpha: float
    beta: float
    signal_ratio: float
    noise_ratio: float
    gamma: float | None
    allowance: Money | None
    until: Time | None
    stations: list[str]


class RoundInFull(Round):
    allocations: list[BidRecord]
    total: int


class Standing(BaseModel):
    state: BidState
    reason: str | None
    budget: Money
    allowance: Money
    allowance_left: Money
    until: Time | None
    stations: list[str]
    rounds_left: int
    rounds_expected: int | None


class MessageState(BaseModel):
    id: str = Field(description="The message's EIP-712 digest.")
    kind: Kind
    account: Address
    state: Literal["pending", "mined", "refused"]
    transaction: str | None
    reason: str | None


class AccountRound(BaseModel):
    round: int
    start: Time
    outcome: Outcome
    station: str | None
    rendering: float
    bandwidth: float
    payment: Money
    prices: Prices | None
    reason: str | None


class Account(BaseModel):
    address: Address
    free: Money
    locked: Money
    wallet: Money
    standing: Standing | None
    reason: str | None = Field(description="Why it was unserved in its last round.")
    messages: list[MessageState]
    rounds: list[AccountRound]
    total: int


class Served(BaseModel):
    user: Address
    rendering: float
    bandwidth: float


class StationRound(BaseModel):
    round: int
    start: Time
    end: Time
    allocations: list[Served]


class StationAllocations(BaseModel):
    """Each is null unless that round is finalised."""

    now: StationRound | None
    next: StationRound | None


class QuoteRequest(BaseModel):
    """A bid has the keywords of the client's `bid`. The other actions have `amount` and `to`."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    action: Kind = "bid"
    account: Address | None = None
    budget: GivenMoney | None = None
    alpha: float | None = None
    beta: float | None = None
    signal: Power | None = None
    interference: Power | None = None
    gamma: float | None = None
    allowance: GivenMoney | None = None
    until: Annotated[int, Field(ge=0, lt=2**63)] | Annotated[str, Field(max_length=40)] | None = (
        None
    )
    station: list[Annotated[str, Field(max_length=200)]] | None = Field(
        None, max_length=MAX_ACCEPTED
    )
    amount: GivenMoney | None = None
    to: Address | None = None


class Purchase(BaseModel):
    prices: Prices
    rendering: float
    bandwidth: float
    payment: Money


class SignStep(BaseModel):
    """Sign `typed_data`, add the `signature` to it, and post that to `route`."""

    kind: Literal["sign"] = "sign"
    label: str
    typed_data: dict[str, Any]
    route: str


class TransactionStep(BaseModel):
    """Send `transaction` with `eth_sendTransaction`."""

    kind: Literal["transaction"] = "transaction"
    label: str
    transaction: dict[Literal["from", "to", "data", "value"], str]


Step = SignStep | TransactionStep


class Quote(BaseModel):
    """Do the steps in order, and wait until each is mined. `direct_steps` need no relayer."""

    purchases: list[Purchase] = []
    at_last_prices: Purchase | None = None
    rounds_at_least: int | None = None
    rounds_expected: int | None = None
    most_lost: Money | None = None
    missing_deposit: Money | None = None
    warnings: list[str] = []
    steps: list[Step] = []
    direct_steps: list[Step] = []


class SignedMessage(BaseModel):
    """An EIP-712 document with its signature."""

    types: dict[str, Any] = {}
    primary_type: str = Field(alias="primaryType")
    domain: dict[str, Any]
    message: dict[str, Any]
    signature: str


class TrialAccount(BaseModel):
    address: Address
    token: str


class CoinsRequest(BaseModel):
    address: Address


class WalletRequest(BaseModel):
    method: str
    params: list[Any] = []


class WalletAnswer(BaseModel):
    result: Any


class Health(BaseModel):
    status: Literal["ok", "failing"]
    problems: list[Problem]
    block: int
    round: int
    indexed_round: int
    queue: int
