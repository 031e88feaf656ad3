"""The one place where real numbers become the ledger's integers, and come back.

A double stands for its shortest decimal form, so 0.1 is exactly a tenth. What the contract cannot
hold raises FieldError. The ranges are those of contracts/libraries/Limits.sol.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from edgemarket.chain.addresses import checksummed
from edgemarket.contract.records import Bid, Capacity, Site, Terms
from edgemarket.model.arguments import wrong_type
from edgemarket.model.errors import FieldError, InputError
from edgemarket.model.parties import Band, Market, Stations, Users
from edgemarket.model.scenario import Prices, Scenario
from edgemarket.model.validation import LARGEST, SMALLEST

MAX_BALANCE = 2**104 - 1  # For all deposits together.

_ONE = 10**18


class Scale(NamedTuple):
    """A fixed-point form, and the integers that the contract takes in it."""

    decimals: int
    lowest: int
    highest: int

    def integer(
        self,
        value: float | Fraction,
        place: tuple[str, int | None, str],
        rounding: Callable[[Fraction], int] = round,
        subject: str = "",
    ) -> int:
        """The ledger's form of the value at `place`: a table, a row and a field."""
        if isinstance(value, Fraction) or math.isfinite(value):
            scaled = _exact(value) * 10**self.decimals
            if scaled >= 0 and self.lowest <= rounding(scaled) <= self.highest:
                return rounding(scaled)
        problem = (
            f"{subject}{float(value):g} is outside what the contract can hold; choose units that "
            f"put it between {self.real(self.lowest):g} and {self.real(self.highest):g}."
        )
        raise FieldError(*place, problem)

    def real(self, integer: int) -> float:
        """The nearest double to one of the ledger's integers."""
        return float(integer / 10**self.decimals)


AMOUNT = Scale(9, 0, 2**64 - 1)  # Rendering and bandwidth.
RATE = Scale(18, 10**9, 10**27)  # Prices and mu.
COEFFICIENT = Scale(18, 0, 10**30)  # Alpha and beta.
RATIO = Scale(18, 0, 10**36)
SHARE = Scale(18, 0, _ONE)
NOISE = Scale(45, 1, 2**256 - 1)


def money_scale(decimals: int) -> Scale:
    """The scale of budgets and payments in an asset with these decimals."""
    return Scale(decimals, 0, 10 ** (12 + decimals))


def parse_money(given: object, decimals: int, name: str = "amount") -> int:
    """A sum of coins, exactly, in the asset's smallest unit.

    It may be an int, a str or a Decimal. A float stands for its shortest decimal form.
    """
    if isinstance(given, bool) or not isinstance(given, str | Decimal | Integral | float):
        raise wrong_type(name.replace(" ", "_"), given, "coins, as an int, a str or a Decimal")
    text = Decimal(int(given)) if isinstance(given, Integral) else str(given)
    most = format_money(MAX_BALANCE, decimals)
    try:
        coins = Decimal(text)
        in_range = 0 <= coins <= Decimal(most)
    except ArithmeticError:  # The text is not shown: it may be a key pasted by mistake.
        raise InputError(f"The {name} is not a number; give coins, such as 12.5.") from None
    if not in_range:
        raise InputError(f"The {name} is outside what the contract can hold; give 0 to {most}.")
    # Looking at the exponent first spares the exact arithmetic a number such as 1e-999999999.
    if coins and (coins.adjusted() < -decimals or Fraction(coins) * 10**decimals % 1):
        raise InputError(f"The {name} is finer than the asset; give at most {decimals} decimals.")
    return int(Fraction(coins) * 10**decimals) if coins else 0


def format_money(amount: int, decimals: int) -> str:
    """A sum in coins, exactly and without trailing zeros."""
    whole, fraction = divmod(abs(amount), 10**decimals)
    text = f"{whole}.{fraction:0{decimals}}".rstrip("0").rstrip(".")
    return f"-{text}" if amount < 0 else text


def coins(amount: int, decimals: int) -> Decimal:
    """A sum in the asset's smallest unit, as an exact number of coins."""
    return Decimal(format_money(amount, decimals))


def ledger_terms(
    scenario: Scenario,
    *,
    oracle: str,
    bidding_deadline: int,
    settlement_deadline: int,
    minimum_budget: int = 1,
) -> Terms:
    """A round's terms. The minimum budget is in the asset's smallest unit."""
    return Terms(
        bidding_deadline,
        settlement_deadline,
        minimum_budget,
        oracle,
        RATE.integer(scenario.market.mu, ("market", None, "mu")),
        *_ledger_band(scenario.bands.rendering, "rendering_price_band"),
        *_ledger_band(scenario.bands.bandwidth, "bandwidth_price_band"),
        NOISE.integer(scenario.market.noise, ("market", None, "noise")),
    )


def _ledger_band(band: Band, field: str) -> tuple[int, int]:
    """The ends round inwards, so that a price in the ledger's band is in the scenario's."""
    low = RATE.integer(band[0], ("market", None, field), math.ceil)
    return low, max(low, RATE.integer(band[1], ("market", None, field), math.floor))


def ledger_capacities(stations: Stations, most: float = math.inf) -> list[Capacity]:
    """The stations' capacities, rounded down. `most` is how many stations the contract holds."""
    if len(stations) > most:
        problem = f"a round holds at most {most} stations; split them between markets."
        raise FieldError("stations", int(most), "id", problem)
    columns = zip(stations.rendering_capacity, stations.bandwidth_capacity, strict=True)
    return [
        Capacity(
            AMOUNT.integer(rendering, ("stations", row, "rendering_capacity"), math.floor),
            AMOUNT.integer(bandwidth, ("stations", row, "bandwidth_capacity"), math.floor),
        )
        for row, (rendering, bandwidth) in enumerate(columns)
    ]


