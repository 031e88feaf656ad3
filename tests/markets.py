"""Small scenarios for tests."""

import numpy as np

from edgemarket import Market, Scenario, Stations, Users
from scripts.reference_markets import REFERENCE_MARKETS, reference_market

__all__ = ["REFERENCE_MARKETS", "random_market", "reference_market"]


def random_market(users=30, stations=4, seed=0, capacity=1.0, bands=((16, 150), (9, 90))):
    """The paper's users; `capacity` 1 is about their demand at prices (41, 23)."""
    rng = np.random.default_rng(seed)
    share = capacity * users / stations * np.ones(stations)
    return Scenario(
        Market(4.0, 0.35, *bands),
        Stations(
            [f"bs-{j}" for j in range(stations)],
            rendering_capacity=0.5 * share,
            bandwidth_capacity=1.4 * share,
            rendering_cost=np.full(stations, 10.0),
            bandwidth_cost=np.full(stations, 5.5),
        ),
        Users(
            [f"msu-{i}" for i in range(users)],
            budget=rng.uniform(30, 100, users),
            alpha=rng.uniform(30, 35, users),
            beta=rng.uniform(10, 15, users),
            signal=rng.uniform(4, 6, users),
            interference=rng.uniform(0.9, 1.1, users),
            gamma=np.where(rng.random(users) < 0.2, rng.random(users), np.nan),
            rendering_costs=rng.uniform(4, 16, (users, stations)),
            bandwidth_costs=rng.uniform(2, 9, (users, stations)),
        ),
    )
