"""The experiments' parameters. They are fixed in advance, never adjusted to make a claim hold."""

from dataclasses import dataclass

# The paper gives no capacities, so most figures are drawn for two. Each is the stations' total
# capacity over what the paper's 100 users ask for when capacity is no limit.
CAPACITY_RATIOS = {"ample": 2.0, "binding": 0.6}
USERS = 100
PARAMETER_SPREAD = 2.5  # the paper draws alpha and beta from ranges 5 wide


@dataclass(frozen=True)
class ExperimentPlan:
    """How many markets each figure averages, and the points along its axis."""

    seeds: int
    certified_seeds: int  # for the figures that need the slower, certified solver
    grid_points: int
    alphas: tuple[float, ...]
    betas: tuple[float, ...]
    user_counts: tuple[int, ...]
    capacity_ratios: tuple[float, ...]  # includes both of CAPACITY_RATIOS
    irrational_shares: tuple[float, ...]


FULL = ExperimentPlan(
    seeds=30,
    certified_seeds=10,
    grid_points=81,
    alphas=(20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70),
    betas=(10, 12.5, 15, 17.5, 20, 22.5, 25, 27.5, 30, 32.5, 35),
    user_counts=(40, 70, 100, 130, 160),
    capacity_ratios=(0.2, 0.4, 0.6, 0.8, 1.0, 1.4, 2.0),
    irrational_shares=(0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
)

QUICK = ExperimentPlan(
    seeds=10,
    certified_seeds=3,
    grid_points=31,
    alphas=(20, 30, 40, 50, 60, 70),
    betas=(10, 15, 20, 25, 30, 35),
    user_counts=(20, 60, 100),
    capacity_ratios=(0.2, 0.6, 2.0),
    irrational_shares=(0.2, 0.4, 0.6, 0.8, 1.0),
)