def ledger_bids(users: Users, noise: float, decimals: int) -> list[Bid]:
    """Each user's bid. A budget rounds down; one that comes to 0 cannot be placed."""
    money = money_scale(decimals)
    return [_ledger_bid(users, row, _exact(noise), money) for row in range(len(users))]


def _ledger_bid(users: Users, row: int, noise: Fraction, money: Scale) -> Bid:
    def over_interference(power: Fraction, field: str, subject: str) -> int:
        ratio = power / _exact(users.interference[row])
        return RATIO.integer(ratio, ("users", row, field), subject=f"{subject} / interference = ")

    irrational = not math.isnan(users.gamma[row])
    return Bid(
        money.integer(users.budget[row], ("users", row, "budget"), math.floor),
        COEFFICIENT.integer(users.alpha[row], ("users", row, "alpha")),
        COEFFICIENT.integer(users.beta[row], ("users", row, "beta")),
        over_interference(_exact(users.signal[row]), "signal", "signal"),
        # A ratio below 1e-18 makes no difference to any purchase that a station can hold.
        max(1, over_interference(noise, "interference", "noise")),
        SHARE.integer(users.gamma[row], ("users", row, "gamma")) if irrational else 0,
        irrational,
    )


def ledger_prices(prices: Prices, terms: Terms) -> tuple[int, int]:
    """A solver's prices, rounded up and then held within the round's bands."""
    rendering, bandwidth = (math.ceil(_exact(price) * _ONE) for price in prices)
    return (
        min(max(rendering, terms.min_rendering_price), terms.max_rendering_price),
        min(max(bandwidth, terms.min_bandwidth_price), terms.max_bandwidth_price),
    )


class PublishedTerms(NamedTuple):
    """A round's terms in the units that people read. Deadlines are in seconds since 1970."""

    oracle: str
    bidding_deadline: int
    settlement_deadline: int
    minimum_budget: Decimal
    mu: float
    noise: float
    rendering_price_band: Band
    bandwidth_price_band: Band


def published_terms(terms: Terms, decimals: int) -> PublishedTerms:
    return PublishedTerms(
        checksummed(terms.oracle),
        terms.bidding_deadline,
        terms.settlement_deadline,
        coins(terms.minimum_budget, decimals),
        RATE.real(terms.mu),
        NOISE.real(terms.noise),
        (RATE.real(terms.min_rendering_price), RATE.real(terms.max_rendering_price)),
        (RATE.real(terms.min_bandwidth_price), RATE.real(terms.max_bandwidth_price)),
    )


def real_prices(prices: tuple[int, int]) -> Prices:
    return Prices(*map(RATE.real, prices))


def real_market(terms: Terms) -> Market:
    """The market for the users of `real_users`, whose powers are in units of the noise."""
    return Market(
        RATE.real(terms.mu),
        1.0,
        (RATE.real(terms.min_rendering_price), RATE.real(terms.max_rendering_price)),
        (RATE.real(terms.min_bandwidth_price), RATE.real(terms.max_bandwidth_price)),
    )


def real_stations(sites: Sequence[Site], capacities: Sequence[Capacity] = ()) -> Stations:
    """Stations at these sites, which serve at no cost. By default they have no capacity."""
    ids, *places = zip(*sites, strict=True)
    located = ([math.nan if value is None else value for value in column] for column in places)
    amounts = [[*map(AMOUNT.real, each)] for each in capacities] or [[0.0, 0.0]] * len(ids)
    columns: list[Any] = [*np.array(amounts).T, *np.zeros((2, len(ids))), *located]
    return Stations(ids, *columns)


def real_users(addresses: Sequence[str], bids: Sequence[Bid], decimals: int) -> Users:
    """Users, named by address, who respond as these bids do in `real_market`.

    A bid holds only ratios of powers, so signal and interference are given in units of the noise.
    """
    signal = np.array([bid.signal_ratio / bid.noise_ratio for bid in bids])
    # The contract takes ratios that give a signal beyond a scenario's range. A purchase depends
    # only on beta times the signal, so such a signal is clipped, and beta makes up for that.
    clipped = np.where(signal > 0, np.clip(signal, SMALLEST, LARGEST), 0)
    excess = np.divide(signal, clipped, out=np.ones_like(signal), where=signal > 0)
    return Users(
        addresses,
        budget=np.array([bid.budget / 10**decimals for bid in bids]),
        alpha=np.array([bid.alpha / _ONE for bid in bids]),
        beta=np.array([bid.beta / _ONE for bid in bids]) * excess,
        signal=clipped,
        interference=np.array([_ONE / bid.noise_ratio for bid in bids]),
        gamma=np.array([bid.gamma / _ONE if bid.irrational else math.nan for bid in bids]),
        address=addresses,
    )


def choke_price(bid: Bid) -> float:
    """The bandwidth price above which the bid buys none: beta times the signal ratio."""
    product = bid.beta * bid.signal_ratio
    return product / _ONE**2 if product >= _ONE else 0.0  # Under 1e-18 it is far below any price.


def _exact(value: float | Fraction) -> Fraction:
    return value if isinstance(value, Fraction) else Fraction(Decimal(repr(float(value))))
