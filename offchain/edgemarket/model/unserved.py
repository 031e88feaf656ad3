"""Why each user that a result leaves out is not served."""

import numpy as np
from numpy.typing import NDArray

from edgemarket.model.arrays import UNSERVED, Flags, Floats, Indices
from edgemarket.model.response import demand
from edgemarket.model.scenario import Prices, Scenario, preferences_of

# A user gets the first reason that applies. The last is for one whom the solver could have served.
REASONS = ("out of reach", "priced out", "too large", "unprofitable", "no room", "passed over")


def unserved_reasons(
    scenario: Scenario, prices: Prices, assignment: Indices, loads: tuple[Floats, Floats]
) -> NDArray[np.str_]:
    """For each user, one of `REASONS` at these prices and station loads, or "" if it is served."""
    reach, stations = scenario.reach, scenario.stations
    users = reach.link_users()
    bought = np.array(demand(preferences_of(scenario), prices))
    wanted = bought[:, users]
    capacity = np.array([stations.rendering_capacity, stations.bandwidth_capacity])
    margin = (prices.rendering - reach.rendering_cost) * wanted[0]
    margin += (prices.bandwidth - reach.bandwidth_cost) * wanted[1]
    fits = np.asarray((wanted <= capacity[:, reach.station]).all(axis=0))
    has_room = (wanted <= (capacity - np.array(loads))[:, reach.station]).all(axis=0)

    def has_none(links: Flags) -> Flags:
        none: Flags = np.bincount(users[links], minlength=len(assignment)) == 0
        return none

    conditions = [
        assignment != UNSERVED,
        np.diff(reach.start) == 0,
        ~bought.any(axis=0),
        has_none(fits),
        has_none(fits & (margin > 0)),
        has_none(has_room & (margin > 0)),
    ]
    return np.select(conditions, ["", *REASONS[:-1]], REASONS[-1])
