"""The assignment at fixed prices, as an integer program for two general solvers.

Each returns the profit of the best assignment found in its time. That is processor time,
so other work on the machine takes nothing from a peer.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy import sparse

from edgemarket import Scenario, best_responses
from edgemarket.model.arrays import Floats

_CP_SAT_WORKERS = 2
# CP-SAT takes integers. Amounts are rounded down, so every assignment that fits is open to it.
_INTEGER_SCALE = 1e8


class Program(NamedTuple):
    """Maximise profit . x over binary x, with rows . x <= limits."""

    profit: Floats
    rows: sparse.csr_array
    limits: Floats

    def score(self, values: list[float]) -> float:
        chosen = np.round(values)
        if (self.rows @ chosen > self.limits + 1e-5).any():
            raise RuntimeError("The peer's assignment does not fit.")
        return float(self.profit @ chosen)


def program(scenario: Scenario, prices: tuple[float, float]) -> Program:
    """One variable for each link that earns something; rows for users, then both capacities."""
    reach, stations, bought = scenario.reach, scenario.stations, best_responses(scenario, prices)
    user = reach.link_users()
    rendering, bandwidth = bought.rendering[user], bought.bandwidth[user]
    costs = reach.rendering_cost * rendering + reach.bandwidth_cost * bandwidth
    profit = bought.payment[user] - costs
    links = np.flatnonzero(profit > 0)
    blocks = [
        sparse.csr_array((values[links], (row[links], range(len(links)))), (count, len(links)))
        for values, row, count in (
            (np.ones(len(user)), user, len(scenario.users)),
            (rendering, reach.station, len(stations)),
            (bandwidth, reach.station, len(stations)),
        )
    ]
    limits = np.ones(len(scenario.users)), stations.rendering_capacity, stations.bandwidth_capacity
    return Program(profit[links], sparse.vstack(blocks, format="csr"), np.concatenate(limits))


@contextmanager
def _stopping_after(seconds: float, stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` once this process has used that much more processor time."""
    end, done = time.process_time() + seconds, threading.Event()

    def watch() -> None:
        while not done.wait(0.1):
            if time.process_time() > end:
                stop()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def highs(scenario: Scenario, prices: tuple[float, float], seconds: float) -> float:
    import highspy

    model, solver = program(scenario, prices), highspy.Highs()
    count, rows = len(model.profit), model.rows
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-5}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.addVars(count, np.zeros(count), np.ones(count))
    solver.changeColsCost(count, np.arange(count), -model.profit)
    solver.changeColsIntegrality(count, np.arange(count), np.ones(count, dtype=np.uint8))
    floor = np.full(len(model.limits), -np.inf)
    solver.addRows(len(floor), floor, model.limits, rows.nnz, rows.indptr, rows.indices, rows.data)
    solver.HandleUserInterrupt = True
    with _stopping_after(seconds, solver.cancelSolve):
        solver.run()
    solution = solver.getSolution()
    return model.score(solution.col_value) if solution.value_valid else 0.0


def cp_sat(scenario: Scenario, prices: tuple[float, float], seconds: float) -> float:
    from ortools.sat.python import cp_model

    model, built, solver = program(scenario, prices), cp_model.CpModel(), cp_model.CpSolver()
    chosen = [built.new_bool_var("") for _ in model.profit]
    for index, limit in enumerate(model.limits):
        entries = slice(*model.rows.indptr[index : index + 2])
        variables = [chosen[link] for link in model.rows.indices[entries]]
        if index < len(scenario.users):
            built.add_at_most_one(variables)
        else:
            weights = (model.rows.data[entries] * _INTEGER_SCALE).astype(int).tolist()
            load = cp_model.LinearExpr.weighted_sum(variables, weights)
            built.add(load <= int(limit * _INTEGER_SCALE))
    built.maximize(cp_model.LinearExpr.weighted_sum(chosen, model.profit.tolist()))
    solver.parameters.num_workers = _CP_SAT_WORKERS
    solver.parameters.relative_gap_limit = 1e-5
    with _stopping_after(seconds, solver.stop_search):
        status = solver.solve(built)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return 0.0
    return model.score([solver.value(variable) for variable in chosen])
