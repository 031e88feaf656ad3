"""Whether a result is valid for a scenario, whoever produced it."""

from collections.abc import Iterator

import numpy as np

from edgemarket.model import validation
from edgemarket.model.arguments import require_type, wrong_type
from edgemarket.model.arrays import UNSERVED, Flags, Floats
from edgemarket.model.response import best_responses
from edgemarket.model.result import Result, margins
from edgemarket.model.scenario import Prices, Scenario, require_scenario

_RELATIVE_ROUNDING = 1e-9
# A result read from the contract was rounded to integers, so amounts may differ by this much.
_LEDGER_ABSOLUTE, _LEDGER_RELATIVE = 1e-5, 1e-4


def check(scenario: Scenario, result: Result) -> list[str]:
    """Check a result against a scenario's rules, whoever produced it.

    Args:
        scenario: The market that the result is for.
        result: A result from `solve` or `load_result`.

    Returns:
        A sentence for each rule that the result breaks. The list is empty if it is valid.
    """
    require_scenario(scenario)
    _require_result(result)
    users, stations = scenario.users, scenario.stations
    if tuple(result.user_ids) != users.ids or tuple(result.station_ids) != stations.ids:
        return ["The result's users or stations are not the scenario's, in the same order."]
    columns = (result.assignment, result.rendering, result.bandwidth, result.payment)
    if any(column.shape != (len(users),) for column in columns):
        return ["The result does not have one allocation a user."]
    if ((result.assignment < UNSERVED) | (result.assignment >= len(stations))).any():
        return ["The result names a station that does not exist."]
    if not all(0 < price < np.inf for price in result.prices):
        return ["The prices are not finite numbers above 0."]
    return [*_user_faults(scenario, result), *_market_faults(scenario, result)]


def _require_result(result: Result) -> None:
    """Check the types of a result's fields too, because callers may build or change one."""
    require_type("result", result, Result, "a Result, as from solve or load_result")
    require_type(
        "result.prices",
        result.prices,
        Prices,
        "a named pair, such as result.prices._replace(rendering=40)",
    )
    for name in ("user_ids", "station_ids"):
        validation.as_tuple(f"result.{name}", getattr(result, name), "a list of names")
    for name in ("assignment", "rendering", "bandwidth", "payment"):
        column = getattr(result, name)
        if not isinstance(column, np.ndarray) or column.dtype.kind not in "biuf":
            raise wrong_type(f"result.{name}", column, "a numpy array of numbers")
    validation.as_number("result.profit", result.profit, "a number")
    if result.upper_bound is not None:
        validation.as_number("result.upper_bound", result.upper_bound, "a number, or None")


def _user_faults(scenario: Scenario, result: Result) -> Iterator[str]:
    prices = result.prices
    served = result.assignment != UNSERVED
    best = best_responses(scenario, prices)
    due = prices.rendering * result.rendering + prices.bandwidth * result.bandwidth
    margin = margins(scenario, prices, result.assignment, result.rendering, result.bandwidth)
    gets_something = (result.rendering != 0) | (result.bandwidth != 0) | (result.payment != 0)
    is_best = _near(result.rendering, best.rendering) & _near(result.bandwidth, best.bandwidth)
    at_a_loss = margin < -_RELATIVE_ROUNDING * due
    rules = {
        "is served by a station out of reach": served
        & (scenario.reach.links_of(result.assignment) == UNSERVED),
        "has no station, yet buys or pays": ~served & gets_something,
        "does not get its best response": served & ~is_best,
        "does not pay price times purchase": served & ~_near(result.payment, due),
        "pays above its budget": _above(result.payment, scenario.users.budget),
        "is served at a loss": at_a_loss & (not result.serve_all),
        "wants to buy but is unserved": ~served & (best.payment > 0) & result.serve_all,
    }
    for fault, broken in rules.items():
        if count := int(broken.sum()):
            others = f" (and {count - 1} more)" if count > 1 else ""
            yield f"User {scenario.users.ids[int(broken.argmax())]!r}{others} {fault}."

    profit = float(margin.sum())
    if not abs(result.profit - profit) <= 1e-6 * (1 + float(np.abs(margin).sum())):
        yield f"The profit is given as {result.profit:g}, but the allocations earn {profit:g}."


def _market_faults(scenario: Scenario, result: Result) -> Iterator[str]:
    stations = scenario.stations
    for resource, price, (low, high), load, capacity in zip(
        ("rendering", "bandwidth"),
        result.prices,
        scenario.bands,
        result.loads(),
        (stations.rendering_capacity, stations.bandwidth_capacity),
        strict=True,
    ):
        if not low <= price <= high:
            yield f"The {resource} price {price:g} is outside its band [{low:g}, {high:g}]."
        for station in np.flatnonzero(_above(load, capacity)):
            yield (
                f"Station {stations.ids[int(station)]!r} supplies {load[station]:g} of {resource}, "
                f"above its capacity of {capacity[station]:g}."
            )
    bound = result.upper_bound
    if bound is not None and not result.profit <= bound + _RELATIVE_ROUNDING * abs(bound):
        yield f"The profit {result.profit:g} is above its upper bound {bound:g}."


def _near(values: Floats, expected: Floats) -> Flags:
    allowed = np.maximum(_LEDGER_ABSOLUTE, _LEDGER_RELATIVE * expected)
    near: Flags = (values >= 0) & (np.abs(values - expected) <= allowed)
    return near


def _above(values: Floats, limits: Floats) -> Flags:
    return values > limits * (1 + _RELATIVE_ROUNDING)
