"""The geometry of the audit page's map and price charts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from edgemarket.audit.outcome import RoundAudit, StationLoad
from edgemarket.contract.bid_record import Position
from edgemarket.model.reach import EARTH_RADIUS_KM

MAP_WIDTH, MAP_HEIGHT = 640, 480
_MARGIN = 32
_LEAST_SPAN_KM = 0.1
_MOST_LABELS = 8


class Map(NamedTuple):
    """Users and links are SVG paths: three elements draw 10,000 users as quickly as ten."""

    served: str
    others: str
    links: str
    sites: list[tuple[StationLoad, float, float]]
    user_size: float
    site_size: float
    scale_km: float
    scale_length: float


class Chart(NamedTuple):
    """Places are percentages of the plot, from its top left, so that text keeps its size."""

    points: list[tuple[int, float, float, float]]  # round, price, x, y
    levels: list[tuple[float, float]]  # price, y
    labels: list[tuple[int, float]]  # round, x


def map_of(one: RoundAudit) -> Map | None:
    """The round's users and stations, north up; None if no position is known."""
    known = [each.position for each in one.stations if each.position]
    known += [row.position for row in one.allocations if row.position]
    if not known:
        return None
    places, units_a_km = _project(known)
    sites = {each.station: places[each.position] for each in one.stations if each.position}
    dots: dict[bool, list[str]] = {True: [], False: []}
    links = []
    for row in one.allocations:
        if row.position:
            x, y = places[row.position]
            dots[row.station is not None].append(f"M{x} {y}h0")
            if site := sites.get(row.station or 0):
                links.append(f"M{x} {y}L{site[0]} {site[1]}")
    scale_km = _round_step(MAP_WIDTH / 8 / units_a_km)
    return Map(
        "".join(dots[True]),
        "".join(dots[False]),
        "".join(links),
        [(each, *sites[each.station]) for each in one.stations if each.position],
        user_size=min(7, max(2, 120 / math.sqrt(len(known)))),
        site_size=min(16, max(5, 90 / math.sqrt(len(sites) + 1))),
        scale_km=scale_km,
        scale_length=scale_km * units_a_km,
    )


def _project(positions: Sequence[Position]) -> tuple[dict[Position, tuple[float, float]], float]:
    """An equirectangular projection about the first position, which may lie on the date line."""
    north, east = positions[0]
    km_a_degree = math.radians(EARTH_RADIUS_KM)
    km_east = km_a_degree * math.cos(math.radians(north))
    xs = [((longitude - east + 180) % 360 - 180) * km_east for _, longitude in positions]
    ys = [(north - latitude) * km_a_degree for latitude, _ in positions]
    units_a_km = min(
        (size - 2 * _MARGIN) / max(max(values) - min(values), _LEAST_SPAN_KM)
        for size, values in ((MAP_WIDTH, xs), (MAP_HEIGHT, ys))
    )

    def centred(values: list[float], size: int) -> list[float]:
        middle = (min(values) + max(values)) / 2
        return [round(size / 2 + (value - middle) * units_a_km, 1) for value in values]

    points = zip(centred(xs, MAP_WIDTH), centred(ys, MAP_HEIGHT), strict=True)
    return dict(zip(positions, points, strict=True)), units_a_km


def price_charts(rounds: Sequence[RoundAudit]) -> list[Chart]:
    """The rendering and the bandwidth prices of finalised rounds, if there are two or more."""
    priced = {one.round: one.prices for one in rounds if one.prices and one.status == "finalised"}
    if len(priced) < 2:
        return []
    return [_chart({number: pair[side] for number, pair in priced.items()}) for side in (0, 1)]


def _chart(prices: dict[int, float]) -> Chart:
    least, most = min(prices.values()), max(prices.values())
    step = _round_step(max(most - least, most / 20) / 3)
    low, high = math.ceil(least / step) - 1, math.floor(most / step) + 1
    first, last = min(prices), max(prices)

    def x_of(number: int) -> float:
        return round(4 + 92 * (number - first) / (last - first), 2)

    def y_of(price: float) -> float:
        return round(100 * (high - price / step) / (high - low), 2)

    labelled = range(first, last + 1, (last - first) // _MOST_LABELS + 1)
    return Chart(
        [(number, price, x_of(number), y_of(price)) for number, price in prices.items()],
        [(level * step, y_of(level * step)) for level in range(low, high + 1)],
        [(number, x_of(number)) for number in labelled],
    )


def _round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is no less."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)
