"""Checks a signed message, and puts it in the queue if it is worth the relayer's gas."""

import math
import threading
import time

from edgemarket.chain.addresses import checksummed
from edgemarket.contract.asset import holdings
from edgemarket.contract.messages import Message
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.contract.standing.permits import token_domain
from edgemarket.contract.standing.version import NONCE_WINDOW
from edgemarket.contract.versions import read_message
from edgemarket.service import limits
from edgemarket.service.errors import ApiError, node_unavailable
from edgemarket.service.outlook import Outlook, outlook_of, smallest_transfer
from edgemarket.service.queue import EXITS, KINDS, Fate, Kind, MessageQueue, Queued, id_of
from edgemarket.service.watcher import Snapshot, Watcher

# What a message is charged until it is mined, unless it may run a stranger's code.
USUAL_GAS = 200_000
# A closed round may hold on to a budget, so taking everything out can need a second withdrawal.
_ASSURED_WITHDRAWALS = 2
_LOCKS = 64
_DIRECTLY = "Try again later, or send it as a transaction of your own."


class Intake:
    def __init__(
        self,
        market: StandingMarket,
        queue: MessageQueue,
        watcher: Watcher,
        budgets: limits.GasBudgets,
    ) -> None:
        self._market, self._queue, self._watcher, self._budgets = market, queue, watcher, budgets
        self.token_domain = token_domain(market) if int(market.token, 16) else None
        self._account_locks = [threading.Lock() for _ in range(_LOCKS)]
        self._budget_lock = threading.Lock()

    def accept(self, kind: Kind, document: object, due: float = math.inf) -> Fate:
        """The message is on disk when this returns. One that is already there is not added.

        Nothing is stored after `due` on the monotonic clock, since the sender then has its refusal.
        """
        message = read_message(document)
        self._require_for_this_market(kind, message)
        id_, snapshot = id_of(message), self._watcher.snapshot
        with self._account_locks[hash(message.signer) % _LOCKS]:
            if (known := self._queue.fate(id_)) and known.state != "refused":
                return known
            waiting, is_by_key = self._queue.pending(message.signer), message.is_signed_by_key()
            refusal = self._market.refusal_of(message)
            # The contract judges a message as things stand, which queued ones are about to change.
            may_pass = refusal and refusal.code in ("wrong_nonce", "insufficient_funds")
            if refusal and not (may_pass and is_by_key and waiting):
                raise refusal
            gas = max(USUAL_GAS, self._market.relay_reserve(message, is_by_key=is_by_key))
            passed_at = -math.inf if waiting else time.monotonic()
            queued, is_assured = Queued(id_, message, snapshot.block.number, gas, passed_at), False
            if waiting or kind != "bid":
                number = snapshot.open_round.number
                outlook = outlook_of(self._market, self._queue, message.signer, number)
                if waiting:
                    self._require_valid_after_queue(message, outlook, snapshot)
                self._require_useful(message, outlook, snapshot)
                is_assured = self._is_assured(queued, outlook, snapshot)
            with self._budget_lock:
                if not is_assured or self._queue.gas_used() + gas > self._budgets.with_exits:
                    self._require_room(queued, len(waiting), snapshot)
                if time.monotonic() > due:
                    raise node_unavailable()
                return self._queue.add(queued)

    def _require_for_this_market(self, kind: Kind, message: Message) -> None:
        market = self._market
        if KINDS[message.kind] != kind:
            other = KINDS[message.kind]
            raise ApiError(422, "wrong_route", f"This is a {other}; post it to /api/v1/{other}s.")
        place = message.version, message.chain_id, message.contract.lower()
        if place != (market.version, market.node.chain_id, market.address.lower()):
            where = f"contract {market.address} on chain {market.node.chain_id}"
            raise ApiError(422, "wrong_market", f"This service takes only messages for {where}.")
        if kind == "deposit" and message.token != self.token_domain:
            problem = "The permit is not for this market's token. Ask for a quote, and sign that."
            raise ApiError(422, "wrong_market", problem)

    def _require_valid_after_queue(
        self, message: Message, outlook: Outlook, snapshot: Snapshot
    ) -> None:
        fields, kind = message.fields, KINDS[message.kind]
        if kind == "deposit":
            due = fields["value"] + sum(outlook.queued_deposits)
            if due > holdings(self._market, message.signer):
                problem = "The wallet does not hold enough for this deposit and its queued ones."
                raise ApiError(422, "insufficient_funds", problem)
            return
        lowest = outlook.withdrawal_nonce if kind == "withdrawal" else outlook.nonce
        if not lowest <= fields["nonce"] < lowest + NONCE_WINDOW:
            problem = f"After the account's queued messages, its next nonce is {lowest}."
            raise ApiError(422, "wrong_nonce", f"{problem} Ask for a new quote, and sign that.")
        if fields.get("deadline", snapshot.open_round.now) < snapshot.open_round.now:
            raise ApiError(422, "signature_expired", "The signature has expired; sign again.")
        if kind == "bid" and fields["terms"] != snapshot.open_round.terms_hash:
            problem = "The bid is not for the terms that now apply. Read them, and bid again."
            raise ApiError(422, "wrong_terms", problem)
        available = outlook.bid_funds if kind == "bid" else outlook.free
        if fields.get("allowance", fields.get("amount", 0)) > available:
            raise ApiError(
                422,
                "insufficient_funds",
                f"After its queued messages, the account has {self._market.money(available)} for "
                "this. Ask for less, or deposit more.",
            )

    def _require_useful(self, message: Message, outlook: Outlook, snapshot: Snapshot) -> None:
        fields, kind = message.fields, KINDS[message.kind]
        least = smallest_transfer(snapshot.open_round)
        problem = None
        if kind == "cancellation" and not (outlook.bid_stands or outlook.free or outlook.locked):
            problem = "The account has no bid and no money here, so there is nothing to cancel."
        elif kind == "withdrawal" and not fields["amount"]:
            problem = "The amount is 0, so there is nothing to withdraw."
        elif kind == "withdrawal" and fields["amount"] < min(least, outlook.free):
            problem = f"Withdraw at least {self._market.money(least)}, or all that is free."
        elif kind == "deposit" and fields["value"] < least:
            problem = f"The relayer takes deposits of {self._market.money(least)} or more."
        if problem:
            raise ApiError(422, "not_worth_relaying", problem)

    def _is_assured(self, queued: Queued, outlook: Outlook, snapshot: Snapshot) -> bool:
        """Whether this is a user's way out, which neither a full queue nor others' bids may bar.

        Each needs a bid or a deposit before it, which was budgeted or cost its sender gas. An
        account with code could fail its way out on purpose, and ask again.
        """
        fields, account = queued.message.fields, queued.message.signer
        if queued.kind not in EXITS or self._queue.has_wasted_gas(account):
            return False
        if self._market.node.code(checksummed(account)):
            return False
        if queued.kind == "cancellation":
            return outlook.bid_stands
        is_user = outlook.has_ever_bid or fields["amount"] >= smallest_transfer(snapshot.open_round)
        takes_all = fields["amount"] >= outlook.free and fields["recipient"] == account
        earlier = self._queue.count_today(account, "withdrawal")
        return is_user and takes_all and earlier < _ASSURED_WITHDRAWALS

    def _require_room(self, queued: Queued, waiting: int, snapshot: Snapshot) -> None:
        if waiting >= limits.ACCOUNT_QUEUE:
            problem = f"The account has {limits.ACCOUNT_QUEUE} messages waiting already."
            raise ApiError(429, "queue_full", f"{problem} {_DIRECTLY}", retry_after=5)
        if len(self._queue) >= limits.QUEUE:
            problem = "The relayer's queue is full."
            raise ApiError(429, "queue_full", f"{problem} {_DIRECTLY}", retry_after=30)
        for account, budget, whom in (
            (queued.message.signer, self._budgets.account, "this account"),
            (None, self._budgets.total, "all accounts"),
        ):
            if self._queue.gas_used(account) + queued.gas > budget:
                problem = f"The relayer has spent the day's gas for {whom}."
                raise ApiError(429, "gas_budget_spent", f"{problem} {_DIRECTLY}", retry_after=3600)
        if not can_pay_for(queued, snapshot):
            problem = "The relayer is short of gas money."
            raise ApiError(503, "relayer_out_of_gas", f"{problem} {_DIRECTLY}", retry_after=600)


def can_pay_for(queued: Queued, snapshot: Snapshot) -> bool:
    """Settlements have first call on the gas money, and users who are leaving have the second."""
    return snapshot.gas_money > snapshot.reserve * (1 if queued.kind in EXITS else 2)
