"""How the oracle used its freedom: whom it left out, and what it earned the provider."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgemarket.audit.rounds import RoundUnderAudit
from edgemarket.contract.records import NO_STATION, Finding, Phase
from edgemarket.contract.units import AMOUNT, real_prices
from edgemarket.contract.unserved import reachable_stations
from edgemarket.model.arrays import UNSERVED, Flags
from edgemarket.model.result import margins
from edgemarket.model.scenario import Prices, Scenario
from edgemarket.oracle import rounding
from edgemarket.oracle.input_hash import GREEDY, Settings, recorded_settings
from edgemarket.oracle.inputs import round_scenario, warm_start
from edgemarket.solvers.run import Progress
from edgemarket.solvers.solve import solve

# Bounds and replays use real numbers. The ledger's rounded profit may differ by this share.
_ROUNDING = 1e-3


@dataclass
class Review:
    """What the provider's scenario adds to the audit of a round."""

    checks: dict[str, list[Finding]] = field(default_factory=dict)
    notices: list[Finding] = field(default_factory=list)
    scenario: Scenario | None = None  # The solver's input, once its hash has been confirmed.
    profit: float | None = None
    upper_bound: float | None = None


def prices_of(case: RoundUnderAudit) -> Prices:
    return real_prices(case.state.settlement.prices)


def review(
    case: RoundUnderAudit,
    provider: Scenario,
    bounds: Mapping[int, float | None] | None,
    report: Callable[[Progress], None],
) -> Review:
    """Check the profit, by a scenario that fits. Without `bounds`, solve for one and replay."""
    settings = recorded_settings(case.state.settlement.input_hash)
    assert settings is not None
    scenario = round_scenario(case.history, case.decimals, provider)
    if case.state.phase != Phase.FINALISED:
        return Review({"inputs": []})

    profit, out_of_reach = _profit(case, scenario)
    checks = {"inputs": [], "reach": out_of_reach}
    notices = []
    if settings.solver == GREEDY:
        notices.append(Finding("profit", "The oracle's solver failed, so it packed bids greedily."))
    if bounds is not None:
        bound = bounds.get(case.history.number)
    else:
        try:
            bound, replayed = _solve_again(case, scenario, settings, report)
        except Exception as error:  # Bids that defeat the solver must not defeat the audit too.
            bound = replayed = None
            message = f"The profit was not checked against a bound, as the solver failed: {error}"
            notices.append(Finding("profit", message))
        if replayed is not None and abs(replayed - profit) > _ROUNDING * (1 + abs(replayed)):
            message = (
                f"Replaying solver {settings.solver} with seed {settings.seed} earns "
                f"{replayed:,.2f}, where the settlement earns {profit:,.2f}."
            )
            notices.append(Finding("profit", message))
    if bound is not None:
        fault = Finding("profit", f"The profit {profit:g} is above its bound, {bound:g}.")
        checks["profit"] = [fault] if profit > bound + _ROUNDING * (1 + abs(bound)) else []
    return Review(checks, notices, scenario, profit, bound)


def _profit(case: RoundUnderAudit, scenario: Scenario) -> tuple[float, list[Finding]]:
    rows = {row.bidder: row for row in case.history.allocations}
    assignment = np.full(len(case.bids), UNSERVED)
    rendering, bandwidth = np.zeros((2, len(case.bids)))
    for user, bidder in enumerate(case.bids):
        if (row := rows.get(bidder)) and 1 <= row.station <= len(scenario.stations):
            assignment[user] = row.station - 1
            rendering[user], bandwidth[user] = map(AMOUNT.real, (row.rendering, row.bandwidth))
    beyond = (assignment != UNSERVED) & (scenario.reach.links_of(assignment) == UNSERVED)
    faults = [
        Finding("reach", "Its station is out of its reach.", scenario.users.ids[user])
        for user in np.flatnonzero(beyond).tolist()
    ]
    profit = margins(scenario, prices_of(case), assignment, rendering, bandwidth).sum()
    return float(profit), faults


def _solve_again(
    case: RoundUnderAudit,
    scenario: Scenario,
    settings: Settings,
    report: Callable[[Progress], None],
) -> tuple[float | None, float | None]:
    """The bound, and the profit of the oracle's solver if its run can be repeated."""
    history = case.history
    options: dict[str, Any] = {"seed": settings.seed, "progress": report}
    # Without a replay, the bound is all that is wanted, and the default effort gives one.
    if settings.can_be_replayed:
        options |= {"effort": settings.effort, "start": warm_start(history)}
    result = certified = solve(scenario, "certified", **options)
    if not settings.can_be_replayed:
        return certified.upper_bound, None
    if settings.solver == GREEDY:
        return certified.upper_bound, rounding.greedy(history, case.decimals, scenario).profit
    if settings.solver != certified.solver:
        result = solve(scenario, settings.solver, **options)
    replayed = rounding.repair(history, case.decimals, scenario, result.prices, result.assignment)
    return certified.upper_bound, replayed.profit


def left_out(case: RoundUnderAudit, scenario: Scenario | None) -> Iterator[Finding]:
    """Each unserved user whose purchase would have fitted; with the scenario, within reach."""
    pairs = zip(case.history.capacities, case.loads, strict=True)
    room = np.array([(most[0] - load[0], most[1] - load[1]) for most, load in pairs], np.uint64)
    served = {row.bidder for row in case.history.allocations if row.station != NO_STATION}
    history = case.history
    for user, (bidder, order) in enumerate(history.bids.items()):
        *wanted, payment = case.quotes[bidder]
        payment *= payment <= history.low_allowances.get(bidder, payment)
        if bidder in served or not payment or max(wanted) > AMOUNT.highest:
            continue
        fits = (room[:, 0] >= wanted[0]) & (room[:, 1] >= wanted[1])
        if scenario is None:
            place = _first_place(fits, reachable_stations(order, history.listing, len(room)))
        else:
            place = _best_place(scenario, user, fits, prices_of(case), *map(AMOUNT.real, wanted))
        if place:
            message = f"It was left unserved, but would have fitted at station {place[1]}."
            yield Finding("capacity", message, bidder, place[0] + 1)


def _first_place(fits: Flags, stations: Sequence[int]) -> tuple[int, str] | None:
    station = next((each for each in stations if fits[each - 1]), None) if fits.any() else None
    if station is None:
        return None
    return station - 1, f"{station}; reach and costs are not on the ledger"


def _best_place(
    scenario: Scenario, user: int, fits: Flags, prices: Prices, *wanted: float
) -> tuple[int, str] | None:
    reach = scenario.reach
    links = np.arange(reach.start[user], reach.start[user + 1])
    links = links[fits[reach.station[links]]]
    if not len(links):
        return None
    earnings = (prices.rendering - reach.rendering_cost[links]) * wanted[0]
    earnings += (prices.bandwidth - reach.bandwidth_cost[links]) * wanted[1]
    station, best = int(reach.station[links[earnings.argmax()]]), float(earnings.max())
    kind = "profit" if best > 0 else "loss"
    return station, f"{scenario.stations.ids[station]!r}, at a {kind} of {abs(best):.4g}"
