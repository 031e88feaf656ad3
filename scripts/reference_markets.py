"""Six seeded markets that the tests and the solver benchmark share, one for each kind of load."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from edgemarket import Scenario, generate

REFERENCE_MARKETS: dict[str, Callable[[], Scenario]] = {
    # The paper's 100 users and 10 stations, with capacity that is spare, just binding, and short.
    "paper-ample": partial(generate, seed=1, capacity_ratio=2.0),
    "paper-tight": partial(generate, seed=2, capacity_ratio=1.0),
    "paper-scarce": partial(generate, seed=3, capacity_ratio=0.4),
    # Preferences and signals vary so widely that some users buy nothing of a resource.
    "mixed-tastes": partial(
        generate, seed=4, alpha=(8, 70), beta=(4, 30), fading=True, capacity_ratio=0.7
    ),
    "large-scarce": partial(generate, 1000, 30, seed=5, capacity_ratio=0.4),
    # A city centre: stations reach 250 m, and costs and signals depend on distance.
    "city": partial(generate, 816, 125, seed=6, radius_km=0.25, fading=True, capacity_ratio=1.0),
}


def reference_market(name: str) -> Scenario:
    """Generate the market that `REFERENCE_MARKETS` lists under this name."""
    return REFERENCE_MARKETS[name]()


def with_changed_bids(scenario: Scenario, share: float, seed: int) -> Scenario:
    """The next round's market: this share of the users now bid as some other user does."""
    users, rng = scenario.users, np.random.default_rng(seed)
    source = np.arange(len(users))
    changed = rng.permutation(len(users))[: round(share * len(users))]
    source[changed] = rng.integers(len(users), size=len(changed))
    bids = {name: getattr(users, name)[source] for name in ("budget", "alpha", "beta", "gamma")}
    return replace(scenario, users=replace(users, **bids))
