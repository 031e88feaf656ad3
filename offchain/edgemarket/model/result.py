"""A solver's answer: prices, and who is served where."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.model import frames, validation
from edgemarket.model.arrays import UNSERVED, Floats, Indices
from edgemarket.model.errors import InputError
from edgemarket.model.parties import UNIT_NAMES
from edgemarket.model.scenario import Prices, Scenario, require_scenario
from edgemarket.model.unserved import unserved_reasons
from edgemarket.model.utility import utility

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
_AMOUNTS = ("rendering", "bandwidth", "payment")
_PRICES = ("rendering_price", "bandwidth_price")


class Iteration(NamedTuple):
    """Where a price search stood after one iteration."""

    evaluations: int  # allocations computed so far
    prices: Prices
    profit: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Prices and allocations. Entry i of each array is user i; an unserved user has zeros."""

    solver: str
    seed: int
    seconds: float
    prices: Prices
    profit: float
    upper_bound: float | None
    user_ids: Sequence[str]
    station_ids: Sequence[str]
    assignment: Indices  # an index into station_ids, or -1
    rendering: Floats
    bandwidth: Floats
    payment: Floats
    serve_all: bool = False
    notes: Sequence[str] = ()
    trace: Sequence[Iteration] = ()

    @property
    def served(self) -> int:
        """How many users have a station."""
        return int(np.count_nonzero(self.assignment != UNSERVED))

    @property
    def gap(self) -> float | None:
        """The most by which the profit may fall short of the optimum, as a share of the bound."""
        return None if self.upper_bound is None else relative_gap(self.profit, self.upper_bound)

    def matrix(self) -> NDArray[np.int8]:
        """The paper's matrix b: 1 where a user (row) is served by a station (column)."""
        matrix = np.zeros((len(self.user_ids), len(self.station_ids)), dtype=np.int8)
        served = np.flatnonzero(self.assignment != UNSERVED)
        matrix[served, self.assignment[served]] = 1
        return matrix

    def loads(self) -> tuple[Floats, Floats]:
        """The rendering and the bandwidth that each station supplies."""
        count = len(self.station_ids)
        return (
            station_loads(self.assignment, self.rendering, count),
            station_loads(self.assignment, self.bandwidth, count),
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that `solve --json` prints."""
        columns = (self.assignment, self.rendering, self.bandwidth, self.payment)
        rows = zip(self.user_ids, *(column.tolist() for column in columns), strict=True)
        return {
            "format_version": FORMAT_VERSION,
            "solver": self.solver,
            "seed": self.seed,
            "seconds": self.seconds,
            "serve_all": self.serve_all,
            "prices": self.prices._asdict(),
            "profit": self.profit,
            "upper_bound": self.upper_bound,
            "notes": list(self.notes),
            "trace": [{**step._asdict(), "prices": step.prices._asdict()} for step in self.trace],
            "allocations": [
                {
                    "user": user,
                    "station": None if station == UNSERVED else self.station_ids[station],
                    "rendering": rendering,
                    "bandwidth": bandwidth,
                    "payment": payment,
                }
                for user, station, rendering, bandwidth, payment in rows
            ],
        }

    def to_frame(self, scenario: Scenario | None = None) -> "DataFrame":
        """A pandas DataFrame with each user's station, amounts and payment, and the prices.

        With the scenario it also has each user's utility, the provider's profit on it, the reason
        if it is not served, and any units that the market names.
        """
        return frames.new_frame(result_columns(self, scenario))

    @staticmethod
    def from_frame(frame: "DataFrame", scenario: Scenario) -> "Result":
        """The reverse of `to_frame`, with the profit recomputed and no bound. `check` judges it."""
        require_scenario(scenario)
        derived = ("utility", "profit", "reason", *UNIT_NAMES)
        columns = frames.named_columns(frame, ("user", "station", *_AMOUNTS, *_PRICES), derived)
        rows = {frames.as_name(user): row for row, user in enumerate(columns["user"])}
        if len(rows) < len(columns["user"]) or set(rows) != set(scenario.users.ids):
            raise InputError("`frame` must have one row for each of the scenario's users.")
        order = [rows[user] for user in scenario.users.ids]
        places = {None: UNSERVED} | {name: j for j, name in enumerate(scenario.stations.ids)}
        names = [frames.as_name(columns["station"][row]) for row in order]
        if unknown := [str(name) for name in names if name not in places]:
            raise InputError(f"The scenario has no station {validation.quoted(unknown[0])}.")
        numbers: dict[str, Any] = {
            name: validation.as_floats(name, columns[name], "a column of numbers")[order]
            for name in (*_AMOUNTS, *_PRICES)
        }
        for name, values in numbers.items():
            validation.refuse("frame", name, values, ~np.isfinite(values), "give a finite number")
        posted = [np.unique(numbers.pop(name)) for name in _PRICES]
        if any(len(values) != 1 for values in posted):
            raise InputError("`frame` must have at least one row, and the same prices in each.")
        prices = Prices(*(float(values[0]) for values in posted))
        assignment = np.array([places[name] for name in names], dtype=np.int64)
        earned = margins(scenario, prices, assignment, numbers["rendering"], numbers["bandwidth"])
        return Result(
            solver="frame",
            seed=0,
            seconds=0.0,
            prices=prices,
            profit=float(earned.sum()),
            upper_bound=None,
            user_ids=scenario.users.ids,
            station_ids=scenario.stations.ids,
            assignment=assignment,
            **numbers,
        )

    def _repr_html_(self) -> str:
        gap = "" if self.gap is None else f", within {self.gap:.3%} of the optimum"
        caption = (
            f"Solver {self.solver} serves {self.served:,} of {len(self.user_ids):,} users, for a "
            f"profit of {self.profit:,.6g}{gap}."
        )
        return frames.html_table(caption, result_columns(self, None))


def result_columns(result: Result, scenario: Scenario | None) -> dict[str, Any]:
    """A result as a table with a row for each user. `Result.to_frame` describes the columns."""
    count, stations = len(result.user_ids), result.assignment.tolist()
    columns: dict[str, Any] = {
        "user": list(result.user_ids),
        "station": [None if j == UNSERVED else result.station_ids[j] for j in stations],
        **{name: getattr(result, name) for name in _AMOUNTS},
        **{name: np.full(count, price) for name, price in zip(_PRICES, result.prices, strict=True)},
    }
    if scenario is None:
        return columns
    require_solved_for(scenario, result)
    amounts = result.rendering, result.bandwidth
    reasons = unserved_reasons(scenario, result.prices, result.assignment, result.loads())
    units = {name: getattr(scenario.market, name) for name in UNIT_NAMES}
    return columns | {
        "utility": utility(scenario, result.prices, *amounts),
        "profit": margins(scenario, result.prices, result.assignment, *amounts),
        "reason": [reason or None for reason in reasons.tolist()],
        **{name: [unit] * count for name, unit in units.items() if unit},
    }


def require_solved_for(scenario: Scenario, result: Result) -> None:
    """Refuse a `scenario` argument with other users or stations than the result's."""
    require_scenario(scenario)
    if (tuple(result.user_ids), tuple(result.station_ids)) != (
        scenario.users.ids,
        scenario.stations.ids,
    ):
        raise InputError("`scenario` has other users or stations; give the one that was solved.")


def relative_gap(profit: float, bound: float) -> float:
    """The distance from a profit to its bound, as a share of the larger in size."""
    return max(0.0, bound - profit) / (max(abs(bound), abs(profit)) or 1.0)


def station_loads(assignment: Indices, amounts: Floats, stations: int) -> Floats:
    """The sum of the served users' amounts at each station."""
    served = assignment != UNSERVED
    loads = np.bincount(assignment[served], weights=amounts[served], minlength=stations)
    return loads.astype(np.float64)


def margins(
    scenario: Scenario, prices: Prices, assignment: Indices, rendering: Floats, bandwidth: Floats
) -> Floats:
    """The provider's profit on each user; 0 for one that is unserved or out of reach."""
    reach = scenario.reach
    links = reach.links_of(assignment)
    served = links != UNSERVED
    margin = np.zeros(len(assignment))
    margin[served] = (prices.rendering - reach.rendering_cost[links[served]]) * rendering[served]
    margin[served] += (prices.bandwidth - reach.bandwidth_cost[links[served]]) * bandwidth[served]
    return margin
