"""What a purchase is worth to a user."""

import math

from numpy.typing import ArrayLike

from edgemarket.model import response, validation
from edgemarket.model.arrays import Floats
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import Scenario, preferences_of


def utility(
    scenario: Scenario,
    prices: tuple[float, float],
    rendering: ArrayLike | None = None,
    bandwidth: ArrayLike | None = None,
) -> Floats:
    """Compute each user's utility: its benefit from a purchase, less what it pays.

    Args:
        scenario: The market whose users buy.
        prices: The rendering price and the bandwidth price.
        rendering: One amount for all users or one for each, such as a result's. By default it is
            each user's best response.
        bandwidth: The same for bandwidth.
    """
    posted = response.checked_prices(prices)
    best, amounts = response.best_responses(scenario, posted), []
    wanted = f"one amount of 0 or more, or one for each of the {len(scenario.users):,} users"
    for name, given in (("rendering", rendering), ("bandwidth", bandwidth)):
        values = getattr(best, name) if given is None else validation.as_floats(name, given, wanted)
        if (
            values.shape not in ((), best.payment.shape)
            or not ((values >= 0) & (values < math.inf)).all()
        ):
            raise InputError(f"`{name}` is not usable; give {wanted}.")
        amounts.append(values)
    return response.utility(preferences_of(scenario), posted, *amounts)
