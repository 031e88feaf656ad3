"""Compares the provider's stations with a round's. EdgeMarket has only their capacities, in order.

A file whose order differs is refused, never rearranged: two stations that swapped places cannot be
told from two whose capacities were swapped.
"""

import numpy as np

from edgemarket.contract.history import History, StationMatch
from edgemarket.contract.units import ledger_capacities
from edgemarket.model.scenario import Scenario


def match_by_capacity(history: History, scenario: Scenario) -> StationMatch:
    published, ids = list(history.capacities), scenario.stations.ids
    name, fix = f"round {history.number}", "Give the scenario that the round was opened with."
    if len(ids) != len(published):
        counts = f"The scenario has {len(ids)} stations, but {name} has {len(published)}."
        return StationMatch(scenario, "contradicted", f"{counts} {fix}")
    given = ledger_capacities(scenario.stations)
    changed = [row for row, capacity in enumerate(given) if capacity != published[row]]
    if not changed:
        if len(set(published)) == len(published):
            return StationMatch(scenario, "exact")
        remark = (
            f"Some stations of {name} have equal capacities, so the ledger cannot confirm their "
            "order. Keep the order that the round was opened with."
        )
        return StationMatch(scenario, "exact", remark)

    which = f"{ids[changed[0]]!r}" + (f" and {len(changed) - 1} more" if changed[1:] else "")
    if sorted(given) == sorted(published):
        problem = f"By their capacities, the stations are not in the order of {name}: see {which}."
        return StationMatch(scenario, "contradicted", f"{problem} {fix}")
    differ = f"The capacities of station {which} are not those of {name}"
    # An edit is believed if, of any two stations that changed, the larger is still the larger.
    before, after = (np.array(rows, dtype=float)[changed] for rows in (published, given))
    if (np.sign(before[:, None] - before) * np.sign(after[:, None] - after) < 0).any():
        problem = f"{differ}, and the stations may be in another order."
        return StationMatch(scenario, "doubtful", f"{problem} {fix}")
    remark = f"{differ}. The ledger's apply, and the stations are taken to be in the same order."
    return StationMatch(scenario, "edited", remark)
