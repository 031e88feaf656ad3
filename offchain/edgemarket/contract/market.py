"""A deployed market, behind the one interface that every version of the contract has.

Methods whose names end in `_call` only build a call; the caller decides who sends it. A view reads
the latest block unless it is given another.
"""

import copy
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

from edgemarket.chain.addresses import checksummed
from edgemarket.chain.calls import Call, RevertedError, simulate
from edgemarket.chain.journal import annotate, naming_transactions
from edgemarket.chain.logs import read_logs
from edgemarket.chain.node import BlockHeader, Node, RpcError, lag_pauses
from edgemarket.chain.reading import at_one_block
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.contract import builds
from edgemarket.contract.bid_record import Standing
from edgemarket.contract.creation import Creation
from edgemarket.contract.history import (
    Event,
    Evidence,
    History,
    IncompleteLogsError,
    StationMatch,
    decode_logs,
    topic_of,
)
from edgemarket.contract.messages import Message
from edgemarket.contract.records import (
    Allocation,
    Balance,
    Capacity,
    Clock,
    Listing,
    Order,
    Phase,
    Round,
    Settlement,
    Terms,
)
from edgemarket.contract.reverts import revert_error, wrong_phase
from edgemarket.contract.units import format_money
from edgemarket.contract.version import ContractVersion
from edgemarket.model.arguments import whole_number
from edgemarket.model.errors import InputError, OperationError
from edgemarket.model.scenario import Scenario

Answer = TypeVar("Answer")

_ACCOUNTS_A_CALL, _FEWEST_ACCOUNTS = 500, 10


class OpenRound(NamedTuple):
    """A round that takes bids, with all that a user needs to sign one without a node.

    `now` is the chain's time. Only a standing market has a `terms_hash`, a `listing` and a `clock`.
    """

    kind: type["MarketContract"]
    chain_id: int
    contract: str
    decimals: int
    number: int
    terms: Terms
    now: int = 0
    capacities: Sequence[Capacity] = ()
    terms_hash: bytes = b""
    listing: Listing | None = None
    clock: Clock | None = None
    symbol: str | None = None


class Opening(NamedTuple):
    """The calls that publish terms, the first round that they apply to, and the bids that lapse."""

    calls: list[Call]
    number: int
    terms: Terms
    lapsing: int = 0


class Chunk(NamedTuple):
    """One transaction's allocations, and how many of the round's come before them."""

    allocations: Sequence[Allocation]
    settled_before: int = 0
    is_last: bool = True


