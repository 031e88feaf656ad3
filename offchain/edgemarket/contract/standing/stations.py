"""Matches the provider's stations to a round's, by their ids."""

from dataclasses import replace
from typing import Any

from edgemarket.contract.history import History, StationMatch
from edgemarket.model.parties import Stations
from edgemarket.model.scenario import Scenario
from edgemarket.model.validation import quoted


def match_by_id(history: History, scenario: Scenario) -> StationMatch:
    """The scenario with just the round's stations, in the round's order."""
    published = tuple(site.id for site in history.listing.sites) if history.listing else ()
    if published == scenario.stations.ids:
        return StationMatch(scenario, "exact")
    rows = {name: row for row, name in enumerate(scenario.stations.ids)}
    if (missing := [name for name in published if name not in rows]) or not published:
        which = f"station {quoted(missing[0])}" if missing else "the stations"
        more = f" and {len(missing) - 1} more" if missing[1:] else ""
        problem = (
            f"The scenario lacks {which}{more} of round {history.number}. Give a scenario that has "
            "every published station, or publish this one with `open`."
        )
        return StationMatch(scenario, "contradicted", problem)

    order, users = [rows[name] for name in published], scenario.users
    columns = {
        name: column[order] for name, column in vars(scenario.stations).items() if name != "ids"
    }
    costs: dict[str, Any] = {
        name: [None if row is None else row[order] for row in getattr(users, name)]
        for name in ("rendering_costs", "bandwidth_costs")
    }
    matched = replace(
        scenario, stations=Stations(published, **columns), users=replace(users, **costs)
    )
    unpublished = len(rows) - len(order)
    remark = f"{unpublished} of the scenario's stations are not published, so they serve nobody."
    return (
        StationMatch(matched, "edited", remark) if unpublished else StationMatch(matched, "exact")
    )
