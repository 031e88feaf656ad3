"""What a bid would buy, and the messages and transactions by which a user acts."""

from collections.abc import Iterable
from typing import Any

from edgemarket.chain.addresses import ZERO_ADDRESS, parse_address
from edgemarket.chain.calls import Call
from edgemarket.client import bidding
from edgemarket.contract.asset import holdings, paying_calls
from edgemarket.contract.market import OpenRound
from edgemarket.contract.messages import Message
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Order
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.contract.standing.version import NO_END
from edgemarket.contract.units import AMOUNT, parse_money, real_prices
from edgemarket.model.errors import InputError
from edgemarket.service import schemas
from edgemarket.service.errors import ApiError
from edgemarket.service.outlook import Outlook, outlook_of, smallest_transfer
from edgemarket.service.queue import KINDS, MessageQueue
from edgemarket.service.schemas import Quote, QuoteRequest, Step
from edgemarket.service.watcher import Indexer, Watcher

_POINTS = 5
_BID_FIELDS = ("budget", "alpha", "beta", "signal", "interference", "gamma", "allowance", "until")
_FIELDS = {
    "bid": {*_BID_FIELDS, "station"},
    "cancellation": set(),
    "deposit": {"amount"},
    "withdrawal": {"amount", "to"},
}


class Quotes:
    def __init__(
        self,
        market: StandingMarket,
        watcher: Watcher,
        indexer: Indexer,
        queue: MessageQueue,
        *,
        takes_permits: bool,
    ) -> None:
        self._market, self._watcher, self._indexer = market, watcher, indexer
        self._queue, self._takes_permits = queue, takes_permits

    def quote(self, asked: QuoteRequest) -> Quote:
        """A bid's preview, which has no `account`, does not ask the node."""
        given = asked.model_dump(exclude_none=True, exclude={"action", "account"})
        if strays := sorted(given.keys() - _FIELDS[asked.action]):
            raise InputError(f"`{strays[0]}` does not apply to a {asked.action}; leave it out.")
        open_round = self._watcher.snapshot.open_round
        if asked.action == "bid":
            return self._bid(open_round, asked, given)
        if asked.account is None:
            raise InputError(f"Give the `account` whose {asked.action} it is.")
        account = parse_address(asked.account, "account")
        market, outlook = self._market, self._outlook(account, open_round)
        if asked.action == "cancellation":
            message = market.cancel_message(account)
            message = _with_nonce(message, max(outlook.nonce, message.fields["nonce"]))
            return _either("Stop the bid", message, market.cancel_call(open_round.number))
        amount = None if asked.amount is None else parse_money(asked.amount, market.decimals)
        if asked.action == "withdrawal":
            return self._withdrawal(account, asked.to, amount, outlook)
        if not amount:
            raise InputError("Give an `amount` above 0 to deposit.")
        direct = self._paying(account, amount)
        is_relayed = self._takes_permits and amount >= smallest_transfer(open_round)
        steps = [self._permit(account, amount, outlook)] if is_relayed else direct
        return Quote(steps=steps, direct_steps=direct)

    def _outlook(self, account: str, open_round: OpenRound) -> Outlook:
        return outlook_of(self._market, self._queue, account, open_round.number)

    def _bid(self, open_round: OpenRound, asked: QuoteRequest, given: dict[str, Any]) -> Quote:
        if "budget" not in given:
            raise InputError("Give the bid's `budget`, the most to pay in a round.")
        given["station"] = asked.station or None
        order = bidding.make_order(open_round, **given)
        answer = self._preview(open_round, order)
        if asked.account is None:
            return answer
        market, account = self._market, parse_address(asked.account, "account")
        outlook = self._outlook(account, open_round)
        missing = self._missing(account, order, outlook, open_round)
        answer.missing_deposit = market.money(missing)
        if missing and (held := holdings(market, account)) < missing:
            answer.warnings.append(
                f"This bid needs a deposit of {market.money(missing)}, and the wallet holds "
                f"{market.money(held)}. Lower the allowance, or add money to the wallet."
            )
            return answer

        label, call = "Place the bid", market.bid_call(open_round, order)
        paying = self._paying(account, missing) if missing else []
        if market.token == ZERO_ADDRESS:
            answer.direct_steps = [_transaction(label, account, call._replace(value=missing))]
        else:
            answer.direct_steps = [*paying, _transaction(label, account, call)]
        if missing and self._takes_permits:
            paying = [self._permit(account, missing, outlook)]
        message = market.bid_message(open_round, account, outlook.nonce, order)
        answer.steps = [*paying, _signing(label, message)]
        return answer

    def _missing(self, account: str, order: Order, outlook: Outlook, open_round: OpenRound) -> int:
        """The deposit that is enough whenever the bid is mined, if the wallet holds that much."""
        needed, safe = (
            max(0, order.locks - funds) for funds in (outlook.bid_funds, outlook.safe_bid_funds)
        )
        if safe and self._takes_permits:
            safe = max(safe, smallest_transfer(open_round))
        return safe if safe == needed or holdings(self._market, account) >= safe else needed

    def _preview(self, open_round: OpenRound, order: Order) -> Quote:
        terms, last = open_round.terms, self._indexer.last_finalised
        bands = list(zip(terms.lowest_prices, terms.highest_prices, strict=True))
        points = [
            [low + (high - low) * step // (_POINTS - 1) for low, high in bands]
            for step in range(_POINTS)
        ]
        rounds = self._market.clock.last_round_by(order.until or NO_END) - open_round.number + 1
        rounds = 1 if order.allowance is None else rounds
        answer = Quote(
            purchases=[self._purchase(order, terms.mu, *prices)[0] for prices in points],
            rounds_at_least=min(rounds, order.locks // order.bid.budget),
            most_lost=self._market.money(min(order.locks, rounds * order.bid.budget)),
            warnings=bidding.preview(open_round, order).warnings,
        )
        if last:
            prices = last.state.settlement.prices
            answer.at_last_prices, payment = self._purchase(order, terms.mu, *prices)
            answer.rounds_expected = min(rounds, order.locks // payment) if payment else None
        return answer

    def _purchase(
        self, order: Order, mu: int, rendering_price: int, bandwidth_price: int
    ) -> tuple[schemas.Purchase, int]:
        bought = quote(order.bid, mu, rendering_price, bandwidth_price, self._market.decimals)
        purchase = schemas.Purchase(
            prices=schemas.Prices(**real_prices((rendering_price, bandwidth_price))._asdict()),
            rendering=AMOUNT.real(bought.rendering),
            bandwidth=AMOUNT.real(bought.bandwidth),
            payment=self._market.money(bought.payment),
        )
        return purchase, bought.payment

    def _withdrawal(
        self, account: str, to: str | None, amount: int | None, outlook: Outlook
    ) -> Quote:
        market = self._market
        recipient = account if to is None else parse_address(to, "recipient")
        if recipient in (ZERO_ADDRESS, market.token, market.address.lower()):
            raise InputError("Money sent to that address would be lost; give a wallet's as `to`.")
        amount = outlook.free if amount is None else amount
        if not 0 < amount <= outlook.free:
            raise ApiError(
                422,
                "insufficient_funds",
                f"The account has {market.money(outlook.free)} free, and "
                f"{market.money(outlook.locked)} locked for a bid. Give an amount above 0 that is "
                "free, or stop the bid first.",
            )
        message = market.withdrawal_message(account, recipient, amount)
        message = _with_nonce(message, max(outlook.withdrawal_nonce, message.fields["nonce"]))
        return _either("Withdraw", message, market.withdraw_call(recipient, amount))

    def _paying(self, account: str, amount: int) -> list[Step]:
        market = self._market
        *approvals, call = paying_calls(
            market, account, amount, market.deposit_call(account, amount)
        )
        return [*_approving(account, approvals), _transaction("Deposit", account, call)]

    def _permit(self, account: str, amount: int, outlook: Outlook) -> Step:
        if outlook.queued_deposits:  # The token takes only its next nonce.
            problem = "An earlier deposit of this account is not mined yet. Try again in a moment."
            raise ApiError(409, "deposit_pending", problem)
        return _signing("Deposit", self._market.deposit_message(account, amount))


def _with_nonce(message: Message, nonce: int) -> Message:
    return message._replace(fields={**message.fields, "nonce": nonce})


def _signing(label: str, message: Message) -> Step:
    route = f"/api/v1/{KINDS[message.kind]}s"
    return schemas.SignStep(label=label, typed_data=message.to_dict(), route=route)


def _transaction(label: str, account: str, call: Call) -> Step:
    fields = {"label": label, "transaction": call.fields(account)}
    return schemas.TransactionStep.model_validate(fields)


def _approving(account: str, calls: Iterable[Call]) -> list[Step]:
    return [_transaction("Let the market take the deposit", account, call) for call in calls]


def _either(label: str, message: Message, call: Call) -> Quote:
    direct = _transaction(label, message.signer, call)
    return Quote(steps=[_signing(label, message)], direct_steps=[direct])
