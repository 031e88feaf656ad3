"""Makes, previews and signs a bid. Nothing here needs a node, so a bid can be signed offline."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from numbers import Real

import numpy as np

from edgemarket.chain.accounts import Signer, sign_digest, sign_with_node
from edgemarket.chain.addresses import checksummed
from edgemarket.chain.node import Node
from edgemarket.client import limits
from edgemarket.client.steps import BidMade, Preview
from edgemarket.contract import units
from edgemarket.contract.market import OpenRound
from edgemarket.contract.messages import Message
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Bid, Listing, Order
from edgemarket.contract.unserved import fits_any, reachable_stations
from edgemarket.model.arguments import require_type
from edgemarket.model.errors import FieldError, InputError
from edgemarket.model.parties import Users
from edgemarket.model.quantities import mixes_scales, parse_power

_log = logging.getLogger(__name__)

# An irrational user's purchase does not depend on these.
_PLACEHOLDERS = {"alpha": 0.0, "beta": 0.0, "signal": 0.0, "interference": 1.0}
_POWERS = ("signal", "interference")


def make_order(
    open_round: OpenRound,
    *,
    budget: object,
    allowance: object = None,
    until: object = None,
    near: object = None,
    station: object = None,
    this_round_only: bool = False,
    **preferences: object,
) -> Order:
    """The ledger's form of the arguments of `Client.bid`.

    A bid without an allowance is for whichever round is open when it is mined, unless it is for
    `this_round_only`.
    """
    open_round.kind.require_options(allowance=allowance, until=until, near=near, station=station)
    bid = _bid(open_round, budget, _checked(preferences))
    end = limits.end_time(open_round, until)
    if allowance is None and until is not None:
        raise InputError("`until` goes with `allowance`; without one, a bid is for one round.")
    if allowance is None and this_round_only and open_round.clock:
        end = open_round.clock.end_of(open_round.number)
    total = limits.allowance(open_round, allowance, bid.budget)
    return Order(bid, None, limits.stations(open_round, near, station), total, end)


def _bid(open_round: OpenRound, budget: object, given: dict[str, float]) -> Bid:
    decimals, terms = open_round.decimals, open_round.terms
    exact = units.parse_money(budget, decimals, "budget")
    lowest, highest = terms.minimum_budget, units.money_scale(decimals).highest
    if not lowest <= exact <= highest:
        span = " to ".join(units.format_money(limit, decimals) for limit in (lowest, highest))
        raise InputError(f"Round {open_round.number} takes a `budget` from {span}.")
    noise = units.NOISE.real(terms.noise)
    try:
        columns = {name: np.array([value]) for name, value in given.items()}
        user = Users(ids=["bidder"], budget=np.zeros(1), **columns)  # type: ignore[arg-type]
        (bid,) = units.ledger_bids(user, noise, decimals)
    except FieldError as error:
        raise InputError(f"`{error.field}`: {error.problem}") from None
    if not bid.irrational and mixes_scales(noise, given["signal"], given["interference"]):
        _log.warning(
            "`signal`, `interference` and the market's noise of %g seem to be in different units. "
            "A power in dBm is converted to milliwatts.",
            noise,
        )
    return bid._replace(budget=exact)


def _checked(preferences: dict[str, object]) -> dict[str, float]:
    given = {}
    for name, value in preferences.items():
        if name in _POWERS and isinstance(value, str):
            given[name] = parse_power(name, value)
        elif value is not None:
            require_type(name, value, Real | Decimal, "a number")
            given[name] = float(value)  # type: ignore[arg-type]
    if "gamma" in given:
        if not 0 <= given["gamma"] <= 1:
            raise InputError("`gamma` is a share; give a number from 0 to 1.")
        return _PLACEHOLDERS | given
    if missing := [f"`{name}`" for name in _PLACEHOLDERS if name not in given]:
        raise InputError(f"Give {', '.join(missing)}; or give `gamma`.")
    return given


def preview(open_round: OpenRound, order: Order) -> BidMade:
    """What the bid would buy at both ends of the price bands, and what its user should know."""
    terms, decimals, listing = open_round.terms, open_round.decimals, open_round.listing
    purchases = {}
    for end, prices in (("lowest", terms.lowest_prices), ("highest", terms.highest_prices)):
        bought = quote(order.bid, terms.mu, *prices, decimals)
        purchases[end] = Preview(
            units.real_prices(prices),
            units.AMOUNT.real(bought.rendering),
            units.AMOUNT.real(bought.bandwidth),
            units.coins(bought.payment, decimals),
        )
    return BidMade(
        round=open_round.number,
        budget=units.coins(order.bid.budget, decimals),
        purchases=purchases,
        allowance=None if order.allowance is None else units.coins(order.allowance, decimals),
        until=order.until,
        stations=[listing.sites[each - 1].id for each in order.stations] if listing else [],
        units=(listing or Listing(())).units(open_round.symbol),
        warnings=list(_warnings(open_round, order)),
    )


def _warnings(open_round: OpenRound, order: Order) -> Iterator[str]:
    terms, listing, count = open_round.terms, open_round.listing, len(open_round.capacities)
    cheap, dear = (
        quote(order.bid, terms.mu, *prices, open_round.decimals)
        for prices in (terms.lowest_prices, terms.highest_prices)
    )
    if not cheap.payment:
        yield "This bid buys nothing even at the lowest prices, so it would never be served."
    stations = order.stations or range(1, count + 1)
    if count and dear.payment and not fits_any(dear.amounts, open_round.capacities, stations):
        yield (
            "Even at the highest prices, this bid buys more than any station that it accepts can "
            "supply. Lower the budget."
        )
    if listing is None:
        return
    if not order.stations and len(unlimited := reachable_stations(order, listing, count)) < count:
        which, by = ("Some", " by those") if unlimited else ("The", "")
        yield (
            f"{which} stations have a limited range, and this bid names none. It will not be "
            f"served{by} unless the provider already knows where you are. Give `near` or `station`."
        )
    if any(listing.sites[each - 1].latitude is not None for each in order.stations):
        yield "The stations that a bid names are public, and hint at where you are."


def signed(message: Message, signer: Signer | None, node: Node | None = None) -> Message:
    """The message with its signature; without a signer, as it is, for another tool to sign.

    A node is needed only if it holds the key.
    """
    if signer is None:
        return message
    if not isinstance(signer, str):
        return message._replace(signature=sign_digest(signer, message.digest()))
    assert node is not None
    signature = sign_with_node(node, signer, message.to_dict(), message.digest())
    return message._replace(signature=signature)


def bid_for_relay(
    open_round: OpenRound,
    order: Order,
    bidder: str,
    nonce: int,
    signer: Signer | None,
    node: Node | None = None,
) -> BidMade:
    """The bid as a message for a relayer."""
    message = signed(open_round.kind.bid_message(open_round, bidder, nonce, order), signer, node)
    made = preview(open_round, order)
    return replace(made, bidder=checksummed(bidder), nonce=nonce, message=message.to_dict())
