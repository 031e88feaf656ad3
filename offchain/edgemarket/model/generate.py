"""Random scenarios: the paper's setting, and variations on it."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgemarket.model import geography, limits, placement, validation
from edgemarket.model.arguments import wrong_type
from edgemarket.model.arrays import Floats
from edgemarket.model.calibration import with_capacity, with_useful_bands
from edgemarket.model.draws import Draws, Range, even_ranks, given_or, rounded
from edgemarket.model.errors import InputError
from edgemarket.model.named_units import in_named_units
from edgemarket.model.parties import UNIT_NAMES, Band, Market, Stations, Users
from edgemarket.model.quantities import mixes_scales, parse_power
from edgemarket.model.scenario import Scenario
from edgemarket.model.site_list import SiteList, as_site_list, unique_names

PowerRange = tuple[float | str, float | str]

_NOISE = 0.35
_POWERS = {"signal": (4.0, 6.0), "interference": (0.9, 1.1)}
_COSTS = {"rendering": (4.0, 16.0), "bandwidth": (2.0, 9.0)}
_MAX_LISTED_PAIRS = 10_000_000  # more would not fit in a scenario file


def generate(
    users: int = 100,
    stations: int = 10,
    *,
    seed: int = 0,
    alpha: Range = (30, 35),
    beta: Range = (10, 15),
    budget: Range = (30, 100),
    irrational_share: float = 0.2,
    fading: bool = False,
    capacity_ratio: float | tuple[float, float] | None = None,
    total_capacity: tuple[float, float] | None = None,
    reach: float | None = None,
    radius_km: float | None = None,
    user_positions: ArrayLike | SiteList | None = None,
    station_positions: ArrayLike | SiteList | None = None,
    rendering_price_band: Band | None = None,
    bandwidth_price_band: Band | None = None,
    area: tuple[float, float, float, float] | None = None,
    rendering_capacity: float | None = None,
    bandwidth_capacity: float | None = None,
    rendering_cost: float | None = None,
    bandwidth_cost: float | None = None,
    cost_per_km: tuple[float, float] | None = None,
    mu: float = 4.0,
    noise: float | str | None = None,
    signal: PowerRange | None = None,
    interference: PowerRange | None = None,
    rendering_unit: str | None = None,
    bandwidth_unit: str | None = None,
    currency: str | None = None,
    family: str | None = None,
) -> Scenario:
    """Generate a random scenario. The defaults give the paper's setting, with ample capacity.

    Each column has its own random stream, so changing one option, or adding users, leaves the other
    draws as they were. Giving `reach`, `radius_km`, `area` or positions puts the market on a map.
    Whatever a list from `load_sites` gives is kept, and the options apply to its gaps.

    Args:
        users: The number of users.
        stations: The number of stations.
        seed: The seed of all random draws.
        alpha: The lowest and highest rendering benefit.
        beta: The lowest and highest bandwidth benefit.
        budget: The lowest and highest budget.
        irrational_share: The share of users who split their budget in a fixed proportion.
        fading: Whether signals fade at random and, on a map, with distance.
        capacity_ratio: Total capacity divided by the demand at the prices that ample capacity would
            give. It is one number, or one for rendering and one for bandwidth; 2 by default.
        total_capacity: The total rendering and bandwidth capacity, instead of a ratio.
        reach: The mean number of stations within a user's reach.
        radius_km: Every station's radius, instead of `reach`.
        user_positions: Rows of latitude and longitude, or a list from `load_sites`. Their number
            replaces `users`.
        station_positions: The same for stations.
        rendering_price_band: The lowest and highest rendering price. The default is the paper's
            band, unless a few users would make that empty or needlessly narrow.
        bandwidth_price_band: The same for bandwidth.
        area: The south, west, north and east of a region. Positions outside it are left out.
        rendering_capacity: Each station's rendering capacity, instead of a random one.
        bandwidth_capacity: The same for bandwidth.
        rendering_cost: Each station's cost for a unit of rendering, instead of a random one.
        bandwidth_cost: The same for bandwidth.
        cost_per_km: On a map, what a km adds to the unit costs of rendering and of bandwidth.
        mu: The scale of rendering in a user's benefit.
        noise: The noise power for each unit of bandwidth: a number, or text such as "-107 dBm".
        signal: The lowest and highest signal power. Powers that are not given are drawn in the
            default proportion to those that are.
        interference: The lowest and highest interference power.
        rendering_unit: The name of one unit of rendering, such as "TFLOPS".
        bandwidth_unit: The same for bandwidth, such as "MHz".
        currency: The name or symbol of the money.
        family: A kind of market that is hard to solve, such as "two-class". It goes only with
            `users`, `stations` and `seed`.

    Raises:
        InputError: An argument has the wrong type or is out of range.
    """
    options = dict(locals())
    if family is not None:
        return _of_family(options)
    draw = Draws(validation.as_whole_number("seed", seed, 0))
    _require_not_both(capacity_ratio=capacity_ratio, total_capacity=total_capacity)
    _require_not_both(reach=reach, radius_km=radius_km)
    box, names = _box(area), {name: options[name] for name in UNIT_NAMES}
    market = Market(mu, _NOISE, rendering_price_band, bandwidth_price_band, **names)
    sites = _prepared(as_site_list("stations", station_positions), box, names)
    homes = _prepared(as_site_list("users", user_positions), box, names)
    users = users if homes is None else len(homes)
    stations = stations if sites is None else len(sites)
    users = validation.as_whole_number("users", users, 0, limits.MAX_ROWS["users"])
    stations = validation.as_whole_number("stations", stations, 1, limits.MAX_ROWS["stations"])

    def fixed(name: str) -> Floats:
        """A column of the stations, from their list or its option; NaN where it is to be drawn."""
        return given_or(sites, name, np.full(stations, _optional(name, options[name], math.nan)))

    costs = [fixed(f"{resource}_cost") for resource in _COSTS]
    capacities = [fixed(f"{resource}_capacity") for resource in _COSTS]
    noise_power, powers = _powers(draw, users, homes, options)
    scenario = Scenario(
        replace(market, noise=noise_power, **names),
        Stations(_names("stations", stations, sites), *np.zeros((4, stations))),
        _users(draw, users, homes, powers, options),
    )
    per_km = None if cost_per_km is None else _numbers("cost_per_km", cost_per_km, (2,))
    if all(option is None for option in (reach, radius_km, sites, homes, box, per_km)):
        scenario = _with_cost_lists(draw, scenario, costs)
    else:
        ranges = _optional("reach", reach, None), _optional("radius_km", radius_km, None)
        placed = placement.place(draw, (stations, users), (sites, homes), box, *ranges)
        scenario = _on_a_map(draw, scenario, placed, costs, per_km)
        limits.require_bounded_reach(scenario)
    if _truth("fading", fading):
        scenario = _faded(draw, scenario, homes)
    return with_capacity(
        draw,
        with_useful_bands(scenario),
        None if capacity_ratio is None else _numbers("capacity_ratio", capacity_ratio, (1, 2)),
        None if total_capacity is None else _numbers("total_capacity", total_capacity, (2,)),
        capacities,
        on_given_sites=sites is not None,
    )


def _of_family(options: dict[str, Any]) -> Scenario:
    from edgemarket.model.families import family_market  # That module builds on this one.

    chosen = [options.pop(name) for name in ("family", "users", "stations", "seed")]
    for name, value in options.items():
        if repr(value) != repr((generate.__kwdefaults__ or {})[name]):
            raise InputError(
                f"A `family` sets everything but the size and the seed; drop `{name}`."
            )
    return family_market(*chosen)


def _prepared(
    listed: SiteList | None, box: geography.Box | None, names: dict[str, Any]
) -> SiteList | None:
    """The part of a list in the area, in the market's units, which it may add to `names`."""
    if (listed := placement.within(listed, box)) is None:
        return None
    return replace(
        listed, columns=in_named_units(names, listed.source, listed.columns, listed.units)
    )


