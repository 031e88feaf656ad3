"""A deployed EdgeMarket."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

from edgemarket.chain.calls import Call
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Receipt
from edgemarket.contract import funds
from edgemarket.contract.builds import FOREIGN_CODE
from edgemarket.contract.creation import Creation, find_creation, first_block_at
from edgemarket.contract.history import (
    Event,
    Evidence,
    History,
    RoundEvidence,
    StationMatch,
    topic_of,
)
from edgemarket.contract.market import Chunk, MarketContract, Opening, OpenRound
from edgemarket.contract.messages import Message, bid_fields, bid_in
from edgemarket.contract.records import (
    NO_STATION,
    Allocation,
    Balance,
    Bid,
    Capacity,
    Order,
    Phase,
    Round,
    Settlement,
)
from edgemarket.contract.reverts import format_time
from edgemarket.contract.single_round import checks
from edgemarket.contract.single_round.logs import BID_EVENTS, history_of
from edgemarket.contract.single_round.stations import match_by_capacity
from edgemarket.contract.single_round.version import (
    EDGE_MARKET,
    MAX_ROUND_SECONDS,
    MAX_STATIONS,
    Account,
    Stage,
    decode_account,
    decode_round,
)
from edgemarket.contract.units import ledger_capacities, ledger_terms
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import Scenario

# The contract does not read an unserved user's bid, and zeros cost the least gas.
_NO_BID = Bid(0, 0, 0, 0, 0)
_WALLET_GAS = 420_000  # What the contract lets a contract wallet burn.


class SingleRoundMarket(MarketContract):
    """The provider opens each round, and each bid is for one round."""

    version = EDGE_MARKET
    options = frozenset({"oracle", "bidding_seconds", "settlement_seconds"})
    max_stations = MAX_STATIONS
    max_chunk = 400

    def __init__(self, node: Node, address: str) -> None:
        super().__init__(node, address)
        self._first_blocks: dict[int, int] = {}

    @cached_property
    def _claimed_block(self) -> int:
        return int(self.view("deploymentBlock"))

    @cached_property
    def _creation(self) -> Creation:
        return find_creation(self.node, self.address, self._claimed_block)

    def first_block_of(self, state: Round) -> int:
        """The contract stored `block.number`, which need not be the chain's own number."""
        stored = state.open_block
        if self.deployment_block == self._claimed_block:
            return stored
        if stored <= self._claimed_block or self.node.block().parent_height is None:
            return self.deployment_block
        if (block := self._first_blocks.get(stored)) is None:
            block = first_block_at(self.node, stored)
            self._first_blocks = {stored: block}
        return block

    def latest_round(self, block: int | str = "latest") -> int:
        return int(self.view("latestRound", block=block))

    def round(self, number: int, block: int | str = "latest") -> Round:
        return decode_round(self.view("roundOf", number, block=block))

    def capacities(self, number: int, block: int) -> Sequence[Capacity]:
        state = self.round(number, block)
        topics = [self.version.abi.topic("Opened"), topic_of(number)]
        first = self.first_block_of(state)
        opened = islice(self.events(block, first=first, topics=topics), 1)
        return history_of(number, state, list(opened)).capacities

    def history(self, number: int, block: int, *, bidder: str | None = None) -> History:
        state = self.round(number, block)
        events = self._round_events(number, state, block, bidder)
        history = history_of(number, state, events)
        if bidder is None:
            return history
        # An account's storage says something only about the last round that it acted in.
        stored = self.account(bidder, block)
        nonces = [0, *(event.fields["nonce"] for event in events if event.name in BID_EVENTS)]
        is_settled = stored.stage == Stage.SETTLED
        return replace(
            history,
            has_every_bid=stored.round != number or stored.nonce == nonces[-1],
            has_every_allocation=stored.round != number or is_settled == bool(history.allocations),
        )

    def match_stations(self, history: History, scenario: Scenario) -> StationMatch:
        return match_by_capacity(history, scenario)

    def _round_events(
        self, number: int, state: Round, block: int, bidder: str | None = None
    ) -> list[Event]:
        topics = [None, topic_of(number), *([topic_of(bidder)] if bidder else [])]
        events = self.events(block, first=self.first_block_of(state), topics=topics)
        return [event for event in events if event.fields.get("round") == number]

    def evidence(self, block: int, only_round: int | None) -> Evidence:
        latest = self.latest_round(block)
        by_round: dict[int, list[Event]] = defaultdict(list)
        if reads_all := only_round is None or latest == 1:
            transfers = []
            for event in self.events(block):
                if event.name in funds.TRANSFERS:
                    transfers.append(event)
                elif "round" in event.fields:
                    by_round[event.fields["round"]].append(event)
            # Code other than ours could claim more rounds than there is time to ask about.
            is_foreign = self.doubt and self.doubt.code == FOREIGN_CODE.code
            numbers = sorted(by_round) if is_foreign else range(1, latest + 1)
            states = {number: self.round(number, block) for number in numbers}
        else:
            number = only_round or 0
            states = {number: self.round(number, block)}
            by_round[number] = self._round_events(number, states[number], block)
            topics = [[self.version.abi.topic(name) for name in funds.TRANSFERS]]
            transfers = list(self.events(block, topics=topics))
        if not all(state.phase and state.station_count for state in states.values()):
            raise ValueError("a round that was opened has a phase and a station")

        histories = [history_of(n, state, by_round[n]) for n, state in states.items()]
        totals = funds.logged_totals(self.provider, transfers, histories) if reads_all else {}
        addresses = sorted(set(totals).union(*(checks.bidders_in(by_round[n]) for n in states)))
        accounts = dict(zip(addresses, self.accounts(addresses, block), strict=True))
        return Evidence(
            rounds=[
                RoundEvidence(
                    each, checks.log_faults(each, by_round[each.number], accounts, self.decimals)
                )
                for each in histories
            ],
            transfers=transfers,
            has_every_transfer=funds.funds_digest(transfers)
            == self.view("fundsDigest", block=block),
            balances=_balances(accounts, totals, histories) if reads_all else None,
            missing_from=next(
                (self.first_block_of(each.state) for each in histories[:1] if not each.capacities),
                None,
            ),
        )

    def account(self, address: str, block: int | str = "latest") -> Account:
        return self.accounts([address], block)[0]

    def accounts(self, addresses: Sequence[str], block: int | str = "latest") -> list[Account]:
        return [decode_account(values) for values in self.accounts_of(addresses, block)]

    def balances(self, addresses: Sequence[str], block: int | str = "latest") -> list[Balance]:
        return [Balance(each.free, each.locked) for each in self.accounts(addresses, block)]

    def balance_at(self, address: str, block: int, now: int) -> Balance:
        account = self.account(address, block)
        if account.locked and self.round(account.round, block).phase_at(now) == Phase.EXPIRED:
            return Balance(account.free + account.locked, 0)
        return Balance(account.free, account.locked)

    def bid_funds(self, address: str) -> int:
        return sum(self.balance(address))

    def unlocking(self) -> tuple[int, str]:
        number = self.latest_round()
        deadline = self.round_now(number).terms.settlement_deadline
        return deadline, (
            f"for round {number}. Cancel the bid, or wait until the round is over: at the latest, "
            f"{format_time(deadline)}"
        )

    def next_nonce(self, address: str, number: int, block: int | str = "latest") -> int:
        account = self.account(address, block)
        return account.nonce if account.round == number else 0

    def opening(
        self,
        scenario: Scenario,
        *,
        oracle: str,
        bidding_seconds: int,
        settlement_seconds: int,
        minimum_budget: int | None,
    ) -> Opening:
        if bidding_seconds + settlement_seconds > MAX_ROUND_SECONDS:
            raise InputError(
                f"A round lasts at most {MAX_ROUND_SECONDS:,} seconds; shorten its bidding or "
                "settlement."
            )
        capacities = ledger_capacities(scenario.stations, MAX_STATIONS)
        number = self.latest_round() + 1
        self.round_now(number - 1)
        deadline = self.node.next_timestamp() + bidding_seconds
        terms = ledger_terms(
            scenario,
            oracle=oracle,
            bidding_deadline=deadline,
            settlement_deadline=deadline + settlement_seconds,
            minimum_budget=minimum_budget or 1,
        )
        return Opening([self.call("open", number, terms, capacities)], number, terms)

    def bid_call(self, open_round: OpenRound, order: Order) -> Call:
        return self.call("placeBid", open_round.number, order.bid)

    @classmethod
    def bid_message(cls, open_round: OpenRound, bidder: str, nonce: int, order: Order) -> Message:
        fields = {
            "bidder": bidder,
            "round": open_round.number,
            "nonce": nonce,
            "bid": bid_fields(order.bid),
        }
        return Message(cls.version, open_round.chain_id, open_round.contract, "SignedBid", fields)

    def cancel_call(self, number: int) -> Call:
        return self.call("cancelBid", number)

    def relay_reserve(self, message: Message, *, is_by_key: bool) -> int:
        return 0 if is_by_key else _WALLET_GAS

    def relay_call(self, number: int, messages: Sequence[Message]) -> Call:
        return self.call("relay", number, [_signed_bid(message) for message in messages])

    def relay_refusal(self, number: int, message: Message, *, asks: bool) -> str | None:
        if message.fields["round"] != number:
            return f"It is for round {message.fields['round']}, not {number}; sign it again."
        refusal = self.view("refusalOf", number, _signed_bid(message)) if asks else b""
        return str(self.revert_error(refusal)) if refusal else None

    def skipped_in(self, receipt: Receipt) -> dict[int, str]:
        return {
            event.fields["index"]: str(self.revert_error(event.fields["reason"]))
            for event in self.own_events(receipt.logs)
            if event.name == "BidSkipped"
        }

    def to_settle(self, history: History, planned: list[Allocation]) -> list[Allocation] | None:
        return planned

    def settle_call(self, history: History, settlement: Settlement, chunk: Chunk) -> Call:
        rows = [
            (
                each.bidder,
                each.station,
                each.payment,
                _NO_BID if each.station == NO_STATION else history.bids[each.bidder].bid,
            )
            for each in chunk.allocations
        ]
        return self.call("settle", history.number, history.state.bid_digest, settlement, rows)

    def finalise_call(self, number: int, state: Round) -> Call | None:
        is_complete = state.is_priced and state.settled_count == state.bid_count
        return self.call("finalise", number) if is_complete else None

    def expire_call(self, number: int) -> Call:
        return self.call("expire", number)


def _signed_bid(message: Message) -> tuple[str, int, Bid, bytes]:
    return message.signer, message.fields["nonce"], bid_in(message), message.signature or b""


def _balances(
    accounts: dict[str, Account], totals: dict[str, int], histories: Sequence[History]
) -> dict[str, tuple[Balance, Balance]]:
    locks: defaultdict[str, int] = defaultdict(int)
    for history in histories:
        for bidder, placed in history.bids.items() if history.state.phase.is_running else ():
            locks[bidder] += placed.bid.budget
    return {
        address: (
            Balance(account.free, account.locked),
            Balance(totals.get(address, 0) - locks[address], locks[address]),
        )
        for address, account in accounts.items()
    }
