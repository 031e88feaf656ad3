"""FNSE, reconstructed: step each price up and down in turn, and allocate with Algorithm 1."""

from itertools import product

from edgemarket.model.scenario import Prices, Scenario
from edgemarket.solvers.gsrap import greedy_and_exchange, price_tolerance
from edgemarket.solvers.run import Answer, SolverRun
from edgemarket.solvers.trials import Trials

FIRST_STEP = 1.0  # Delta
# Profit is jagged where capacity binds, so small steps from one fixed start can stall early.
_STARTS = (0.1, 0.3, 0.5, 0.7, 0.9)
# A step is kept for at most this many iterations, so the search ends whatever the bands' scale.
_MAX_ITERATIONS_PER_STEP = 500


def search(scenario: Scenario, run: SolverRun) -> Answer:
    """Walk from the best point of a coarse grid; halve the step whenever neither price moves."""
    bands = scenario.bands
    trials = Trials(bands, greedy_and_exchange(scenario, run), run)
    grid = product(*([low + share * (high - low) for share in _STARTS] for low, high in bands))
    current = max((trials.at(Prices(*start)) for start in grid), key=lambda trial: trial.merit)
    widest = max(high - low for low, high in bands)
    step = max(FIRST_STEP, widest / _MAX_ITERATIONS_PER_STEP)

    while step >= price_tolerance(min(current.prices)) and not run.stopped():
        for _ in range(_MAX_ITERATIONS_PER_STEP):
            before = current.prices
            for resource in Prices._fields:
                price = getattr(current.prices, resource)
                tried = (price - step, price, price + step)
                current = trials.along(current.prices, resource, tried)
            trials.end_iteration(current)
            if current.prices == before:
                break
        step /= 2

    return trials.answer(current.prices)