def _names(table: str, count: int, listed: SiteList | None) -> list[str]:
    given = listed.columns.get("id") if listed else None
    return unique_names(table, [None] * count if given is None else list(given))


def _powers(
    draw: Draws, count: int, homes: SiteList | None, options: dict[str, Any]
) -> tuple[float, dict[str, Floats]]:
    """The noise, and each user's signal and interference."""
    noise = None if options["noise"] is None else parse_power("noise", options["noise"])
    powers, medians = {}, {}
    for name in _POWERS:
        ends = _power_range(name, options[name])
        drawn = np.full(count, np.nan) if ends is None else draw.in_decibels(name, ends, count)
        powers[name] = given_or(homes, name, drawn)
        if (powers[name] > 0).any():
            medians[name] = float(np.median(powers[name][powers[name] > 0]))
    if mixes_scales(noise or 0, *medians.values()):
        warnings.warn(
            "The powers are over 60 dB apart. If some are in dBm, the plain ones count as "
            "milliwatts; give `noise`, `signal` and `interference` in one unit.",
            stacklevel=3,
        )
    # The defaults are in units of the interference, so they are scaled to suit the given powers.
    unit = medians.get("interference") or medians.get("signal", 0) / 5 or (noise or _NOISE) / _NOISE
    for name, ends in _POWERS.items():
        scale = medians[name] / np.mean(ends) if name in medians else unit
        drawn = scale * draw.uniform(name, ends, count)
        powers[name] = np.where(np.isnan(powers[name]), drawn, powers[name])
    return _NOISE * unit if noise is None else noise, powers


