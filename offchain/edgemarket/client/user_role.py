"""A user's steps."""

import logging
from dataclasses import replace
from decimal import Decimal

from edgemarket.chain.addresses import ZERO_ADDRESS, parse_address
from edgemarket.client import bidding, steps
from edgemarket.client.role import Coins, Role, step
from edgemarket.contract.market import OpenRound
from edgemarket.contract.records import Bid
from edgemarket.contract.reverts import format_time
from edgemarket.contract.units import parse_money
from edgemarket.model.arguments import (
    require_type,
    whole_number,
)
from edgemarket.model.errors import InputError, OperationError

_log = logging.getLogger(__name__)


class UserRole(Role):
    @step
    def deposit(
        self, amount: Coins, *, to: str | None = None, unsigned: bool = False
    ) -> steps.Deposited:
        """Move coins from the wallet into the market, for this account or for `to`."""
        market = self._market
        if not (exact := parse_money(amount, market.decimals)):
            raise InputError("The amount is 0; give more.")
        account = self._recipient(to, "account")
        self._require_safe_to_pay()
        with self._account_lock():
            calls = self._paying(exact, market.deposit_call(account, exact))
            done = steps.Deposited(account=to or account, amount=self._coins(exact), free=Decimal())
            done = self._carry_out(done, calls, unsigned=unsigned)
        # A replica's latest block may be older than the deposit's.
        block = max([market.node.head(), *(receipt.block for receipt in done.receipts)])
        free = market.balance(account, block).free + (exact if unsigned else 0)
        return replace(done, free=self._coins(free))

    @step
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
        unsigned: bool = False,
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
            unsigned: Send nothing, but list the transactions for a multisig to send.
        """
        modes = {"dry_run": dry_run, "sign": sign, "typed_data": typed_data, "unsigned": unsigned}
        for name, value in modes.items():
            require_type(name, value, bool, "True or False")
        if sum(modes.values()) > 1:
            raise InputError("Give only one of `dry_run`, `sign`, `typed_data` and `unsigned`.")
        if not (sign or typed_data) and (bidder, nonce) != (None, None):
            raise InputError("`bidder` and `nonce` go with `sign` or `typed_data`.")
        open_round = self._market.open_round(round)
        preferences = {"alpha": alpha, "beta": beta, "signal": signal, "gamma": gamma}
        bid = bidding.make_bid(open_round, budget, interference=interference, **preferences)
        if dry_run:
            return bidding.preview(open_round, bid)
        self._require_safe_to_pay()
        if sign or typed_data:
            return self._bid_for_relay(open_round, bid, bidder, nonce, signs=sign)
        return self._place(open_round, bid, unsigned=unsigned)

    def _place(self, open_round: OpenRound, bid: Bid, *, unsigned: bool) -> steps.BidMade:
        market, bidder = self._market, self._sender.address
        with self._account_lock():
            missing, call = self._shortfall(bidder, bid), market.bid_call(open_round.number, bid)
            if market.token == ZERO_ADDRESS:
                calls = self._paying(missing, call)
            else:
                deposit = market.deposit_call(bidder, missing)
                calls = [*(self._paying(missing, deposit) if missing else ()), call]
            made = bidding.preview(open_round, bid)
            made = replace(made, bidder=bidder, deposited=self._coins(missing))
            return self._carry_out(made, calls, unsigned=unsigned)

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

    @step
    def cancel(self, *, round: int | None = None, unsigned: bool = False) -> steps.Cancelled:
        """Cancel the account's bid, and void its signed ones. It works until bidding ends."""
        number = self._market.open_round(round).number
        with self._account_lock():
            freed = self._market.balance(self._sender.address).locked
            done = steps.Cancelled(round=number, freed=self._coins(freed))
            return self._carry_out(done, [self._market.cancel_call(number)], unsigned=unsigned)

    @step
    def withdraw(
        self, amount: Coins | None = None, *, to: str | None = None, unsigned: bool = False
    ) -> steps.Withdrawn:
        """Take money out of the market, to the wallet or to `to`; by default all that is free."""
        market = self._market
        asked = None if amount is None else parse_money(amount, market.decimals)
        recipient = self._recipient(to, "recipient")
        with self._account_lock():
            number = market.latest_round()
            deadline = market.round_now(number).terms.settlement_deadline
            free, locked = market.balance(self._sender.address)
            if locked and not unsigned and self._sender.make_block_after(deadline):
                free, locked = market.balance(self._sender.address)
            taken = free if asked is None else asked
            if locked and not 0 < taken <= free:
                raise OperationError(
                    f"{market.money(free)} is free, and {market.money(locked)} is locked for round "
                    f"{number}. Cancel the bid, or wait until the round is over: at the latest, "
                    f"{format_time(deadline)}.",
                    code="funds_locked",
                )
            done = steps.Withdrawn(recipient=to or recipient, amount=self._coins(taken))
            calls = [market.withdraw_call(recipient, taken)] if taken else []
            return self._carry_out(done, calls, unsigned=unsigned)
