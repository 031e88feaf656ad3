"""What users buy at given prices: the KKT solution, or an irrational user's fixed split."""

import math
from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.model import validation
from edgemarket.model.arguments import wrong_type
from edgemarket.model.arrays import Floats, Indices
from edgemarket.model.compiled import compiled
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import (
    Preferences,
    Prices,
    Scenario,
    preferences_of,
    require_scenario,
)

# The paper's KKT cases. The digit says what is bought (nothing, bandwidth, rendering, both);
# "-1" leaves budget over and "-2" spends it all.
CASES = ("1", "2-1", "2-2", "3-1", "3-2", "4-1", "4-2", "irrational")
_IRRATIONAL = CASES.index("irrational")


class Purchases(NamedTuple):
    """Each user's purchase if it is served, what that costs it, and the KKT case that held."""

    rendering: Floats
    bandwidth: Floats
    payment: Floats
    case: NDArray[np.str_]


@compiled
def purchase(
    preferences: Preferences, user: int, rendering_price: float, bandwidth_price: float
) -> tuple[float, float, int]:
    """One user's rendering, bandwidth and index into CASES, at any positive prices."""
    budget, gamma = preferences.budget[user], preferences.gamma[user]
    if not math.isnan(gamma):
        return gamma * budget / rendering_price, (1 - gamma) * budget / bandwidth_price, _IRRATIONAL

    alpha, choke, noise = (
        preferences.alpha[user],
        preferences.bandwidth_choke[user],
        preferences.noise_ratio[user],
    )
    rendering = max(0.0, alpha / rendering_price - 1 / preferences.mu)
    bandwidth = max(0.0, choke - bandwidth_price) / (
        noise * (math.sqrt(choke * bandwidth_price) + bandwidth_price)
    )
    spends_all = rendering_price * rendering + bandwidth_price * bandwidth > budget
    if spends_all:
        # Equal marginal utility per coin gives rendering the spend a(1 + noise*w)^2 - price/mu,
        # with a = alpha*bandwidth_price/choke. The budget is then a quadratic in w, whose root is
        # written so that it only adds positive terms. Clamping it gives cases 3-2 and 2-2.
        if bandwidth > 0:
            a = alpha * bandwidth_price / choke
            left = max(0.0, budget + rendering_price / preferences.mu - a)
            slope = 2 * a * noise + bandwidth_price
            bandwidth = 2 * left / (slope + math.sqrt(slope * slope + 4 * a * noise * noise * left))
        if bandwidth_price * bandwidth >= budget:
            rendering, bandwidth = 0.0, budget / bandwidth_price
        else:
            rendering = (budget - bandwidth_price * bandwidth) / rendering_price
    bought = 2 * (rendering > 0) + (bandwidth > 0)
    return rendering, bandwidth, 2 * bought - 1 + spends_all if bought else 0


@compiled
def _purchase_all(
    preferences: Preferences,
    rendering_price: float,
    bandwidth_price: float,
    rendering: Floats,
    bandwidth: Floats,
    case: Indices,
) -> None:
    for user in range(len(case)):
        rendering[user], bandwidth[user], case[user] = purchase(
            preferences, user, rendering_price, bandwidth_price
        )


def _respond(preferences: Preferences, prices: Prices) -> tuple[Floats, Floats, Indices]:
    count = len(preferences.budget)
    rendering, bandwidth, case = np.empty(count), np.empty(count), np.empty(count, dtype=np.int64)
    _purchase_all(preferences, float(prices[0]), float(prices[1]), rendering, bandwidth, case)
    return rendering, bandwidth, case


def demand(preferences: Preferences, prices: Prices) -> tuple[Floats, Floats]:
    """Every user's rendering and bandwidth. Unlike `best_responses`, it checks no arguments."""
    rendering, bandwidth, _ = _respond(preferences, prices)
    return rendering, bandwidth


def best_responses(scenario: Scenario, prices: tuple[float, float]) -> Purchases:
    """Compute what each user would buy if it were served.

    Args:
        scenario: The market whose users respond.
        prices: The rendering price and the bandwidth price. They need not lie within the bands.
    """
    require_scenario(scenario)
    checked = checked_prices(prices)
    rendering, bandwidth, case = _respond(preferences_of(scenario), checked)
    payment = checked.rendering * rendering + checked.bandwidth * bandwidth
    return Purchases(rendering, bandwidth, payment, np.array(CASES)[case])


def checked_prices(prices: object) -> Prices:
    """The `prices` argument of a public function."""
    wanted = "two finite numbers above 0"
    if isinstance(prices, Set | Mapping):  # These would give the two prices in no fixed order.
        raise wrong_type("prices", prices, wanted)
    entries = validation.as_tuple("prices", prices, wanted)
    values = [validation.as_number(f"prices[{i}]", each, wanted) for i, each in enumerate(entries)]
    if len(values) != 2 or not all(0 < price < math.inf for price in values):
        raise InputError(f"The prices {tuple(values)} are not usable; give {wanted}.")
    return Prices(*values)


def utility(
    preferences: Preferences, prices: Prices, rendering: Floats, bandwidth: Floats
) -> Floats:
    """Each user's benefit from a purchase, less what it pays."""
    benefit = preferences.alpha * np.log1p(preferences.mu * rendering)
    benefit += preferences.bandwidth_choke * bandwidth / (preferences.noise_ratio * bandwidth + 1)
    surplus: Floats = benefit - prices.rendering * rendering - prices.bandwidth * bandwidth
    return surplus
