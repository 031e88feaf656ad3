"""The geometry of the pages' map, bars and price charts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from edgemarket.model.reach import EARTH_RADIUS_KM
from edgemarket.model.scenario import Prices

Position = tuple[float, float]

MAP_WIDTH, MAP_HEIGHT = 640, 480
_MARGIN = 40
_LEAST_SPAN_KM = 0.1
_MOST_LABELS = 6
_MOST_NAMES, _MOST_NAMES_AMONG_USERS = 40, 12
_LONGEST_NAME = 16
_LETTER_WIDTH, _LINE_HEIGHT = 8.5, 18


class StationRow(NamedTuple):
    """A station as a page shows it. Stations count from 1, and `label` is printable."""

    number: int
    label: str
    users: int
    rendering: float
    bandwidth: float
    rendering_capacity: float | None
    bandwidth_capacity: float | None
    payments: float | Decimal
    position: Position | None

    @property
    def fullness(self) -> float:
        """The percentage in use of the resource that is nearer to running out."""
        return max(
            share(self.rendering, self.rendering_capacity),
            share(self.bandwidth, self.bandwidth_capacity),
        )


class Site(NamedTuple):
    """A station's place on the map."""

    station: StationRow
    x: float
    y: float


class Map(NamedTuple):
    """Users and links are SVG paths: three elements draw 10,000 users as quickly as ten."""

    served: str
    others: str
    links: str
    sites: list[Site]
    names: list[tuple[str, float, float]]  # text, the x of its middle, the y of its base line
    user_size: float
    site_size: float
    scale_km: float
    scale_length: float


class Chart(NamedTuple):
    """Places are percentages of the plot, from its top left, so that text keeps its size."""

    points: list[tuple[int, float, float, float]]  # round, price, x, y
    levels: list[tuple[float, float]]  # price, y
    labels: list[tuple[int, float]]  # round, x


def share(part: float | Decimal, whole: float | Decimal | None) -> float:
    """A percentage for drawing, so never beyond the ends."""
    return round(min(100, max(0, 100 * float(part) / float(whole))), 2) if whole else 0


def map_of(
    stations: Sequence[StationRow], users: Sequence[tuple[Position | None, int | None]]
) -> Map | None:
    """Draw stations, and users with their stations' numbers. None if no position is known."""
    placed = [(position, number) for position, number in users if position]
    known = [each.position for each in stations if each.position]
    known += [position for position, _ in placed]
    if not known:
        return None
    places, units_a_km = _project(known)
    sites = {each.number: Site(each, *places[each.position]) for each in stations if each.position}
    dots: dict[bool, list[str]] = {True: [], False: []}
    links = []
    for position, number in placed:
        x, y = places[position]
        dots[number is not None].append(f"M{x} {y}h0")
        if site := sites.get(number or 0):
            links.append(f"M{x} {y}L{site.x} {site.y}")
    site_size = round(min(16, max(5, 90 / math.sqrt(len(sites) + 1))), 1)
    if not placed:
        site_size = round(1.5 * site_size, 1)
    has_names = len(sites) <= (_MOST_NAMES_AMONG_USERS if placed else _MOST_NAMES)
    scale_km = _round_step(MAP_WIDTH / 8 / units_a_km)
    return Map(
        "".join(dots[True]),
        "".join(dots[False]),
        "".join(links),
        list(sites.values()),
        list(_names(list(sites.values()), site_size)) if has_names else [],
        user_size=round(min(7, max(2, 120 / math.sqrt(len(known)))), 1),
        site_size=site_size,
        scale_km=scale_km,
        scale_length=scale_km * units_a_km,
    )


def _names(sites: Sequence[Site], size: float) -> Iterator[tuple[str, float, float]]:
    """Put each name beside its station, the busiest first, where it covers no other."""
    taken = [(site.x, site.y, size, size) for site in sites]  # middle, width and height
    for station, x, y in sorted(sites, key=lambda site: -site.station.users):
        name = station.label
        if len(name) > _LONGEST_NAME:
            name = f"{name[: _LONGEST_NAME - 1]}…"
        text = f"{name} ({station.users:,})"
        width = _LETTER_WIDTH * len(text)
        across, down = (size + width) / 2 + 1, (size + _LINE_HEIGHT) / 2 + 1
        for left, top in ((x, y + down), (x, y - down), (x + across, y), (x - across, y)):
            is_inside = width / 2 <= left <= MAP_WIDTH - width / 2
            if is_inside and all(
                2 * abs(left - a) >= width + w or 2 * abs(top - b) >= _LINE_HEIGHT + h
                for a, b, w, h in taken
            ):
                taken.append((left, top, width, _LINE_HEIGHT))
                yield text, round(left, 1), round(top + _LINE_HEIGHT / 4, 1)
                break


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


def price_charts(priced: Mapping[int, Prices]) -> list[Chart]:
    """The rendering and the bandwidth prices by round number, if there are two rounds or more."""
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

    stride = round(_round_step(max(1, (last - first) / _MOST_LABELS)))
    labelled = range(math.ceil(first / stride) * stride, last + 1, stride)
    return Chart(
        [(number, price, x_of(number), y_of(price)) for number, price in prices.items()],
        [(level * step, y_of(level * step)) for level in range(low, high + 1)],
        [(number, x_of(number)) for number in labelled],
    )


def _round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is no less."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)
