"""A user's steps. Each can be sent, signed for a relayer, or listed for a multisig."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from edgemarket.chain.addresses import ZERO_ADDRESS, parse_address
from edgemarket.client import bidding, steps
from edgemarket.client.remote_relayer import RemoteRelayer
from edgemarket.client.role import AnyStep, Coins, Role, step
from edgemarket.contract.asset import require_holdings, symbol_of
from edgemarket.contract.market import OpenRound
from edgemarket.contract.messages import Message
from edgemarket.contract.records import Order
from edgemarket.contract.standing.permits import token_domain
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
        relayer: str | None = None,
    ) -> steps.Deposited:
        """Move coins from the wallet into the market, for this account or for `to`.

        `sign`, `typed_data` and `relayer` are as for `bid`. They need a standing market and a
        token with EIP-2612, and deposit only for the signer.
        """
        remote = self._remote(relayer, sign=sign, typed_data=typed_data, unsigned=unsigned)
        market = self._market
        if not (exact := parse_money(amount, market.decimals)):
            raise InputError("The amount is 0; give more.")
        account = self._recipient(to, "account")
        self._require_safe_to_pay()
        done = steps.Deposited(account=to or account, amount=self._coins(exact), free=Decimal())
        if remote and relayer is None and (to or not token_domain(market)):
            remote = None  # The client's usual relayer cannot make this deposit.
        if sign or typed_data or remote:
            if account.lower() != self._sender.address.lower():
                raise InputError("A signed deposit is for the signer's own balance; drop `to`.")
            message = market.deposit_message(account, exact)
            require_holdings(market, account, exact)
            done = self._for_relay(done, message, remote, signs=not typed_data)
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
        relayer: str | None = None,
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
            relayer: The URL of a standing market's service, which sends the signed bid and pays
                the gas. It relays the deposit too, if the market's token has EIP-2612.
        """
        modes = {"dry_run": dry_run, "sign": sign, "typed_data": typed_data, "unsigned": unsigned}
        remote = self._remote(relayer, **modes)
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
        if remote:
            return self._place_through(remote, made, open_round, order)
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

    def _place_through(
        self, remote: RemoteRelayer, made: steps.BidMade, open_round: OpenRound, order: Order
    ) -> steps.BidMade:
        market, bidder = self._market, self._sender.address
        with self._account_lock():
            made = replace(made, bidder=bidder)
            # A round may close while the deposit is mined, and then holds on to its share.
            for _ in range(2):
                if not (missing := self._shortfall(bidder, order)):
                    break
                if token_domain(market):
                    require_holdings(market, bidder, missing)
                    paid = self._for_relay(made, market.deposit_message(bidder, missing), remote)
                else:
                    calls = self._paying(missing, market.deposit_call(bidder, missing))
                    paid = self._carry_out(made, calls, unsigned=False)
                deposited = made.deposited + self._coins(missing)
                made = replace(made, deposited=deposited, receipts=made.receipts + paid.receipts)
            nonce = market.next_nonce(bidder, open_round.number)
            message = market.bid_message(open_round, bidder.lower(), nonce, order)
            placed = self._for_relay(made, message, remote)
            return replace(placed, receipts=made.receipts + placed.receipts)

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
        relayer: str | None = None,
    ) -> steps.Cancelled:
        """Cancel the account's bid, and void its signed ones, in every round that has not closed.

        `sign`, `typed_data` and `relayer` are as for `bid`, and need a standing market.
        """
        remote = self._remote(relayer, sign=sign, typed_data=typed_data, unsigned=unsigned)
        market, bidder = self._market, self._sender.address
        number = market.open_round_number(round)
        with self._account_lock():
            freed = market.bid_funds(bidder) - market.balance(bidder).free
            done = steps.Cancelled(round=number, freed=self._coins(max(0, freed)))
            if sign or typed_data or remote:
                message = market.cancel_message(bidder)
                return self._for_relay(done, message, remote, signs=not typed_data)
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
        relayer: str | None = None,
    ) -> steps.Withdrawn:
        """Take money out of the market, to the wallet or to `to`; by default all that is free.

        `sign`, `typed_data` and `relayer` are as for `bid`, and need a standing market.
        """
        remote = self._remote(relayer, sign=sign, typed_data=typed_data, unsigned=unsigned)
        market, account = self._market, self._sender.address
        asked = None if amount is None else parse_money(amount, market.decimals)
        recipient = self._recipient(to, "recipient")
        with self._account_lock():
            deadline, why_locked = market.unlocking()
            free, locked = market.balance(account)
            sends = not (unsigned or sign or typed_data or remote)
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
            if taken and (sign or typed_data or remote):
                message = market.withdrawal_message(account, recipient, taken)
                return self._for_relay(done, message, remote, signs=not typed_data)
            calls = [market.withdraw_call(recipient, taken)] if taken else []
            return self._carry_out(done, calls, unsigned=unsigned)

    def _remote(self, relayer: str | None, **modes: bool) -> RemoteRelayer | None:
        """Check that a step was asked for in one way only, and give its relayer, if it has one."""
        for name, value in modes.items():
            require_type(name, value, bool, "True or False")
        remote = None if relayer is None else RemoteRelayer(relayer)
        self._market.require_options(relayer=relayer)
        # A dry run is the same with a relayer or without.
        if sum(modes.values()) + bool(remote and not modes.get("dry_run")) > 1:
            names = ", ".join(f"`{name}`" for name in modes)
            raise InputError(f"Give only one of {names} and `relayer`.")
        return remote or (None if any(modes.values()) else self._relayer)

    def _for_relay(
        self, done: AnyStep, message: Message, remote: RemoteRelayer | None, *, signs: bool = True
    ) -> AnyStep:
        """Sign a message, and have a relayer send it; or else add it to the step's result."""
        message = bidding.signed(message, self._sender.signer if signs else None, self._market.node)
        if remote is None:
            return replace(done, message=message.to_dict())
        return self._in_its_round(replace(done, receipts=(remote.send(self._market, message),)))

    def _in_its_round(self, done: AnyStep) -> AnyStep:
        """A round may have closed before the transaction was mined, so ask the receipt."""
        events = self._market.own_events(log for each in done.receipts for log in each.logs)
        rounds = [event.fields["round"] for event in events if "bidder" in event.fields]
        has_round = rounds and hasattr(done, "round")
        return replace(done, round=rounds[-1]) if has_round else done  # type: ignore[call-arg]
