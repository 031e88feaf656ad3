"""The client: one method for each command, for every role."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeAlias

from web3.contract import Contract

from edgemarket.audit.auditor import audit_market
from edgemarket.audit.outcome import Audit
from edgemarket.chain.addresses import ZERO_ADDRESS, parse_address
from edgemarket.chain.calls import Call
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.client import bidding, relayer, steps
from edgemarket.client.status import Status, read_status
from edgemarket.contract.asset import paying_calls
from edgemarket.contract.market import MarketContract, OpenRound
from edgemarket.contract.messages import Message
from edgemarket.contract.records import Bid
from edgemarket.contract.reverts import format_time
from edgemarket.contract.units import coins, money_scale, parse_money
from edgemarket.contract.versions import read_message
from edgemarket.model.arguments import (
    require_function,
    require_type,
    seconds,
    whole_number,
    wrong_type,
)
from edgemarket.model.errors import InputError, OperationError
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.inputs import Settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.results import RoundResult, bidders_result
from edgemarket.oracle.runner import Oracle
from edgemarket.solvers.names import DEFAULT_SOLVER
from edgemarket.solvers.run import Progress

_log = logging.getLogger(__name__)

Coins: TypeAlias = int | str | Decimal
ProgressCallback: TypeAlias = Callable[[Progress], None] | None
SignedBid: TypeAlias = steps.Step | Mapping[str, Any] | str

# A step reads an account's balance or allowance, then acts on it. So each account takes one step
# at a time, whichever client or thread asks.
_ACCOUNT_LOCKS: defaultdict[tuple[str, str], threading.Lock] = defaultdict(threading.Lock)


class Client:
    """One market, as seen by one account. Get one from `deploy` or `connect`.

    Methods have the commands' names, and keywords the flags' names. Money is in coins, and exact.
    A method that sends returns once its transactions are mined. Threads may share a client.
    """

    def __init__(
        self,
        market: MarketContract,
        sender: Sender | None,
        deployment: steps.Deployed | None = None,
    ) -> None:
        self._market, self._optional_sender = market, sender
        self.address = market.address
        self.account = sender.address if sender else None
        self.deployment = deployment

    def __repr__(self) -> str:
        return f"<edgemarket.Client for {self.address}, account {self.account}>"

    @property
    def chain_id(self) -> int:
        return self._market.node.chain_id

    @cached_property
    def contract(self) -> Contract:
        """The market as an ordinary web3 contract."""
        eth, abi = self._market.node.w3.eth, self._market.version.abi.entries
        contract: Contract = eth.contract(self.address, abi=abi)  # type: ignore[call-overload]
        return contract

    # The provider.

    def open(
        self,
        scenario: Scenario,
        *,
        oracle: str | None = None,
        bidding_seconds: int = 600,
        settlement_seconds: int = 3600,
        minimum_budget: Coins | None = None,
    ) -> steps.Opened:
        """Open the next round, with the scenario's price bands, capacities, mu and noise.

        Its costs, positions and users stay private. `oracle` may settle the round; by default that
        is this account. It has `settlement_seconds` to do so, once bidding has ended.
        """
        _require_scenario(scenario)
        market = self._market
        minimum = 1
        if minimum_budget is not None:
            minimum = max(1, parse_money(minimum_budget, market.decimals, "minimum budget"))
        if minimum > (most := money_scale(market.decimals).highest):
            raise InputError(
                f"No budget is above {market.money(most)}; give a lower minimum budget."
            )
        with self._account_lock():
            call, number, terms = market.opening(
                scenario,
                oracle=self._sender.address if oracle is None else parse_address(oracle, "oracle"),
                bidding_seconds=whole_number("bidding_seconds", bidding_seconds, 1),
                settlement_seconds=whole_number("settlement_seconds", settlement_seconds, 1),
                minimum_budget=minimum,
            )
            return steps.Opened(
                round=number,
                bidding_deadline=terms.bidding_deadline,
                settlement_deadline=terms.settlement_deadline,
                receipts=self._send(call),
            )

    # Users.

    def deposit(self, amount: Coins, *, to: str | None = None) -> steps.Deposited:
        """Move coins from the wallet into the market, for this account or for `to`."""
        market = self._market
        if not (exact := parse_money(amount, market.decimals)):
            raise InputError("The amount is 0; give more.")
        account = self._sender.address if to is None else parse_address(to, "account")
        with self._account_lock():
            receipts = self._send(*self._paying(exact, market.deposit_call(account, exact)))
        return steps.Deposited(
            account=to or account,
            amount=self._coins(exact),
            free=self._coins(market.balance(account).free),
            receipts=receipts,
        )

    def bid(
        self,
        *,
        budget: Coins,
        alpha: float | None = None,
        beta: float | None = None,
        signal: float | None = None,
        interference: float | None = None,
        gamma: float | None = None,
        round: int | None = None,
        dry_run: bool = False,
        sign: bool = False,
        typed_data: bool = False,
        bidder: str | None = None,
        nonce: int | None = None,
    ) -> steps.BidMade:
        """Place a bid, or replace the last one. What the balance lacks is deposited first.

        Args:
            budget: The most to pay. It stays locked until the round is over, or `cancel`.
            alpha, beta: The benefit from rendering, and from bandwidth.
            signal, interference: Received powers, in the unit of the round's noise.
            gamma: Instead of those four, the share of the budget to spend on rendering.
            round: The round that the bid is meant for; by default the latest.
            dry_run: Only show what the bid would buy.
            sign: Send nothing. The result can be given to anyone's `relay`, and its `message` is
                the signed EIP-712 document.
            typed_data: Like `sign`, but leave the document for another tool to sign.
            bidder, nonce: Whose bid to sign, such as a contract wallet's, and with which nonce.
        """
        modes = {"dry_run": dry_run, "sign": sign, "typed_data": typed_data}
        for name, value in modes.items():
            require_type(name, value, bool, "True or False")
        if sum(modes.values()) > 1:
            raise InputError("Give only one of `dry_run`, `sign` and `typed_data`.")
        if not (sign or typed_data) and (bidder, nonce) != (None, None):
            raise InputError("`bidder` and `nonce` go with `sign` or `typed_data`.")
        open_round = self._market.open_round(round)
        preferences = {"alpha": alpha, "beta": beta, "signal": signal, "gamma": gamma}
        bid = bidding.make_bid(open_round, budget, interference=interference, **preferences)
        if dry_run:
            return bidding.preview(open_round, bid)
        if sign or typed_data:
            return self._bid_for_relay(open_round, bid, bidder, nonce, signs=sign)
        return self._place(open_round, bid)

    def _place(self, open_round: OpenRound, bid: Bid) -> steps.BidMade:
        market, bidder = self._market, self._sender.address
        with self._account_lock():
            missing, call = self._shortfall(bidder, bid), market.bid_call(open_round.number, bid)
            if market.token == ZERO_ADDRESS:
                calls = self._paying(missing, call)
            else:
                deposit = market.deposit_call(bidder, missing)
                calls = [*(self._paying(missing, deposit) if missing else ()), call]
            receipts = self._send(*calls)
        made = bidding.preview(open_round, bid)
        return replace(made, bidder=bidder, deposited=self._coins(missing), receipts=receipts)

    def _bid_for_relay(
        self, open_round: OpenRound, bid: Bid, bidder: str | None, nonce: int | None, *, signs: bool
    ) -> steps.BidMade:
        market = self._market
        address = parse_address(self._sender.address if bidder is None else bidder, "bidder")
        if nonce is None:
            nonce = market.next_nonce(address, open_round.number)
        nonce = whole_number("nonce", nonce, 0, 2**48)
        if missing := self._shortfall(address, bid):
            _log.warning("Deposit %s more before this bid is relayed.", market.money(missing))
        signer = self._sender.signer if signs else None
        return bidding.bid_for_relay(open_round, bid, address, nonce, signer, market.node)

    def _shortfall(self, address: str, bid: Bid) -> int:
        """What the account must deposit first. The bid that this one replaces frees its budget."""
        return max(0, bid.budget - sum(self._market.balance(address)))

    def cancel(self, *, round: int | None = None) -> steps.Cancelled:
        """Cancel the account's bid, and void its signed ones. It works until bidding ends."""
        number = self._market.open_round(round).number
        with self._account_lock():
            freed = self._market.balance(self._sender.address).locked
            receipts = self._send(self._market.cancel_call(number))
        return steps.Cancelled(round=number, freed=self._coins(freed), receipts=receipts)

    def withdraw(self, amount: Coins | None = None, *, to: str | None = None) -> steps.Withdrawn:
        """Take money out of the market, to the wallet or to `to`; by default all that is free."""
        market = self._market
        asked = None if amount is None else parse_money(amount, market.decimals)
        recipient = self._sender.address if to is None else parse_address(to, "recipient")
        with self._account_lock():
            number = market.latest_round()
            deadline = market.round_now(number).terms.settlement_deadline
            free, locked = market.balance(self._sender.address)
            taken = free if asked is None else asked
            if locked and not 0 < taken <= free:
                raise OperationError(
                    f"{market.money(free)} is free, and {market.money(locked)} is locked for round "
                    f"{number}. Cancel the bid, or wait until the round is over: at the latest, "
                    f"{format_time(deadline)}.",
                    code="funds_locked",
                )
            receipts = self._send(market.withdraw_call(recipient, taken)) if taken else ()
        return steps.Withdrawn(
            recipient=to or recipient, amount=self._coins(taken), receipts=receipts
        )

    def status(self, *, address: str | None = None, round: int | None = None) -> Status:
        """A round, by default the latest, and the bid and money of `address` or this account."""
        shown = self.account if address is None else address
        return read_status(
            self._market, round, None if shown is None else parse_address(shown, "address")
        )

    # A relayer.

    def relay(
        self,
        bids: SignedBid | Iterable[SignedBid],
        *,
        signature: str | bytes | None = None,
        progress: ProgressCallback = None,
    ) -> steps.Relayed:
        """Send other people's signed bids, and pay the gas. A bad one is skipped, with its reason.

        Each is what `bid(sign=True)` returned, its `message`, or that document as JSON text.
        `signature` stands in where a document has none.
        """
        require_type("signature", signature, str | bytes | None, "bytes or hexadecimal text")
        require_function("progress", progress)
        require_type("bids", bids, steps.Step | Iterable, "signed bids")
        text = f"0x{bytes(signature).hex()}" if isinstance(signature, bytes) else signature
        messages: dict[int | str, Message] = {}
        damaged = []
        for index, bid in enumerate(
            [bids] if isinstance(bids, steps.Step | Mapping | str) else bids
        ):
            require_type("bids", bid, steps.Step | Mapping | str, "signed bids")
            try:
                messages[index] = read_message(
                    bid.message if isinstance(bid, steps.Step) else bid, text
                )
            except InputError as error:
                damaged.append(steps.Skipped(index, str(error)))
        number = self._market.open_round(None).number
        relayed = relayer.relay(self._market, self._sender, number, messages, progress)
        return replace(relayed, skipped=[*damaged, *relayed.skipped])

    # The oracle.

    def settle(
        self,
        scenario: Scenario | None = None,
        *,
        round: int | None = None,
        wait: bool = False,
        solver: str = DEFAULT_SOLVER,
        seed: int = 0,
        time_limit: float | None = None,
        chunk_size: int | None = None,
        poll: float = 1.0,
        progress: ProgressCallback = None,
    ) -> RoundResult:
        """Solve a round from its bids, settle it and finalise it. Called again, it resumes.

        Args:
            scenario: The provider's costs, positions and reach. Without it, revenue is maximised.
            round: By default the latest.
            wait: If the round still takes bids, wait for its deadline instead of raising.
            solver, seed, time_limit, progress: As for `solve`.
            chunk_size: The most bids in one transaction.
            poll: The seconds between two looks at the ledger while waiting.
        """
        _require_scenario(scenario, optional=True)
        require_function("progress", progress)
        require_type("wait", wait, bool, "True or False")
        planner = Planner(self._market.decimals, Settings(solver, seed), time_limit, progress)
        oracle = self._oracle(planner, lambda: scenario, chunk_size, poll)
        return bidders_result(
            self._market, oracle.settle(self._market.round_number(round), wait=wait)
        )

    def watch(
        self,
        scenario: Scenario | Callable[[], Scenario | None] | None = None,
        *,
        solver: str = DEFAULT_SOLVER,
        seed: int = 0,
        time_limit: float | None = None,
        chunk_size: int | None = None,
        poll: float = 1.0,
    ) -> Iterator[RoundResult]:
        """Settle round after round, yielding each, for ever. Failures are logged and retried.

        `scenario` may be a function, which is then called for each round. The other arguments are
        those of `settle`.
        """
        if not callable(scenario):
            _require_scenario(scenario, optional=True)
        provider = scenario if callable(scenario) else lambda: scenario
        planner = Planner(self._market.decimals, Settings(solver, seed), time_limit)
        oracle = self._oracle(planner, provider, chunk_size, poll)
        return (bidders_result(self._market, settled) for settled in oracle.watch())

    def _oracle(
        self,
        planner: Planner,
        provider: Callable[[], Scenario | None],
        chunk_size: int | None,
        poll: float,
    ) -> Oracle:
        size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
        return Oracle(self._market, self._sender, planner, provider, size, seconds("poll", poll))

    def expire(self, *, round: int | None = None) -> steps.Expired:
        """Record that a round missed its settlement deadline. Its budgets are free without this."""
        number = self._market.round_number(round)
        self._market.round_now(number)
        return steps.Expired(round=number, receipts=self._send(self._market.expire_call(number)))

    # An auditor.

    def audit(
        self,
        *,
        round: int | None = None,
        scenario: Scenario | None = None,
        progress: ProgressCallback = None,
    ) -> Audit:
        """Check every round, or one, as of the node's latest block.

        A fault does not raise: it makes the verdict "failed". The provider's `scenario` adds names
        and positions, the check of the recorded input hash, and the profit with its bound.
        """
        _require_scenario(scenario, optional=True)
        require_function("progress", progress)
        number = None if round is None else whole_number("round", round, 1)
        return audit_market(self._market, round=number, scenario=scenario, progress=progress)

    # What the methods share.

    @property
    def _sender(self) -> Sender:
        if self._optional_sender is None:
            problem = "This client can only read; give `account` when you connect."
            raise InputError(problem, code="no_account")
        return self._optional_sender

    def _account_lock(self) -> threading.Lock:
        return _ACCOUNT_LOCKS[self.address, self._sender.address]

    def _paying(self, amount: int, call: Call) -> list[Call]:
        return paying_calls(self._market, self._sender.address, amount, call)

    def _send(self, *calls: Call) -> tuple[Receipt, ...]:
        return tuple(self._market.send(self._sender, call) for call in calls)

    def _coins(self, amount: int) -> Decimal:
        return coins(amount, self._market.decimals)


def _require_scenario(scenario: object, *, optional: bool = False) -> None:
    if not (isinstance(scenario, Scenario) or (optional and scenario is None)):
        raise wrong_type("scenario", scenario, "a Scenario, such as one from load_scenario")
