"""Reads the limits that a user puts on a standing bid: its allowance, its end and its stations."""

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from edgemarket.contract.market import OpenRound
from edgemarket.contract.records import Listing
from edgemarket.contract.reverts import format_time
from edgemarket.contract.standing.version import MAX_ACCEPTED, NO_END
from edgemarket.contract.units import format_money, parse_money, real_stations
from edgemarket.model.arguments import require_type, wrong_type
from edgemarket.model.errors import InputError
from edgemarket.model.parties import Stations
from edgemarket.model.quantities import parse_duration
from edgemarket.model.reach import great_circle_km, unit_vectors
from edgemarket.model.validation import quoted

# A number below this, which is a time in 2001, counts seconds from now.
_EARLIEST_TIMESTAMP = 10**9
_A_TIME = "a time such as 2027-01-31T18:00, or a duration such as 2h"


def allowance(open_round: OpenRound, given: object, budget: int) -> int | None:
    if given is None:
        return None
    total = parse_money(given, open_round.decimals, "allowance")
    if total < budget:
        least = format_money(budget, open_round.decimals)
        raise InputError(f"The `allowance` is for all rounds together, so give at least {least}.")
    return total


def end_time(open_round: OpenRound, until: object) -> int | None:
    """`until` in seconds since 1970. A time without a zone is local; a duration counts from now."""
    if until is None or open_round.clock is None:
        return None
    require_type("until", until, datetime | timedelta | Real | str, _A_TIME)
    if isinstance(until, str) and not until.strip().isdecimal():
        with suppress(ValueError):
            until = datetime.fromisoformat(until.strip())
    try:
        if isinstance(until, datetime):
            moment = until.timestamp()
        elif isinstance(until, timedelta):
            moment = open_round.now + until.total_seconds()
        else:
            moment = parse_duration("until", until)
            moment += open_round.now if moment < _EARLIEST_TIMESTAMP else 0
    except (ValueError, OverflowError, OSError):
        raise InputError(f"`until` is not usable; give {_A_TIME}.") from None
    if moment < (earliest := open_round.clock.end_of(open_round.number)):
        raise InputError(
            f"A bid is charged only for rounds that end by its `until`, and the next one ends at "
            f"{format_time(earliest)}. Give that time or a later one."
        )
    if NO_END < moment < math.inf:
        raise InputError("`until` is too far ahead; give a timestamp in seconds, not milliseconds.")
    return int(moment) if moment < NO_END else None


def stations(open_round: OpenRound, near: object, named: object) -> tuple[int, ...]:
    """The numbers of the stations that a bid accepts; none stands for any."""
    if near is not None and named is not None:
        raise InputError("Give either `near` or `station`, not both.")
    if open_round.listing is None or (near is None and named is None):
        return ()
    if near is None:
        return _by_id(open_round.listing, named)
    sites = real_stations(open_round.listing.sites)
    if np.isnan(sites.latitude).all():
        raise InputError("The market's stations have no positions; choose some with `station`.")
    if not (found := stations_near(sites, *_position(near))):
        distances = _distances(sites, *_position(near))
        nearest = int(np.nanargmin(distances))
        raise InputError(
            f"No station reaches that place. The nearest, {quoted(sites.ids[nearest])}, is "
            f"{distances[nearest]:,.2f} km away. Check that `near` has the latitude first.",
            code="out_of_reach",
        )
    return found


def stations_near(sites: Stations, latitude: float, longitude: float) -> tuple[int, ...]:
    """The nearest stations that reach a place. They are sorted, which says less about the place."""
    distances = _distances(sites, latitude, longitude)
    in_reach = np.flatnonzero(~np.isnan(distances) & ~(distances > sites.radius_km))
    nearest = in_reach[np.argsort(distances[in_reach], kind="stable")[:MAX_ACCEPTED]]
    return tuple(sorted((nearest + 1).tolist()))


def _distances(sites: Stations, latitude: float, longitude: float) -> Any:
    place = unit_vectors(np.array([latitude]), np.array([longitude]))
    return great_circle_km(unit_vectors(sites.latitude, sites.longitude), place)


def _position(near: Any) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, () if isinstance(near, str | bytes) else near)
    except (TypeError, ValueError):
        raise wrong_type("near", near, "a latitude and a longitude") from None
    if not (math.fabs(latitude) <= 90 and math.fabs(longitude) <= 180):
        raise InputError("`near` is not on the globe; give the latitude, then the longitude.")
    return latitude, longitude


def _by_id(listing: Listing, named: Any) -> tuple[int, ...]:
    require_type("station", named, Iterable, "a station's id, or a list of them")
    numbers = {site.id: number for number, site in enumerate(listing.sites, 1)}
    chosen = set()
    for name in [named] if isinstance(named, str) else named:
        require_type("station", name, str, "a station's id, or a list of them")
        if name not in numbers:
            like = get_close_matches(name, numbers, 3, 0)
            examples = ", ".join(map(quoted, like))
            raise InputError(f"There is no station {quoted(name)}; the closest ids are {examples}.")
        chosen.add(numbers[name])
    if len(chosen) > MAX_ACCEPTED:
        raise InputError(f"A bid accepts at most {MAX_ACCEPTED} stations; give fewer.")
    return tuple(sorted(chosen))
