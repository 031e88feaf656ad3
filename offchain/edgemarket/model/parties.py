"""The three parts of a scenario. Tables are held by column; NaN marks an absent optional number."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from edgemarket.model import frames, validation
from edgemarket.model.arguments import wrong_type
from edgemarket.model.arrays import Floats
from edgemarket.model.errors import FieldError
from edgemarket.model.quantities import power_unit, read_power

if TYPE_CHECKING:
    from pandas import DataFrame

Band = tuple[float, float]

POWERS = ("signal", "interference", "noise")
UNIT_NAMES = ("rendering_unit", "bandwidth_unit", "currency")
_LONGEST_UNIT_NAME = 24


def _absent() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Market:
    """The terms that apply to all users and stations.

    Args:
        mu: The scale of rendering in a user's benefit, alpha * ln(1 + mu * rendering).
        noise: The noise power for each unit of bandwidth: a number, or text such as "-107 dBm".
        rendering_price_band: The lowest and highest rendering price; by default the paper's band.
        bandwidth_price_band: The same for bandwidth.
        rendering_cost_per_km: Added to the unit cost of rendering for each km from user to station.
        bandwidth_cost_per_km: The same for bandwidth.
        rendering_unit: The name of one unit of rendering, such as "TFLOPS", for reports.
        bandwidth_unit: The same for bandwidth, such as "MHz".
        currency: The name or symbol of the money that budgets, costs and prices are in.
    """

    mu: float
    noise: float
    rendering_price_band: Band | None = None
    bandwidth_price_band: Band | None = None
    rendering_cost_per_km: float = 0.0
    bandwidth_cost_per_km: float = 0.0
    rendering_unit: str | None = None
    bandwidth_unit: str | None = None
    currency: str | None = None

    def __post_init__(self) -> None:
        for name in UNIT_NAMES:
            _require_unit_name(name, getattr(self, name))
        object.__setattr__(self, "noise", _in_milliwatts("market", "noise", [self.noise])[0])
        for name in ("mu", "noise", "rendering_cost_per_km", "bandwidth_cost_per_km"):
            value = validation.as_floats(name, getattr(self, name), "a number").ravel()
            if len(value) != 1:
                raise wrong_type(name, getattr(self, name), "a number")
            validation.require_amounts("market", name, value, positive=name in ("mu", "noise"))
            object.__setattr__(self, name, float(value[0]))
        for name in ("rendering_price_band", "bandwidth_price_band"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _band(name, getattr(self, name)))


@dataclass(frozen=True, eq=False)
class Stations:
    """The base stations, by column: entry j of each column belongs to station j.

    Args:
        ids: A unique name for each station.
        rendering_capacity: The most rendering that each can supply.
        bandwidth_capacity: The most bandwidth that each can supply.
        rendering_cost: The provider's cost for a unit of rendering.
        bandwidth_cost: The provider's cost for a unit of bandwidth.
        latitude: In degrees, or NaN for a station without a position.
        longitude: In degrees, or NaN for a station without a position.
        radius_km: How far each station reaches, or NaN for no limit.
    """

    ids: Sequence[str]
    rendering_capacity: Floats
    bandwidth_capacity: Floats
    rendering_cost: Floats
    bandwidth_cost: Floats
    latitude: Floats = field(default_factory=_absent)
    longitude: Floats = field(default_factory=_absent)
    radius_km: Floats = field(default_factory=_absent)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ids", validation.as_tuple("ids", self.ids, "a list of names"))
        if len(self.ids) == 0:
            raise FieldError("stations", None, "id", "there is no station; give at least one.")
        validation.require_ids("stations", self.ids)
        for name in (
            "rendering_capacity",
            "bandwidth_capacity",
            "rendering_cost",
            "bandwidth_cost",
        ):
            validation.require_amounts("stations", name, _column(self, name))
        for name in ("latitude", "longitude", "radius_km"):
            _column(self, name, optional=True)
        validation.require_positions("stations", self.latitude, self.longitude)
        validation.require_within("stations", "radius_km", self.radius_km, 0, validation.LARGEST)
        without_position = ~np.isnan(self.radius_km) & np.isnan(self.latitude)
        fix = "a radius needs the station's latitude and longitude, so give them or remove it"
        validation.refuse("stations", "radius_km", self.radius_km, without_position, fix)

    def __len__(self) -> int:
        return len(self.ids)

    def to_frame(self) -> "DataFrame":
        """A pandas DataFrame with a row for each station, and the columns of a scenario file."""
        return frames.new_frame(_named_columns(self))

    @classmethod
    def from_frame(cls, frame: "DataFrame") -> "Stations":
        """The reverse of `to_frame`. The optional columns may be left out."""
        return cls(**_arguments_from(frame, cls))

    def _repr_html_(self) -> str:
        return frames.html_table(f"Stations: {len(self):,}.", _named_columns(self))


@dataclass(frozen=True, eq=False)
class Users:
    """The users, by column: entry i of each column belongs to user i.

    Args:
        ids: A unique name for each user.
        budget: The most that each user pays.
        alpha: The weight of rendering in its benefit.
        beta: The weight of bandwidth in its benefit.
        signal: The signal power that it receives: a number, or text such as "-80 dBm".
        interference: The interference power that it receives.
        gamma: The share of its budget that an irrational user spends on rendering, or NaN for a
            rational user.
        latitude: In degrees, or NaN for a user without a position.
        longitude: In degrees, or NaN for a user without a position.
        address: Its wallet address, or None.
        rendering_costs: For each user, None to use the stations' own costs, or else one cost for
            each station, with NaN where the station is out of reach.
        bandwidth_costs: The same for bandwidth.
    """

    ids: Sequence[str]
    budget: Floats
    alpha: Floats
    beta: Floats
    signal: Floats
    interference: Floats
    gamma: Floats = field(default_factory=_absent)
    latitude: Floats = field(default_factory=_absent)
    longitude: Floats = field(default_factory=_absent)
    address: Sequence[str | None] = ()
    rendering_costs: Sequence[Floats | None] = ()
    bandwidth_costs: Sequence[Floats | None] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "ids", validation.as_tuple("ids", self.ids, "a list of names"))
        validation.require_ids("users", self.ids)
        for name in ("signal", "interference"):
            object.__setattr__(self, name, _in_milliwatts("users", name, getattr(self, name)))
        for name in ("budget", "alpha", "beta", "signal", "interference"):
            column = _column(self, name)
            validation.require_amounts("users", name, column, positive=name == "interference")
        for name in ("gamma", "latitude", "longitude"):
            _column(self, name, optional=True)
        validation.require_within("users", "gamma", self.gamma, 0, 1)
        validation.require_positions("users", self.latitude, self.longitude)
        address = validation.as_tuple("address", self.address, "a list with an entry for each user")
        object.__setattr__(self, "address", address or (None,) * len(self))
        _require_length(self, "address", len(self.address))
        validation.require_addresses(self.address)
        for name in ("rendering_costs", "bandwidth_costs"):
            given = validation.as_tuple(name, getattr(self, name), "a list of costs for each user")
            rows = [_cost_row(name, index, row) for index, row in enumerate(given)]
            object.__setattr__(self, name, tuple(rows) or (None,) * len(self))
            _require_length(self, name, len(getattr(self, name)))

    def __len__(self) -> int:
        return len(self.ids)

    def to_frame(self) -> "DataFrame":
        """A pandas DataFrame with a row for each user, and the columns of a scenario file."""
        return frames.new_frame(_named_columns(self))

    @classmethod
    def from_frame(cls, frame: "DataFrame") -> "Users":
        """The reverse of `to_frame`. The optional columns may be left out."""
        return cls(**_arguments_from(frame, cls))

    def _repr_html_(self) -> str:
        return frames.html_table(f"Users: {len(self):,}.", _named_columns(self))


def _named_columns(table: Stations | Users) -> dict[str, Any]:
    return {"id" if name == "ids" else name: column for name, column in vars(table).items()}


def _arguments_from(frame: "DataFrame", kind: type[Stations | Users]) -> dict[str, Any]:
    _, *others = fields(kind)
    required = [each.name for each in others if each.default is each.default_factory is MISSING]
    optional = [each.name for each in others if each.name not in required]
    columns = frames.named_columns(frame, ["id", *required], optional)
    return {"ids": list(map(frames.as_name, columns.pop("id"))), **columns}


def _require_unit_name(name: str, text: object) -> None:
    if text is None:
        return
    if not isinstance(text, str):
        raise wrong_type(name, text, 'a short name, such as "MHz", or None')
    if not (text.strip() and text.isprintable() and len(text) <= _LONGEST_UNIT_NAME):
        problem = f"this is not a usable name; give 1 to {_LONGEST_UNIT_NAME} visible characters."
        raise FieldError("market", None, name, problem)


def _in_milliwatts(table: str, name: str, powers: Any) -> Any:
    """Convert the entries that are text with a unit. Anything else is left for later checks."""
    may_hold_text = getattr(getattr(powers, "dtype", None), "kind", "f") in "OUT"
    if not (isinstance(powers, list | tuple) or (may_hold_text and powers.ndim == 1)):
        return powers
    converted = list(powers)
    for index, power in enumerate(converted):
        if isinstance(power, str) and power_unit(power):
            try:
                converted[index] = read_power(power)
            except ValueError as error:
                row = None if table == "market" else index
                raise FieldError(table, row, name, f"{error}.") from None
    return converted


def _band(name: str, given: object) -> Band:
    ends = validation.as_floats(name, given, "two numbers, the lowest and the highest").ravel()
    if len(ends) != 2:
        raise FieldError("market", None, name, "a band has two ends; write [lowest, highest].")
    validation.require_amounts("market", name, ends, positive=True)
    low, high = float(ends[0]), float(ends[1])
    if low > high:
        problem = f"[{low:g}, {high:g}] is reversed; write [{high:g}, {low:g}]."
        raise FieldError("market", None, name, problem)
    return low, high


def _column(table: Stations | Users, name: str, *, optional: bool = False) -> Floats:
    """Replace a column by a private copy in doubles, and return it."""
    values = validation.as_floats(name, getattr(table, name), "a list of numbers").ravel()
    if optional and len(values) == 0:
        values = np.full(len(table), np.nan)
    _require_length(table, name, len(values))
    object.__setattr__(table, name, values)
    return values


def _require_length(table: Stations | Users, name: str, length: int) -> None:
    if length != len(table):
        problem = f"it has {length} entries for {len(table)} ids; give one for each."
        raise FieldError(type(table).__name__.lower(), None, name, problem)


def _cost_row(name: str, index: int, row: Floats | None) -> Floats | None:
    if row is None:
        return None
    try:
        costs = np.asarray(row, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise wrong_type(f"{name}[{index}]", row, "a list of numbers, or None") from None
    wrong = (costs < 0) | (costs > validation.LARGEST)
    if wrong.any():
        entry = int(np.argmax(wrong))
        problem = (
            f"entry {entry + 1} is {costs.flat[entry]:g}; give a cost from 0 to "
            f"{validation.LARGEST:g}, or null for a station out of reach."
        )
        raise FieldError("users", index, name, problem)
    return costs
