"""Random scenarios: the paper's setting, and variations on it."""

import math
import zlib
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from edgemarket.model import geography, limits, validation
from edgemarket.model.arguments import wrong_type
from edgemarket.model.arrays import Floats
from edgemarket.model.errors import InputError
from edgemarket.model.parties import Band, Market, Stations, Users
from edgemarket.model.response import demand
from edgemarket.model.scenario import Prices, Scenario, preferences_of

Range = tuple[float, float]

_MU, _NOISE = 4.0, 0.35
_SIGNAL, _INTERFERENCE = (4.0, 6.0), (0.9, 1.1)
_COSTS = {"rendering": (4.0, 16.0), "bandwidth": (2.0, 9.0)}
_STATION_SIZE = (0.5, 1.5)
_AMPLE = 2.0
_CHEAPEST = 10  # A user's most profitable station is sought among this many cheapest ones.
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
    user_positions: ArrayLike | None = None,
    station_positions: ArrayLike | None = None,
    rendering_price_band: Band | None = None,
    bandwidth_price_band: Band | None = None,
) -> Scenario:
    """Generate a random scenario. The defaults give the paper's setting, with ample capacity.

    Each column has its own random stream, so changing one option, or adding users, leaves the other
    draws as they were. Giving `reach`, `radius_km` or positions puts the market on a map.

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
        user_positions: Rows of latitude and longitude. Their number replaces `users`.
        station_positions: Rows of latitude and longitude. Their number replaces `stations`.
        rendering_price_band: The lowest and highest rendering price. The default is the paper's
            band, unless a few users would make that empty or needlessly narrow.
        bandwidth_price_band: The same for bandwidth.

    Raises:
        InputError: An argument has the wrong type or is out of range.
    """
    seed = validation.as_whole_number("seed", seed, 0)
    _require_not_both(capacity_ratio=capacity_ratio, total_capacity=total_capacity)
    _require_not_both(reach=reach, radius_km=radius_km)
    alpha, beta, budget = _range("alpha", alpha), _range("beta", beta), _range("budget", budget)
    irrational_share = _number("irrational_share", irrational_share, most=1)
    sites = geography.given_positions("stations", station_positions)
    homes = geography.given_positions("users", user_positions)
    users = users if homes is None else len(homes)
    stations = stations if sites is None else len(sites)
    users = validation.as_whole_number("users", users, 0, limits.MAX_ROWS["users"])
    stations = validation.as_whole_number("stations", stations, 1, limits.MAX_ROWS["stations"])

    draw = _Draws(seed)
    scenario = Scenario(
        Market(_MU, _NOISE, rendering_price_band, bandwidth_price_band),
        _plain_stations(stations),
        _plain_users(draw, users, alpha, beta, budget, irrational_share),
    )
    if all(option is None for option in (reach, radius_km, sites, homes)):
        scenario = _with_cost_lists(draw, scenario)
    else:
        scenario = _on_a_map(draw, scenario, sites, homes, reach, radius_km)
        limits.require_bounded_reach(scenario)
    if _truth("fading", fading):
        scenario = _faded(draw, scenario)
    return _with_capacity(draw, _with_useful_bands(scenario), capacity_ratio, total_capacity)


