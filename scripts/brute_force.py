"""Tiny markets of any magnitudes, and their optimum by brute force. It shares no solver code."""

import itertools

import numpy as np

from edgemarket import Market, Scenario, Stations, Users, best_responses
from edgemarket.model.arrays import Floats, Indices
from edgemarket.model.scenario import preferences_of


def tiny_market(seed: int, most_users: int = 12) -> Scenario:
    """Up to three stations. Money, noise, tastes and capacities each range over decades."""
    rng = np.random.default_rng(seed)
    users, stations = int(rng.integers(2, most_users + 1)), int(rng.integers(1, 4))
    coin, spread = 10 ** rng.uniform(-4, 4), rng.choice([0.1, 0.4, 1.0])

    def around(middle: float, *shape: int) -> Floats:
        return middle * 10 ** rng.uniform(-spread, spread, shape)

    low = coin * np.array([16, 9]) * 10 ** rng.uniform(-0.5, 0.8, 2)
    high = low * 10 ** rng.uniform(0, 1.3, 2)
    noise = 0.35 if rng.random() < 0.4 else 10 ** rng.uniform(-7, 1)
    share = 10 ** rng.uniform(-1.5, 0.2) * users / stations
    costs = coin * rng.uniform(4, 16, (users, stations))
    costs[rng.random(costs.shape) < 0.1] = np.nan
    return Scenario(
        Market(4 * 10 ** rng.uniform(-1, 1), noise, (low[0], high[0]), (low[1], high[1])),
        Stations(
            [f"bs-{j}" for j in range(stations)],
            rendering_capacity=around(0.5 * share, stations),
            bandwidth_capacity=around(1.4 * share, stations),
            rendering_cost=np.zeros(stations),
            bandwidth_cost=np.zeros(stations),
        ),
        Users(
            [f"msu-{i}" for i in range(users)],
            budget=around(60 * coin, users),
            alpha=around(32 * coin, users),
            beta=around(12 * coin, users),
            signal=rng.uniform(4, 6, users),
            interference=rng.uniform(0.9, 1.1, users),
            gamma=np.where(rng.random(users) < 0.2, rng.random(users).round(1), np.nan),
            rendering_costs=list(costs),
            bandwidth_costs=list(coin * rng.uniform(2, 9, (users, stations))),
        ),
    )


class BruteForce:
    """Tries every way to share out the users, as sets written in binary."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        users = len(scenario.users)
        self._members = (np.arange(1 << users)[:, None] >> np.arange(users) & 1).astype(np.float64)
        # Every pair of disjoint sets.
        self._first: Indices = np.zeros(1, dtype=np.int64)
        self._second: Indices = np.zeros(1, dtype=np.int64)
        for bit in 1 << np.arange(users):
            self._first = np.concatenate([self._first, self._first | bit, self._first])
            self._second = np.concatenate([self._second, self._second, self._second | bit])

    def at(self, prices: tuple[float, float]) -> float:
        """The highest profit at these prices, on up to three stations."""
        scenario, members = self._scenario, self._members
        reach, stations, bought = (
            scenario.reach,
            scenario.stations,
            best_responses(scenario, prices),
        )
        user = reach.link_users()
        margin = np.full((3, len(scenario.users)), -1e200)
        margin[reach.station, user] = bought.payment[user] - (
            reach.rendering_cost * bought.rendering[user]
            + reach.bandwidth_cost * bought.bandwidth[user]
        )
        worth = margin @ members.T
        for j in range(len(stations)):
            fits = members @ bought.rendering <= stations.rendering_capacity[j]
            fits &= members @ bought.bandwidth <= stations.bandwidth_capacity[j]
            worth[j, ~fits] = -1e200
        for user_bit in range(len(scenario.users)):  # The third takes the best subset.
            halves = worth[2].reshape(-1, 2, 1 << user_bit)
            halves[:, 1] = halves.max(axis=1)
        first, second = self._first, self._second
        return float((worth[0][first] + worth[1][second] + worth[2][~(first | second)]).max())

    def best(self, points: int = 14, starts: int = 4, zooms: int = 9) -> float:
        """The highest profit on a grid, just under each choke price, and near the best."""
        scenario, preferences = self._scenario, preferences_of(self._scenario)
        low, high = np.array(scenario.bands).T
        axes = np.geomspace(low, high, points).T.clip(low[:, None], high[:, None])
        most = scenario.stations.bandwidth_capacity[:, None] * (1 - 1e-7)
        filling = (preferences.bandwidth_choke / (1 + preferences.noise_ratio * most) ** 2).ravel()
        bandwidth = [*axes[1], *filling[(low[1] < filling) & (filling < high[1])]]
        tried = sorted((self.at(p), p) for p in itertools.product(axes[0], bandwidth))
        best = tried[-1][0]
        for profit, prices in tried[-starts:]:
            step = np.log(high / low) / points
            for _ in range(zooms):
                steps = step * np.array(list(itertools.product((-1, -0.4, 0, 0.4, 1), repeat=2)))
                near = (prices * np.exp(steps)).clip(low, high)
                profit, prices = max((self.at((r, w)), (r, w)) for r, w in near)
                step /= 2.5
            best = max(best, profit)
        return best