class MarketContract(ABC):
    """The contract at `address` on a node's chain."""

    version: ClassVar[ContractVersion]
    options: ClassVar[frozenset[str]]  # The client's keywords that apply to this version alone.
    extra_checks: ClassVar[tuple[str, ...]] = ()  # The audit's checks that apply to it alone.
    max_stations: ClassVar[int]
    max_chunk: ClassVar[int]  # The most allocations that one transaction is tried with.
    clock: Clock | None = None

    def __init__(self, node: Node, address: str) -> None:
        self.node = node
        self.address = checksummed(address)

    # What is fixed at deployment.

    @cached_property
    def doubt(self) -> builds.Doubt | None:
        """Why this may not be a genuine market; None if it is one."""
        if not builds.is_released_code(self.node.code(self.address)):
            return builds.FOREIGN_CODE
        return builds.doubt_about(self._creation)

    @property
    def verification_failure(self) -> str | None:
        return self.doubt.reason if self.doubt else None

    @cached_property
    def provider(self) -> str:
        return str(self.view("provider"))

    @cached_property
    def token(self) -> str:
        return str(self.view("token"))

    @cached_property
    def decimals(self) -> int:
        return int(self.view("decimals"))

    @property
    def deployment_block(self) -> int:
        """The chain's own number for the block, which the contract's need not be."""
        return self._creation.block

    @cached_property
    @abstractmethod
    def _creation(self) -> Creation: ...

    @classmethod
    def require_options(cls, **options: object) -> None:
        """Refuse an option that was given, but does not apply to this contract."""
        for name, value in options.items():
            if value is not None and name not in cls.options:
                raise cls._not_applicable(f"`{name}`")

    @classmethod
    def _not_applicable(cls, what: str) -> InputError:
        kind = {
            1: "a market of single rounds. For that, deploy a standing market, with `period`",
            2: "a standing market, whose rounds follow the clock and are settled by its operator",
        }[cls.version.number]
        return InputError(f"{what} does not apply to {kind}.", code="not_applicable")

    # Rounds.

    @abstractmethod
    def latest_round(self, block: int | str = "latest") -> int:
        """The newest round that has taken bids, or 0."""

    def current_round(self, block: int | str = "latest") -> int:
        """The same by the clock, which an idle development chain's blocks can lag."""
        return self.latest_round(block)

    def round_to_settle(self, after: int = 0) -> int:
        """The round that an oracle should turn to, once it is done with round `after`; or 0."""
        return self.latest_round()

    @abstractmethod
    def round(self, number: int, block: int | str = "latest") -> Round: ...

    @abstractmethod
    def capacities(self, number: int, block: int) -> Sequence[Capacity]:
        """What each station can supply in a round."""

    def listing(self, number: int, block: int) -> tuple[bytes, Listing | None]:
        """The hash by which bids name a round's terms, and its stations' names, if it has those."""
        return b"", None

    @abstractmethod
    def first_block_of(self, state: Round) -> int:
        """A block no later than the first event of a round's settlement."""

    @abstractmethod
    def history(self, number: int, block: int, *, bidder: str | None = None) -> History:
        """A round as of a block; with `bidder`, other accounts may be left out."""

    @abstractmethod
    def evidence(self, block: int, only_round: int | None) -> Evidence:
        """Every round, or one, with the faults found by comparing logs with stored state."""

    @abstractmethod
    def match_stations(self, history: History, scenario: Scenario) -> StationMatch:
        """Relate the stations in the provider's scenario to those of a round."""

    def finalised_in(self, number: int, state: Round, block: int) -> int | None:
        """The block in which the logs up to `block` show a round finalised, if they do."""
        topics = [self.version.abi.topic("Finalised"), topic_of(number)]
        events = self.events(block, first=self.first_block_of(state), topics=topics)
        return next((event.block for event in events), None)

    def at_one_block(self, read: Callable[["MarketContract", BlockHeader], Answer]) -> Answer:
        """Read as of the latest block, though the node may prune it, or its logs may lag.

        `read` raises IncompleteLogsError to be called again after a pause.
        """

        def through(node: Node, block: BlockHeader) -> Answer:
            market = copy.copy(self)
            market.node = node
            return read(market, block)

        for pause in lag_pauses():
            time.sleep(pause)
            try:
                return at_one_block(self.node, through)
            except IncompleteLogsError as error:
                failure = error
        raise failure

    def round_now(self, number: int) -> Round:
        """A round by the clock. An idle development chain first mines a block, if one is due."""
        state = self.round(number)
        if not state.phase.is_running:
            return state
        self.node.mine_if_passed(state.terms.bidding_deadline, state.terms.settlement_deadline)
        return self.round(number)

    def round_number(self, chosen: int | None) -> int:
        """The chosen round, which must have been opened; with no choice, the latest."""
        chosen = None if chosen is None else whole_number("round", chosen, 1)
        latest = self.current_round()
        if latest == 0:
            problem = "No round has been opened; the provider does that with `open`."
            raise OperationError(problem, code="no_round")
        if chosen is not None and chosen > latest:
            problem = f"There is no round {chosen}; give one from 1 to {latest}."
            raise InputError(problem, code="no_round")
        return chosen or latest

    def bidding_round(self, chosen: int | None = None) -> tuple[int, Round]:
        """The chosen round, or the latest, which must be taking bids."""
        number = self.round_number(chosen)
        state = self.round_now(number)
        if state.phase != Phase.BIDDING:
            raise wrong_phase(number, state.phase)
        return number, state

    def open_round_number(self, chosen: int | None = None) -> int:
        """The round that takes bids and cancellations now. If one is chosen, it must be that."""
        return self.bidding_round(chosen)[0]

    def open_round(self, chosen: int | None = None) -> OpenRound:
        number, state = self.bidding_round(chosen)
        place = self.node.chain_id, self.address
        now, capacities = self.node.next_timestamp(), self.capacities(number, self.node.head())
        return OpenRound(type(self), *place, self.decimals, number, state.terms, now, capacities)

    # Accounts.

    @abstractmethod
    def balances(self, addresses: Sequence[str], block: int | str = "latest") -> list[Balance]: ...

    def balance(self, address: str, block: int | str = "latest") -> Balance:
        return self.balances([address], block)[0]

    @abstractmethod
    def balance_at(self, address: str, block: int, now: int) -> Balance:
        """An account's money by the clock, which an idle development chain's blocks can lag."""

    def accounts_of(self, addresses: Sequence[str], block: int | str) -> list[tuple[Any, ...]]:
        """What `accountsOf` returns, asked in as many calls as the node needs."""
        accounts: list[tuple[Any, ...]] = []
        size = _ACCOUNTS_A_CALL
        while some := addresses[len(accounts) : len(accounts) + size]:
            try:
                accounts += self.view("accountsOf", some, block=block)
            except (RevertedError, RpcError):  # Nodes limit a call's gas, and its size.
                if len(some) <= _FEWEST_ACCOUNTS:
                    raise
                size = len(some) // 4
        return accounts

    @abstractmethod
    def bid_funds(self, address: str) -> int:
        """What a new bid may lock: the free balance, and what replacing the last bid frees."""

    @abstractmethod
    def unlocking(self) -> tuple[int, str]:
        """When the round that may hold money is over, and words that follow "... is locked"."""

    def standing(
        self, address: str, block: int, now: int
    ) -> tuple[Standing | None, History | None]:
        """How the account's standing bid fares, if it has one, and its last round."""
        return None, None

    @abstractmethod
    def next_nonce(self, address: str, number: int, block: int | str = "latest") -> int:
        """The lowest nonce that the account may sign for this round."""

    # Calls.

    @abstractmethod
    def opening(
        self,
        scenario: Scenario,
        *,
        oracle: str,
        bidding_seconds: int,
        settlement_seconds: int,
        minimum_budget: int | None,
    ) -> Opening:
        """Publish the scenario's terms. Its costs and its users stay private."""

    @abstractmethod
    def bid_call(self, open_round: OpenRound, order: Order) -> Call: ...

    @classmethod
    @abstractmethod
    def bid_message(cls, open_round: OpenRound, bidder: str, nonce: int, order: Order) -> Message:
        """The message that a bidder signs instead of sending `bid_call`."""

    @abstractmethod
    def cancel_call(self, number: int) -> Call: ...

    def cancel_message(self, bidder: str) -> Message:
        raise self._not_applicable("A signed cancellation")

    def withdrawal_message(self, account: str, recipient: str, amount: int) -> Message:
        raise self._not_applicable("A signed withdrawal")

    def deposit_message(self, account: str, amount: int) -> Message:
        raise self._not_applicable("A signed deposit")

    def operator_call(self, operator: str) -> Call:
        raise self._not_applicable("An operator")

    @abstractmethod
    def relay_reserve(self, message: Message, *, is_by_key: bool) -> int:
        """The gas that a relayed message may burn, however little it used in an estimate."""

    @abstractmethod
    def relay_call(self, number: int, messages: Sequence[Message]) -> Call: ...

    @abstractmethod
    def relay_refusal(self, number: int, message: Message, *, asks: bool) -> str | None:
        """Why the contract would skip a message. Only with `asks` is the contract itself asked."""

    @abstractmethod
    def skipped_in(self, receipt: Receipt) -> dict[int, str]:
        """The position in its batch of each message that a relay skipped, with the reason."""

    @abstractmethod
    def to_settle(self, history: History, planned: list[Allocation]) -> list[Allocation] | None:
        """The allocations that must be sent; None if the round needs no transaction at all."""

    @abstractmethod
    def settle_call(self, history: History, settlement: Settlement, chunk: Chunk) -> Call: ...

    @abstractmethod
    def finalise_call(self, number: int, state: Round) -> Call | None:
        """The call that anyone may send to finalise a round; None while bids are unsettled."""

    def expire_call(self, number: int) -> Call:
        raise self._not_applicable("Recording that a round has expired")

    def deposit_call(self, account: str, amount: int) -> Call:
        return self.call("deposit", account, amount)

    def withdraw_call(self, recipient: str, amount: int) -> Call:
        return self.call("withdraw", recipient, amount)

    # What the methods above are built on.

    def view(self, function: str, *arguments: Any, block: int | str = "latest") -> Any:
        data = simulate(self.node, "eth_call", self.call(function, *arguments), block=block)
        if len(data) < len("0x") + 64:
            raise RevertedError(
                f"There is no market at {self.address} in block {block}. Check that the node is "
                "in sync, and on the right chain.",
                code="no_market",
            )
        return self.version.abi.result(function, bytes.fromhex(data[2:]))

    def call(self, function: str, *arguments: Any, value: int = 0) -> Call:
        return Call(self.address, self.version.abi.call(function, *arguments), value)

    def events(self, last: int, *, first: int = 0, topics: Sequence[Any] = ()) -> Iterator[Event]:
        return decode_logs(self.version.abi, self.logs(last, first=first, topics=topics))

    def logs(
        self, last: int, *, first: int = 0, topics: Sequence[Any] = ()
    ) -> Iterator[dict[str, Any]]:
        """The market's logs up to block `last`, from no earlier than its deployment."""
        first = max(first, self.deployment_block)
        return read_logs(self.node, self.address, list(topics), first, last)

    def own_events(self, logs: Iterable[dict[str, Any]]) -> Iterator[Event]:
        """The market's events in a receipt. A token or a recipient could log lookalikes."""
        own = (log for log in logs if log["address"].lower() == self.address.lower())
        return decode_logs(self.version.abi, own)

    def send(self, sender: Sender, call: Call, gas: int | None = None) -> Receipt:
        with self.explaining_reverts():
            return sender.send(call, gas)

    @contextmanager
    def explaining_reverts(self) -> Iterator[None]:
        """Give a revert its sentence and its error code."""
        try:
            with naming_transactions() as journal:
                yield
        except RevertedError as error:
            if not error.data:
                raise
            explained = self.revert_error(error.data)
            annotate(explained, *journal)
            raise explained from None

    def revert_error(self, data: bytes) -> RevertedError:
        return revert_error(self.version.abi, data, self.decimals)

    def money(self, amount: int) -> str:
        """A sum in the asset's smallest unit, as coins."""
        return format_money(amount, self.decimals)
