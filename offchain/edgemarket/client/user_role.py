"""A user's steps. Each can be sent, signed for a relayer, or listed for a multisig."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from edgemarket.chain.addresses import ZERO_ADDRESS, parse_address
from edgemarket.client import bidding, steps
from edgemarket.client.role import AnyStep, Coins, Role, step
from edgemarket.contract.asset import require_holdings, symbol_of
from edgemarket.contract.market import OpenRound
from edgemarket.contract.messages import Message
from edgemarket.contract.records import Order
from edgemarket.contract.units import parse_money
from edgemarket.model.arguments import require_type, whole_number
from edgemarket.model.errors import InputError, OperationError

_log = logging.getLogger(__name__)


class UserRole(Role):
    @step
    def deposit(
        self,
        amount: Coins,
        *,
        to: str | None = None,
        sign: bool = False,
        typed_data: bool = False,
        unsigned: bool = False,
    ) -> steps.Deposited:
        """Move coins from the wallet into the market, for this account or for `to`.

        `sign` and `typed_data` are as for `bid`. They need a standing market and a token with
        EIP-2612, and deposit only for the signer.
        """
        _require_one_mode(sign=sign, typed_data=typed_data, unsigned=unsigned)
        market = self._market
        if not (exact := parse_money(amount, market.decimals)):
            raise InputError("The amount is 0; give more.")
        account = self._recipient(to, "account")
        self._require_safe_to_pay()
        done = steps.Deposited(account=to or account, amount=self._coins(exact), free=Decimal())
        if sign or typed_data:
            if account.lower() != self._sender.address.lower():
                raise InputError("A signed deposit is for the signer's own balance; drop `to`.")
            message = market.deposit_message(account, exact)
            require_holdings(market, account, exact)
            done = self._for_relay(done, message, signs=sign)
        else:
            with self._account_lock():
                calls = self._paying(exact, market.deposit_call(account, exact))
                done = self._carry_out(done, calls, unsigned=unsigned)
        # A replica's latest block may be older than the deposit's.
        block = max([market.node.head(), *(receipt.block for receipt in done.receipts)])
        free = market.balance(account, block).free + (0 if done.receipts else exact)
        return replace(done, free=self._coins(free))

    @step
    def bid(
        self,
        *,
        budget: Coins,
        alpha: float | None = None,
        beta: float | None = None,
        signal: float | str | None = None,
        interference: float | str | None = None,
        gamma: float | None = None,
        allowance: Coins | None = None,
        until: datetime | timedelta | int | str | None = None,
        near: tuple[float, float] | None = None,
        station: str | Iterable[str] | None = None,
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
            budget: The most to pay in a round.
            alpha, beta: The benefit from rendering, and from bandwidth.
            signal, interference: Received powers: numbers in the unit of the round's noise, or
                text such as "-95 dBm".
            gamma: Instead of those four, the share of the budget to spend on rendering.
            allowance: In a standing market, the most to pay in all rounds together. The bid then
                stands round after round. Without it, the bid is for one round.
            until: When a standing bid ends: a time, or a duration from now, such as "2h".
            near: A latitude and a longitude. The bid accepts the nearest stations that reach it,
                and the position itself is not published.
            station: Instead of `near`, the ids of the stations that the bid accepts.
            round: The round that the bid is meant for; by default the one that is open.
            dry_run: Only show what the bid would buy.
            sign: Send nothing. The result can be given to anyone's `relay`, and its `message` is
                the signed EIP-712 document.
            typed_data: Like `sign`, but leave the document for another tool to sign.
            bidder, nonce: Whose bid to sign, such as a contract wallet's, and with which nonce.
            unsigned: Send nothing, but list the transactions for a multisig to send.
        """
        _require_one_mode(dry_run=dry_run, sign=sign, typed_data=typed_data, unsigned=unsigned)
        if not (sign or typed_data) and (bidder, nonce) != (None, None):
            raise InputError("`bidder` and `nonce` go with `sign` or `typed_data`.")
        open_round = self._market.open_round(round)._replace(symbol=symbol_of(self._market))
        order = bidding.make_order(
            open_round,
            budget=budget,
            alpha=alpha,
            beta=beta,
            signal=signal,
            interference=interference,
            gamma=gamma,
            allowance=allowance,
            until=until,
            near=near,
            station=station,
            this_round_only=round is not None,
        )
        made = bidding.preview(open_round, order)
        for warning in made.warnings:
            _log.warning("%s", warning)
        if dry_run:
            return made
        self._require_safe_to_pay()
        if sign or typed_data:
            return self._bid_for_relay(open_round, order, bidder, nonce, signs=sign)
        return self._place(made, open_round, order, unsigned=unsigned)

    def _place(
        self, made: steps.BidMade, open_round: OpenRound, order: Order, *, unsigned: bool
    ) -> steps.BidMade:
        market, bidder = self._market, self._sender.address
        with self._account_lock():
            missing, call = self._shortfall(bidder, order), market.bid_call(open_round, order)
            if market.token == ZERO_ADDRESS:
                calls = self._paying(missing, call)
            else:
                deposit = market.deposit_call(bidder, missing)
                calls = [*(self._paying(missing, deposit) if missing else ()), call]
            made = replace(made, bidder=bidder, deposited=self._coins(missing))
            return self._in_its_round(self._carry_out(made, calls, unsigned=unsigned))

    def _bid_for_relay(
        self,
        open_round: OpenRound,
        order: Order,
        bidder: str | None,
        nonce: int | None,
        *,
        signs: bool,
    ) -> steps.BidMade:
        market = self._market
        address = parse_address(self._sender.address if bidder is None else bidder, "bidder")
        if nonce is None:
            nonce = market.next_nonce(address, open_round.number)
        nonce = whole_number("nonce", nonce, 0, 2**48)
        if missing := self._shortfall(address, order):
            _log.warning("Deposit %s more before this bid is relayed.", market.money(missing))
        signer = self._sender.signer if signs else None
        return bidding.bid_for_relay(open_round, order, address, nonce, signer, market.node)

    def _shortfall(self, address: str, order: Order) -> int:
        """What the account must deposit before it can place an order."""
        return max(0, order.locks - self._market.bid_funds(address))

    @step
    def cancel(
        self,
        *,
        round: int | None = None,
        sign: bool = False,
        typed_data: bool = False,
        unsigned: bool = False,
    ) -> steps.Cancelled:
        """Cancel the account's bid, and void its signed ones, in every round that has not closed.

        `sign` and `typed_data` are as for `bid`, and need a standing market.
        """
        _require_one_mode(sign=sign, typed_data=typed_data, unsigned=unsigned)
        market, bidder = self._market, self._sender.address
        number = market.open_round_number(round)
        with self._account_lock():
            freed = market.bid_funds(bidder) - market.balance(bidder).free
            done = steps.Cancelled(round=number, freed=self._coins(max(0, freed)))
            if sign or typed_data:
                return self._for_relay(done, market.cancel_message(bidder), signs=sign)
            calls = [market.cancel_call(number)]
            return self._in_its_round(self._carry_out(done, calls, unsigned=unsigned))

    @step
    def withdraw(
        self,
        amount: Coins | None = None,
        *,
        to: str | None = None,
        sign: bool = False,
        typed_data: bool = False,
        unsigned: bool = False,
    ) -> steps.Withdrawn:
        """Take money out of the market, to the wallet or to `to`; by default all that is free.

        `sign` and `typed_data` are as for `bid`, and need a standing market.
        """
        _require_one_mode(sign=sign, typed_data=typed_data, unsigned=unsigned)
        market, account = self._market, self._sender.address
        asked = None if amount is None else parse_money(amount, market.decimals)
        recipient = self._recipient(to, "recipient")
        with self._account_lock():
            deadline, why_locked = market.unlocking()
            free, locked = market.balance(account)
            sends = not (unsigned or sign or typed_data)
            if locked and sends and self._sender.make_block_after(deadline):
                free, locked = market.balance(account)
            taken = free if asked is None else asked
            if locked and not 0 < taken <= free:
                raise OperationError(
                    f"{market.money(free)} is free, and {market.money(locked)} is locked "
                    f"{why_locked}.",
                    code="funds_locked",
                )
            done = steps.Withdrawn(recipient=to or recipient, amount=self._coins(taken))
            if taken and (sign or typed_data):
                message = market.withdrawal_message(account, recipient, taken)
                return self._for_relay(done, message, signs=sign)
            calls = [market.withdraw_call(recipient, taken)] if taken else []
            return self._carry_out(done, calls, unsigned=unsigned)

    def _for_relay(self, done: AnyStep, message: Message, *, signs: bool) -> AnyStep:
        signer = self._sender.signer if signs else None
        return replace(done, message=bidding.signed(message, signer, self._market.node).to_dict())

    def _in_its_round(self, done: AnyStep) -> AnyStep:
        """A round may have closed before the transaction was mined, so ask the receipt."""
        logs = (log for receipt in done.receipts for log in receipt.logs)
        events = self._market.own_events(logs)
        rounds = [event.fields["round"] for event in events if "bidder" in event.fields]
        return replace(done, round=rounds[-1]) if rounds else done  # type: ignore[call-arg]


def _require_one_mode(**modes: bool) -> None:
    for name, value in modes.items():
        require_type(name, value, bool, "True or False")
    if sum(modes.values()) > 1:
        *others, last = (f"`{name}`" for name in modes)
        raise InputError(f"Give only one of {', '.join(others)} and {last}.")
