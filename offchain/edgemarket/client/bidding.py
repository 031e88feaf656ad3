"""Makes, previews and signs a bid. Nothing here needs a node, so a bid can be signed offline."""

from dataclasses import replace
from decimal import Decimal
from numbers import Real

import numpy as np

from edgemarket.chain.accounts import Signer, sign_digest, sign_with_node
from edgemarket.chain.addresses import checksummed
from edgemarket.chain.node import Node
from edgemarket.client.steps import BidMade, Preview
from edgemarket.contract import units
from edgemarket.contract.market import OpenRound
from edgemarket.contract.messages import Message
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Bid
from edgemarket.model.arguments import require_type
from edgemarket.model.errors import FieldError, InputError
from edgemarket.model.parties import Users

# An irrational user's purchase does not depend on these.
_PLACEHOLDERS = {"alpha": 0.0, "beta": 0.0, "signal": 0.0, "interference": 1.0}


def make_bid(open_round: OpenRound, budget: object, **preferences: float | None) -> Bid:
    """The ledger's form of a bid. The preferences are a user's fields in a scenario."""
    given = _checked(preferences)
    decimals, terms = open_round.decimals, open_round.terms
    exact = units.parse_money(budget, decimals, "budget")
    lowest, highest = terms.minimum_budget, units.money_scale(decimals).highest
    if not lowest <= exact <= highest:
        span = " to ".join(units.format_money(limit, decimals) for limit in (lowest, highest))
        raise InputError(f"Round {open_round.number} takes a `budget` from {span}.")
    try:
        columns = {name: np.array([value]) for name, value in given.items()}
        user = Users(ids=["bidder"], budget=np.zeros(1), **columns)  # type: ignore[arg-type]
        (bid,) = units.ledger_bids(user, units.NOISE.real(terms.noise), decimals)
    except FieldError as error:
        raise InputError(f"`{error.field}`: {error.problem}") from None
    return bid._replace(budget=exact)


def _checked(preferences: dict[str, float | None]) -> dict[str, float]:
    given = {name: value for name, value in preferences.items() if value is not None}
    for name, value in given.items():
        require_type(name, value, Real | Decimal, "a number")
    given = {name: float(value) for name, value in given.items()}
    if "gamma" in given:
        if not 0 <= given["gamma"] <= 1:
            raise InputError("`gamma` is a share; give a number from 0 to 1.")
        return _PLACEHOLDERS | given
    if missing := [f"`{name}`" for name in _PLACEHOLDERS if name not in given]:
        raise InputError(f"Give {', '.join(missing)}; or give `gamma`.")
    return given


def preview(open_round: OpenRound, bid: Bid) -> BidMade:
    """What the bid would buy at both ends of the price bands."""
    terms, decimals = open_round.terms, open_round.decimals
    purchases = {}
    for end, prices in (("lowest", terms.lowest_prices), ("highest", terms.highest_prices)):
        bought = quote(bid, terms.mu, *prices, decimals)
        purchases[end] = Preview(
            units.real_prices(prices),
            units.AMOUNT.real(bought.rendering),
            units.AMOUNT.real(bought.bandwidth),
            units.coins(bought.payment, decimals),
        )
    budget = units.coins(bid.budget, decimals)
    return BidMade(round=open_round.number, budget=budget, purchases=purchases)


def signed(message: Message, signer: Signer, node: Node | None = None) -> Message:
    """The message with its signature. A node is needed only if it holds the key."""
    if not isinstance(signer, str):
        return message._replace(signature=sign_digest(signer, message.digest()))
    assert node is not None
    return message._replace(
        signature=sign_with_node(node, signer, message.to_dict(), message.digest())
    )


def bid_for_relay(
    open_round: OpenRound,
    bid: Bid,
    bidder: str,
    nonce: int,
    signer: Signer | None,
    node: Node | None = None,
) -> BidMade:
    """The bid as a message for a relayer. Without a signer it is left for another tool to sign."""
    message = open_round.kind.bid_message(open_round, bidder, nonce, bid)
    message = message if signer is None else signed(message, signer, node)
    made = preview(open_round, bid)
    return replace(made, bidder=checksummed(bidder), nonce=nonce, message=message.to_dict())
