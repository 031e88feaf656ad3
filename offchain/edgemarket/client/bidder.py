"""A user's steps: money in and out, and bids sent or signed."""

import logging
from typing import NamedTuple

import numpy as np

from edgemarket.chain.keys import Key
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.contract.artifact import NATIVE_COIN
from edgemarket.contract.asset import pay
from edgemarket.contract.binding import Ledger
from edgemarket.contract.purchase import Quote, quote
from edgemarket.contract.records import Account, Bid, Phase, Terms
from edgemarket.contract.reverts import format_time, wrong_phase
from edgemarket.contract.typed_data import BidMessage
from edgemarket.contract.units import NOISE, format_money, ledger_bids, money_scale, parse_money
from edgemarket.model.errors import FieldError, InputError, OperationError
from edgemarket.model.parties import Users

_log = logging.getLogger(__name__)


class Offer(NamedTuple):
    """A round that takes bids, with all that a user needs to sign one away from any node."""

    chain_id: int
    contract: str
    decimals: int
    round: int
    terms: Terms

    @classmethod
    def read(cls, ledger: Ledger, chosen: int | None = None) -> "Offer":
        number = ledger.round_number(chosen)
        state = ledger.round_now(number)
        if state.phase != Phase.BIDDING:
            raise OperationError(wrong_phase(number, state.phase))
        return cls(ledger.node.chain_id, ledger.address, ledger.decimals, number, state.terms)

    def bid(self, budget: str, **tastes: float) -> Bid:
        """The bid for a budget in coins and a user's other fields."""
        exact = parse_money(budget, self.decimals, "budget")
        limits = self.terms.minimum_budget, money_scale(self.decimals).highest
        if not limits[0] <= exact <= limits[1]:
            lowest, highest = (format_money(limit, self.decimals) for limit in limits)
            raise InputError(f"Round {self.round} takes a --budget from {lowest} to {highest}.")
        try:
            columns = {name: np.array([value]) for name, value in tastes.items()}
            user = Users(ids=["bidder"], budget=np.zeros(1), **columns)  # type: ignore[arg-type]
            (bid,) = ledger_bids(user, NOISE.real(self.terms.noise), self.decimals)
        except FieldError as error:
            raise InputError(f"--{error.field}: {error.problem}") from None
        return bid._replace(budget=exact)

    def quotes(self, bid: Bid) -> list[tuple[tuple[int, int], Quote]]:
        """What the bid buys at the lowest prices and at the highest, each after those prices."""
        terms = self.terms
        lowest = terms.min_rendering_price, terms.min_bandwidth_price
        highest = terms.max_rendering_price, terms.max_bandwidth_price
        return [(ends, quote(bid, terms.mu, *ends, self.decimals)) for ends in (lowest, highest)]

    def message(self, bidder: str, nonce: int, bid: Bid) -> BidMessage:
        return BidMessage(self.chain_id, self.contract, bidder, self.round, nonce, bid)


def sign(key: Key, message: BidMessage) -> bytes:
    return bytes(key.unsafe_sign_hash(message.digest()).signature)  # type: ignore[arg-type]


def check_for_relay(ledger: Ledger, number: int, address: str, bid: Bid) -> int:
    """Warn if a signed bid would be skipped for want of a deposit. Returns the next nonce."""
    account = ledger.account(address)
    if missing := _shortfall(account, bid):
        _log.warning("Deposit %s more before this bid is relayed.", ledger.money(missing))
    return account.nonce_in(number)


def _shortfall(account: Account, bid: Bid) -> int:
    """What the account must deposit first. The bid that this one replaces frees its budget."""
    return max(0, bid.budget - account.free - account.locked)


def place_bid(ledger: Ledger, sender: Sender, number: int, bid: Bid) -> tuple[int, list[Receipt]]:
    """Deposit what is missing and bid. Returns that deposit, and the transactions."""
    missing = _shortfall(ledger.account(sender.address), bid)
    if ledger.token == NATIVE_COIN:
        return missing, pay(ledger, sender, missing, "placeBid", number, bid)
    receipts = deposit(ledger, sender, sender.address, missing) if missing else []
    return missing, [*receipts, ledger.transact(sender, "placeBid", number, bid)]


def deposit(ledger: Ledger, sender: Sender, account: str, amount: int) -> list[Receipt]:
    return pay(ledger, sender, amount, "deposit", account, amount)


def withdraw(
    ledger: Ledger, sender: Sender, recipient: str, amount: int | None
) -> tuple[int, list[Receipt]]:
    """Take out `amount`, or all that is free. Returns what left, and the transactions."""
    latest = ledger.round_now(ledger.latest_round())
    account = ledger.account(sender.address)
    amount = account.free if amount is None else amount
    if account.locked and not 0 < amount <= account.free:
        raise OperationError(
            f"{ledger.money(account.free)} is free, and {ledger.money(account.locked)} is locked "
            f"for round {account.round}. Cancel the bid, or wait until the round is over: at the "
            f"latest, {format_time(latest.terms.settlement_deadline)}."
        )
    return amount, [ledger.transact(sender, "withdraw", recipient, amount)] if amount else []