def _users(
    draw: Draws,
    count: int,
    homes: SiteList | None,
    powers: dict[str, Floats],
    options: dict[str, Any],
) -> Users:
    columns: dict[str, Any] = {
        name: given_or(homes, name, draw.uniform(name, _range(name, options[name]), count))
        for name in ("alpha", "beta", "budget")
    }
    share = _number("irrational_share", options["irrational_share"], most=1)
    columns["gamma"] = np.where(
        even_ranks(count) < share, draw.uniform("gamma", (0, 1), count), np.nan
    )
    if homes is not None:  # An empty gamma is not a gap: it marks a rational user.
        columns |= {
            name: homes.columns[name] for name in ("gamma", "address") if name in homes.columns
        }
    columns.update(powers)
    return Users(_names("users", count, homes), **columns)


def _with_cost_lists(draw: Draws, scenario: Scenario, fixed: list[Floats]) -> Scenario:
    users, stations = scenario.users, scenario.stations
    if len(users) * len(stations) > _MAX_LISTED_PAIRS:
        raise InputError(
            f"{len(users):,} users with a cost for each of {len(stations):,} stations is above the "
            f"limit of {_MAX_LISTED_PAIRS:,} pairs; set `reach` to a small number, such as 20."
        )
    costs: dict[str, Any] = {}
    lists: dict[str, Any] = {}
    for (resource, ends), given in zip(_COSTS.items(), fixed, strict=True):
        costs[f"{resource}_cost"] = np.nan_to_num(given, nan=sum(ends) / 2)
        if np.isnan(given).all():
            name = f"{resource}_costs"
            lists[name] = list(draw.uniform(name, ends, len(users), len(stations)))
    return Scenario(scenario.market, replace(stations, **costs), replace(users, **lists))


