"""A scenario: everything that a solver needs to know."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgemarket.model.arguments import require_type
from edgemarket.model.arrays import Floats, Indices
from edgemarket.model.errors import FieldError
from edgemarket.model.frames import html_table
from edgemarket.model.parties import Band, Market, Stations, Users
from edgemarket.model.reach import Reach, build_reach


class Prices(NamedTuple):
    """The price of one unit of each resource."""

    rendering: float
    bandwidth: float


class Bands(NamedTuple):
    """The lowest and the highest price allowed for each resource."""

    rendering: Band
    bandwidth: Band


class Preferences(NamedTuple):
    """The coefficients that determine what users buy. Received powers appear only as ratios."""

    mu: float
    budget: Floats
    alpha: Floats
    bandwidth_choke: Floats  # beta * signal / interference
    noise_ratio: Floats  # noise / interference
    gamma: Floats  # NaN for a rational user

    def take(self, users: Indices) -> "Preferences":
        """The preferences of the users with these indices."""
        return Preferences(
            mu=self.mu,
            budget=self.budget[users],
            alpha=self.alpha[users],
            bandwidth_choke=self.bandwidth_choke[users],
            noise_ratio=self.noise_ratio[users],
            gamma=self.gamma[users],
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    """A market to solve. Use `dataclasses.replace` to make a changed copy.

    Args:
        market: The terms that apply to everyone.
        stations: The base stations.
        users: The users.
    """

    market: Market
    stations: Stations
    users: Users

    def __post_init__(self) -> None:
        require_type("market", self.market, Market, "a Market")
        require_type("stations", self.stations, Stations, "a Stations table")
        require_type("users", self.users, Users, "a Users table")
        for name in ("rendering_costs", "bandwidth_costs"):
            for index, costs in enumerate(getattr(self.users, name)):
                if costs is not None and costs.shape != (len(self.stations),):
                    problem = (
                        f"it has {costs.size} entries for {len(self.stations)} stations; "
                        "give one a station, with null for a station out of reach."
                    )
                    raise FieldError("users", index, name, problem)

    @cached_property
    def reach(self) -> Reach:
        """The user-station pairs in reach, with their unit costs."""
        return build_reach(self.market, self.stations, self.users)

    @cached_property
    def bands(self) -> Bands:
        """The market's price bands; where it gives none, the paper's."""
        market = self.market
        return Bands(
            market.rendering_price_band
            or self._paper_band("rendering", market.mu * self.users.alpha),
            market.bandwidth_price_band
            or self._paper_band("bandwidth", preferences_of(self).bandwidth_choke),
        )

    def _repr_html_(self) -> str:
        terms = {name: [value] for name, value in vars(self.market).items()}
        return html_table("Market.", terms) + self.stations._repr_html_() + self.users._repr_html_()

    def _paper_band(self, resource: str, choke_prices: Floats) -> Band:
        """The paper's band: from the highest cost to the lowest price that stops a user buying."""
        field = f"{resource}_price_band"
        costs, stations = getattr(self.reach, f"{resource}_cost"), self.reach.station
        if len(costs) == 0:
            costs = getattr(self.stations, f"{resource}_cost")
            stations = np.arange(len(costs))
        low = float(costs.max())
        if len(self.users) == 0:
            return low or 1.0, low or 1.0
        if low == 0:
            problem = (
                f"every {resource} cost is 0, so the paper's band would start at a price of 0, "
                "where demand is unbounded; give this band."
            )
            raise FieldError("market", None, field, problem)
        high = float(choke_prices.min())
        if low > high:
            user = self.users.ids[int(choke_prices.argmin())]
            station = self.stations.ids[int(stations[costs.argmax()])]
            problem = (
                f"the paper's band is empty: user {user!r} buys no {resource} above {high:g}, but "
                f"serving from station {station!r} costs up to {low:g}; give this band."
            )
            raise FieldError("market", None, field, problem)
        return low, high


def require_scenario(scenario: object) -> None:
    """Refuse a `scenario` argument of another type."""
    require_type("scenario", scenario, Scenario, "a Scenario, as from load_scenario or generate")


def preferences_of(scenario: Scenario) -> Preferences:
    """The users' coefficients, in the form that the compiled loops take."""
    market, users = scenario.market, scenario.users
    choke = users.beta * (users.signal / users.interference)
    noise_ratio = market.noise / users.interference
    return Preferences(market.mu, users.budget, users.alpha, choke, noise_ratio, users.gamma)