@dataclass(frozen=True)
class _Draws:
    """Independent random streams, each derived from the seed and a column's name."""

    seed: int

    def stream(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def uniform(self, name: str, ends: Range, *shape: int) -> Floats:
        return np.clip(_rounded(self.stream(name).uniform(*ends, shape), ends[1]), *ends)


def _rounded(values: Floats, scale: float) -> Floats:
    """Round to six digits at this scale, to keep scenario files short."""
    return np.round(values, 5 - math.floor(math.log10(max(scale, validation.SMALLEST))))


def _plain_stations(count: int) -> Stations:
    costs = (np.full(count, sum(ends) / 2) for ends in _COSTS.values())
    return Stations([f"bs-{j + 1}" for j in range(count)], np.zeros(count), np.zeros(count), *costs)


def _plain_users(
    draw: _Draws, count: int, alpha: Range, beta: Range, budget: Range, irrational_share: float
) -> Users:
    gamma = draw.uniform("gamma", (0, 1), count)
    return Users(
        [f"msu-{i + 1}" for i in range(count)],
        budget=draw.uniform("budget", budget, count),
        alpha=draw.uniform("alpha", alpha, count),
        beta=draw.uniform("beta", beta, count),
        signal=draw.uniform("signal", _SIGNAL, count),
        interference=draw.uniform("interference", _INTERFERENCE, count),
        gamma=np.where(_even_ranks(count) < irrational_share, gamma, np.nan),
    )


def _even_ranks(count: int) -> Floats:
    """A low-discrepancy sequence in (0, 1): one number in five is below 0.2, and so on.

    Picking the users whose number is below a share meets that share exactly, and a larger share or
    a larger market keeps the earlier picks.
    """
    rest, rank, step = np.arange(count), np.zeros(count), 1.0
    for base in (5, 2, 2, 5, 10, 10):
        step /= base
        rest, digit = np.divmod(rest, base)
        rank += (base - 1 - digit) * step
    return rank + step / 2


def _with_cost_lists(draw: _Draws, scenario: Scenario) -> Scenario:
    shape = len(scenario.users), len(scenario.stations)
    if math.prod(shape) > _MAX_LISTED_PAIRS:
        raise InputError(
            f"{shape[0]:,} users with a cost for each of {shape[1]:,} stations is above the limit "
            f"of {_MAX_LISTED_PAIRS:,} pairs; set `reach` to a small number, such as 20."
        )
    rendering, bandwidth = (
        list(draw.uniform(f"{resource}_costs", ends, *shape)) for resource, ends in _COSTS.items()
    )
    users = replace(scenario.users, rendering_costs=rendering, bandwidth_costs=bandwidth)
    return replace(scenario, users=users)


def _on_a_map(
    draw: _Draws,
    scenario: Scenario,
    sites: Floats | None,
    homes: Floats | None,
    reach: float | None,
    radius_km: float | None,
) -> Scenario:
    count = len(scenario.stations)
    corners = geography.area(sites if sites is not None else homes, count)
    if sites is None:
        sites = geography.scatter(draw.stream("sites"), corners, count)
    if homes is None:
        homes = geography.scatter(draw.stream("homes"), corners, len(scenario.users))
    if reach is not None:
        radius_km = geography.radius_reaching(_number("reach", reach), sites, homes)
    elif radius_km is not None:
        radius_km = _number("radius_km", radius_km)
    stations = replace(
        scenario.stations,
        rendering_cost=draw.uniform("rendering_cost", _COSTS["rendering"], count),
        bandwidth_cost=draw.uniform("bandwidth_cost", _COSTS["bandwidth"], count),
        latitude=sites[:, 0],
        longitude=sites[:, 1],
        radius_km=np.full(count, np.nan if radius_km is None else radius_km),
    )
    users = replace(scenario.users, latitude=homes[:, 0], longitude=homes[:, 1])
    market = replace(scenario.market, rendering_cost_per_km=5.0, bandwidth_cost_per_km=10.0)
    return Scenario(market, stations, users)


def _faded(draw: _Draws, scenario: Scenario) -> Scenario:
    """Rayleigh fading; on a map also the loss over the distance to the nearest station."""
    users = scenario.users
    gain = draw.stream("fading").exponential(size=len(users))
    if not np.isnan(users.latitude).all():
        gain *= geography.path_gain(scenario.stations, users)
    return replace(scenario, users=replace(users, signal=_rounded(users.signal * gain, 1)))


def _with_useful_bands(scenario: Scenario) -> Scenario:
    market, reach = scenario.market, scenario.reach
    if len(reach.station) == 0:
        costs = scenario.stations.rendering_cost, scenario.stations.bandwidth_cost
    else:
        costs = reach.rendering_cost, reach.bandwidth_cost
    rendering = _band(costs[0], market.mu * scenario.users.alpha)
    bandwidth = _band(costs[1], preferences_of(scenario).bandwidth_choke)
    market = replace(
        market,
        rendering_price_band=market.rendering_price_band or rendering,
        bandwidth_price_band=market.bandwidth_price_band or bandwidth,
    )
    return _keeping_reach(scenario, replace(scenario, market=market))


def _band(costs: Floats, choke_prices: Floats) -> Band | None:
    """A band that ends where nine users in ten stop buying, or None if the paper's is usable."""
    cost = float(costs.max())
    if len(choke_prices) == 0 or choke_prices.min() >= max(cost, np.median(choke_prices) / 2):
        return None
    low = math.ceil(min(cost, np.median(choke_prices) / 2)) or 1
    return low, math.ceil(max(np.quantile(choke_prices, 0.9), 2 * low))


def _with_capacity(
    draw: _Draws,
    scenario: Scenario,
    ratio: float | tuple[float, float] | None,
    total: tuple[float, float] | None,
) -> Scenario:
    if total is None:
        ratios = _numbers("capacity_ratio", _AMPLE if ratio is None else ratio, (1, 2))
        totals = ratios * _ample_demand(scenario)
    else:
        totals = _numbers("total_capacity", total, (2,))
    capacities = []
    for resource, amount in zip(_COSTS, totals, strict=True):
        size = draw.uniform(f"{resource}_capacity", _STATION_SIZE, len(scenario.stations))
        capacities.append(_rounded(size * amount / size.sum(), amount / len(size)))
    stations = replace(
        scenario.stations, rendering_capacity=capacities[0], bandwidth_capacity=capacities[1]
    )
    return _keeping_reach(scenario, replace(scenario, stations=stations))


def _keeping_reach(before: Scenario, after: Scenario) -> Scenario:
    """Copy the cached reach, which is slow to build and does not depend on bands or capacities."""
    vars(after)["reach"] = before.reach
    return after


def _ample_demand(scenario: Scenario) -> Floats:
    """The total demand for each resource at the best prices, if capacity were unlimited."""
    reach, preferences = scenario.reach, preferences_of(scenario)
    reached = np.flatnonzero(np.diff(reach.start))
    if len(reached) == 0:
        return np.zeros(2)
    sample = reached[:: math.ceil(len(reached) / 1000)]
    both = reach.rendering_cost + reach.bandwidth_cost
    spans = [(reach.start[user], reach.start[user + 1]) for user in sample]
    links = np.array([np.resize(a + both[a:b].argsort(), _CHEAPEST) for a, b in spans]).T
    costs = reach.rendering_cost[links], reach.bandwidth_cost[links]
    sampled = preferences.take(sample)

    def profit(prices: tuple[float, float]) -> float:
        rendering, bandwidth = demand(sampled, Prices(*prices))
        margin = (prices[0] - costs[0]) * rendering + (prices[1] - costs[1]) * bandwidth
        return float(margin.max(axis=0, initial=0).sum())

    low, high = np.array(scenario.bands).T
    for _ in range(5):
        best = np.array(max(product(*np.linspace(low, high, 9).T), key=profit))
        step = (high - low) / 8
        low, high = np.maximum(low, best - step), np.minimum(high, best + step)
    return np.array([amounts[reached].sum() for amounts in demand(preferences, Prices(*best))])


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