def _on_a_map(
    draw: Draws,
    scenario: Scenario,
    placed: placement.Placement,
    fixed: list[Floats],
    per_km: Floats | None,
) -> Scenario:
    costs = [
        np.where(np.isnan(given), draw.uniform(f"{resource}_cost", ends, len(given)), given)
        for (resource, ends), given in zip(_COSTS.items(), fixed, strict=True)
    ]
    if per_km is None:  # Nothing is added to costs that the caller gave.
        per_km = (placed.cost_per_km * np.isnan(fixed).all(axis=1)).round(12)
    stations = replace(
        scenario.stations,
        rendering_cost=costs[0],
        bandwidth_cost=costs[1],
        latitude=placed.sites[:, 0],
        longitude=placed.sites[:, 1],
        radius_km=placed.radius_km,
    )
    users = replace(scenario.users, latitude=placed.homes[:, 0], longitude=placed.homes[:, 1])
    market = replace(
        scenario.market, rendering_cost_per_km=per_km[0], bandwidth_cost_per_km=per_km[1]
    )
    return Scenario(market, stations, users)


def _faded(draw: Draws, scenario: Scenario, homes: SiteList | None) -> Scenario:
    """Rayleigh fading; on a map also the loss over the distance to the nearest station."""
    users = scenario.users
    gain = draw.stream("fading").exponential(size=len(users))
    if not np.isnan(users.latitude).all():
        gain *= geography.path_gain(scenario.stations, users)
    faded = rounded(users.signal * gain, float(users.signal.max(initial=0)))
    return replace(scenario, users=replace(users, signal=given_or(homes, "signal", faded)))


def _box(given: ArrayLike | None) -> geography.Box | None:
    if given is None:
        return None
    wanted = "south, west, north and east, in degrees"
    ends = validation.as_floats("area", given, wanted).ravel()
    if len(ends) != 4 or not (abs(ends) <= (90, 180, 90, 180)).all() or ends[0] > ends[2]:
        raise InputError(f"`area` is not a region; give {wanted}.")
    box = geography.Box(*ends.tolist())
    if box.west > box.east and box.width > 180:
        raise InputError(f"`area` has its west and east reversed; give {wanted}.")
    return box


def _power_range(name: str, given: object) -> Range | None:
    if given is None:
        return None
    wanted = 'two powers above 0, such as ("-90 dBm", "-70 dBm")'
    ends = [parse_power(name, end) for end in validation.as_tuple(name, given, wanted)]
    if len(ends) != 2 or min(ends) == 0:
        raise InputError(f"`{name}` is not a range; give {wanted}.")
    if ends[0] > ends[1]:
        raise InputError(f"The range of `{name}` is reversed; give the weaker power first.")
    return ends[0], ends[1]


def _optional(name: str, given: float | None, absent: Any) -> Any:
    return absent if given is None else _number(name, given)


def _require_not_both(**options: object) -> None:
    if all(value is not None for value in options.values()):
        raise InputError(f"Give {' or '.join(f'`{name}`' for name in options)}, not both.")


def _truth(name: str, given: object) -> bool:
    try:
        return bool(given)
    except (TypeError, ValueError):
        raise wrong_type(name, given, "True or False") from None


def _range(name: str, given: Range) -> Range:
    low, high = _numbers(name, given, (2,)).tolist()
    if low > high:
        raise InputError(f"The range of `{name}` is reversed; give {high:g} and then {low:g}.")
    return low, high


def _number(name: str, given: float, most: float = validation.LARGEST) -> float:
    return float(_numbers(name, given, (1,), most)[0])


def _numbers(
    name: str, given: ArrayLike, counts: tuple[int, ...], most: float = validation.LARGEST
) -> Floats:
    """An argument as numbers from 0 to `most`. `counts` lists how many there may be."""
    how_many = {(1,): "a number", (2,): "two numbers", (1, 2): "one number or two"}[counts]
    wanted = f"{how_many} from 0 to {most:g}"
    try:
        values = np.ravel(given)
    except ValueError:  # The lists within it differ in length.
        raise wrong_type(name, given, wanted) from None
    if values.dtype.kind not in "iuf":
        raise wrong_type(name, given, wanted)
    if len(values) not in counts or not ((values >= 0) & (values <= most)).all():
        raise InputError(f"`{name}` cannot be {given!r}; give {wanted}.")
    return values.astype(np.float64)
