"""The listing: JSON text on the ledger that names and places the stations, and names the units.

It can be longer than a transaction, so it is logged in pieces, each of which hashes the one before.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from eth_hash.auto import keccak
from pydantic_core import from_json

from edgemarket.contract.history import Event
from edgemarket.contract.records import Listing, Site
from edgemarket.contract.standing.version import StandingTerms
from edgemarket.contract.units import real_stations
from edgemarket.model.parties import Market, Stations
from edgemarket.model.scenario import Scenario

FORMAT_VERSION = 1

_PIECE_SIZE = 96_000  # geth's pool takes transactions of up to 128 kB.
_UNITS = ("rendering_unit", "bandwidth_unit")


class Piece(NamedTuple):
    """The arguments of one `list` call."""

    previous: bytes
    text: bytes

    @property
    def digest(self) -> bytes:
        return keccak(self.previous + self.text)


def listing_of(scenario: Scenario) -> Listing:
    """What a scenario makes public besides its terms. Costs are not part of it."""
    market = scenario.market
    return Listing(tuple(sites_of(scenario.stations)), market.rendering_unit, market.bandwidth_unit)


def sites_of(stations: Stations) -> Iterator[Site]:
    columns = (stations.latitude, stations.longitude, stations.radius_km)
    for name, *numbers in zip(stations.ids, *(each.tolist() for each in columns), strict=True):
        yield Site(name, *(None if math.isnan(number) else number for number in numbers))


def pieces_of(listing: Listing) -> list[Piece]:
    """The listing as it is logged. The last piece's digest names the whole."""
    document = {
        "format_version": FORMAT_VERSION,
        "units": _without_nulls({name: getattr(listing, name) for name in _UNITS}),
        "stations": [_without_nulls(site._asdict()) for site in listing.sites],
    }
    text = json.dumps(document, separators=(",", ":"), ensure_ascii=False).encode()
    pieces, previous = [], bytes(32)
    for start in range(0, len(text), _PIECE_SIZE):
        pieces.append(Piece(previous, text[start : start + _PIECE_SIZE]))
        previous = pieces[-1].digest
    return pieces


def read_listing(terms: StandingTerms, listed: Iterable[Event]) -> Listing | None:
    """The listing that the terms name; None if a piece of it is not among these events.

    If the text is no listing of that many stations, the stations are named by their numbers.
    """
    logged = (Piece(event.fields["previous"], event.fields["text"]) for event in listed)
    pieces, digest, texts = {piece.digest: piece for piece in logged}, terms.listing, []
    while any(digest):
        if digest not in pieces:
            return None
        digest, text = pieces[digest]
        texts.append(text)
    with suppress(ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        listing = _parsed(b"".join(reversed(texts)))
        if len(listing.sites) == terms.station_count:
            return listing
    return Listing.numbered(terms.station_count)


def _parsed(text: bytes) -> Listing:
    # The operator can log any bytes. pydantic's parser limits nesting, and Python's would crash.
    document = from_json(text)
    if document["format_version"] != FORMAT_VERSION:
        raise ValueError
    return checked_listing(document["stations"], document["units"])


def checked_listing(rows: Iterable[Mapping[str, Any]], names: Mapping[str, Any]) -> Listing:
    """The listing of stations and unit names that were read from JSON."""
    units: dict[str, Any] = {name: names.get(name) for name in _UNITS}
    Market(1, 1, **units)  # These two refuse whatever a scenario could not hold.
    stations = real_stations([Site._make(map(row.get, Site._fields)) for row in rows])
    return Listing(tuple(sites_of(stations)), **units)


def _without_nulls(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
