"""Families of random markets, each of which is hard for a solver in its own way."""

import math
import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edgemarket.model import geography, limits, validation
from edgemarket.model.arguments import require_type
from edgemarket.model.arrays import Floats
from edgemarket.model.errors import InputError
from edgemarket.model.family_names import FAMILIES
from edgemarket.model.generate import generate
from edgemarket.model.response import demand
from edgemarket.model.scenario import Prices, Scenario, preferences_of

__all__ = ["FAMILIES", "family_market"]

_BANDS = {"rendering_price_band": (16.0, 150.0), "bandwidth_price_band": (9.0, 90.0)}
# Capacities are set against the demand at these prices, which ample capacity would about give.
_USUAL_PRICES = Prices(41.0, 23.0)
# A market with more pairs than this is put on a map, with _REACH stations in reach of a user.
_MAX_LISTED_PAIRS, _REACH = 1_000_000, 20


def family_market(name: str, users: int = 100, stations: int = 10, seed: int = 0) -> Scenario:
    """Generate a market of one of the `FAMILIES`.

    Raises:
        InputError: There is no such family, or an argument has the wrong type or is out of range.
    """
    require_type("family", name, str, f"one of {', '.join(FAMILIES)}")
    if name not in FAMILIES:
        raise InputError(f"There is no family {name!r}; choose from {', '.join(FAMILIES)}.")
    users = validation.as_whole_number("users", users, 0, limits.MAX_ROWS["users"])
    stations = validation.as_whole_number("stations", stations, 1, limits.MAX_ROWS["stations"])
    seed = validation.as_whole_number("seed", seed, 0)
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    if name == "hot-spots":
        return _hot_spots(users, stations, seed, rng)
    reach = _REACH if users * stations > _MAX_LISTED_PAIRS else None
    plain = generate(users, stations, seed=seed, reach=reach, total_capacity=(1, 1))
    return _VARIATIONS[name](_with_market(plain, **_BANDS), rng)


def _heavy_tailed(plain: Scenario, rng: np.random.Generator) -> Scenario:
    """Budgets and the taste for rendering follow a Pareto law, so a few users outweigh stations."""
    users = plain.users
    size = 0.4 * (1 + rng.pareto(1.2, len(users)))
    scenario = _with_users(plain, budget=users.budget * size, alpha=users.alpha * size)
    return _with_capacity(scenario, 0.5, rng)


def _two_class(plain: Scenario, rng: np.random.Generator) -> Scenario:
    """One user in eight pays ten times as much, so the profit has two peaks, far apart in price."""
    users = plain.users
    size = np.where(rng.permutation(len(users)) % 8 == 0, 10.0, 1.0)
    scenario = _with_users(
        plain, budget=users.budget * size, alpha=users.alpha * size, beta=users.beta * size
    )
    bands = {name: (low, 10 * high) for name, (low, high) in _BANDS.items()}
    return _with_capacity(_with_market(scenario, **bands), 0.35, rng)


def _few_users(plain: Scenario, rng: np.random.Generator) -> Scenario:
    """Each station has room for one to four users of average size, at 1.5 times the usual price."""
    higher = Prices(*(1.5 * price for price in _USUAL_PRICES))
    average = _total_demand(plain, higher) / max(1, len(plain.users))
    room = rng.uniform(1, 4, len(plain.stations)) * rng.uniform(0.8, 1.2, (2, len(plain.stations)))
    return _with_stations(plain, average[:, None] * room.clip(1, 4))


def _starved(plain: Scenario, rng: np.random.Generator) -> Scenario:
    """There is capacity for 5% of the demand."""
    return _with_capacity(plain, 0.05, rng)


def _irrational(plain: Scenario, rng: np.random.Generator) -> Scenario:
    """Every user spends its whole budget, split in a proportion of its own."""
    return _with_capacity(_with_users(plain, gamma=rng.random(len(plain.users))), 0.15, rng)


def _radio(plain: Scenario, rng: np.random.Generator) -> Scenario:
    """Powers are in watts, and a unit of bandwidth is a resource block of 180 kHz.

    Noise is thermal (-174 dBm/Hz) with a noise figure of 7 dB. Interference is from -110 to -80
    dBm, and the ratio of signal to interference is log-normal around 7 dB.
    """
    count = len(plain.users)
    interference = _watts(rng.uniform(-110, -80, count))
    signal = interference * 10 ** (rng.normal(7, 5, count) / 10)
    noise = float(_watts(np.array(-174 + 7 + 10 * math.log10(180e3))))
    scenario = _with_users(plain, signal=signal, interference=interference)
    return _with_capacity(_with_market(scenario, noise=noise), 0.5, rng)


def _hot_spots(users: int, stations: int, seed: int, rng: np.random.Generator) -> Scenario:
    """Seven users in ten crowd around a few points, while the stations are spread evenly."""
    corners = geography.area(None, stations)
    sites, homes = geography.scatter(rng, corners, stations), geography.scatter(rng, corners, users)
    spots = geography.scatter(rng, corners, 2 + stations // 25)
    spread = 0.5 * (corners[1] - corners[0]) / math.sqrt(stations)  # half the stations' spacing
    crowds = spots[rng.integers(len(spots), size=users)] + spread * rng.standard_normal((users, 2))
    homes = np.where(rng.random((users, 1)) < 0.7, crowds.round(6), homes)
    scenario = generate(
        users,
        seed=seed,
        station_positions=sites,
        user_positions=homes if users else None,
        reach=min(6, stations / 2),
        total_capacity=(1, 1),
    )
    return _with_capacity(_with_market(scenario, **_BANDS), 0.8, rng)


_VARIATIONS: dict[str, Callable[[Scenario, np.random.Generator], Scenario]] = {
    "heavy-tailed": _heavy_tailed,
    "two-class": _two_class,
    "few-users": _few_users,
    "starved": _starved,
    "irrational": _irrational,
    "radio": _radio,
}


def _watts(dbm: Floats) -> Floats:
    return np.asarray(10 ** (dbm / 10 - 3))


def _total_demand(scenario: Scenario, prices: Prices) -> Floats:
    return np.array([amounts.sum() for amounts in demand(preferences_of(scenario), prices)])


def _with_capacity(scenario: Scenario, ratio: float, rng: np.random.Generator) -> Scenario:
    """Share out this part of the demand at the usual prices among stations of uneven size."""
    size = rng.uniform(0.5, 1.5, (2, len(scenario.stations)))
    total = ratio * _total_demand(scenario, _USUAL_PRICES)
    return _with_stations(scenario, size * (total / size.sum(axis=1))[:, None])


def _with_stations(scenario: Scenario, capacity: Floats) -> Scenario:
    rendering, bandwidth = capacity
    stations = replace(
        scenario.stations, rendering_capacity=rendering, bandwidth_capacity=bandwidth
    )
    return replace(scenario, stations=stations)


def _with_users(scenario: Scenario, **columns: Floats) -> Scenario:
    return replace(scenario, users=replace(scenario.users, **columns))  # type: ignore[arg-type]


def _with_market(scenario: Scenario, **terms: object) -> Scenario:
    return replace(scenario, market=replace(scenario.market, **terms))  # type: ignore[arg-type]
