"""What the name of a column or a JSON field means: which field it holds, and in what unit."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from edgemarket.files.fields import is_comment, letters_of
from edgemarket.files.measures import is_known_unit, is_length

# The spellings of each field, without case or punctuation. Where a file has several, the earliest
# is read. The odd ones are those of OpenCelliD (cell, range), France's ANFR (sup_id, cor_...),
# the FCC (latdec, lat_degrees), Ofcom (opref, sitelat) and OpenStreetMap (@id, ref).
_SPELLINGS = {
    "id": "id siteid stationid bsid towerid antennaid supid stanmanfr opref osmid fullid "
    "cellid cell cid ref site station sitename stationname name",
    "latitude": "latitude lat latdec latdd sitelat sitelatitude stationlat stationlatitude gpslat "
    "gpslatitude decimallatitude geolat latitud latitudine breitengrad breite latitudedegrees "
    "latdegrees latdeg cornbdglat y ycoord ycoordinate pointy",
    "longitude": "longitude lon lng long londec longdec londd longdd sitelon sitelng sitelong "
    "sitelongitude stationlon stationlongitude gpslon gpslng gpslong gpslongitude "
    "decimallongitude geolon longitud longitudine langengrad lange longitudedegrees longdegrees "
    "londegrees londeg longdeg cornbdglon x xcoord xcoordinate pointx",
    "radius_km": "radiuskm radius coverageradius cellradius range cellrange reach coverage "
    "reichweite rayon portee",
    "signal": "signal signalpower signalstrength receivedpower rxpower rsrp",
    "interference": "interference interferencepower",
    "noise": "noise noisepower",
}
_USER_IDS = "id userid ueid deviceid customerid subscriberid user siteid osmid cid username name"
# Columns that hold a whole position, or a part of a coordinate.
POSITION_PARTS = {
    "position": "wkt geometry geom thegeom wktgeom latlon latlng latlong latitudelongitude lonlat "
    "lnglat longlat longitudelatitude geopoint2d geopoint coordonnees coordinates coords coord "
    "position location",
    "latitude_minutes": "latitudeminutes latminutes latmin cornbmnlat",
    "latitude_seconds": "latitudeseconds latseconds latsec cornbsclat",
    "latitude_side": "latitudedirection latdirection latdir latns corcdnslat",
    "longitude_minutes": "longitudeminutes longminutes lonminutes lonmin longmin cornbmnlon",
    "longitude_seconds": "longitudeseconds longseconds lonseconds lonsec longsec cornbsclon",
    "longitude_side": "longitudedirection longdirection londirection londir longdir lonew "
    "corcdewlon",
}
_GUESSES = frozenset(
    {"x", "y", "xcoord", "ycoord", "xcoordinate", "ycoordinate", "pointx", "pointy"}
)
_WHOLE_DEGREES = re.compile(r"deg(rees)?$|^cornbdg")
_BRACKETED = re.compile(r"(.*?\S)\s*(?:\((.+)\)|\[(.+)\])")
_LAST_WORD = re.compile(
    r"(.*?[^\W_])(?:[\s_,./-]+(?i:(?:in|en)[\s_]+)?|(?<=[a-z])(?=[A-Z%]))([^\s_,./-]+)"
)
_LAST_WORDS = {
    **dict.fromkeys(("latitude", "lat"), "latitude"),
    **dict.fromkeys(("longitude", "lon", "lng", "long"), "longitude"),
    **dict.fromkeys(("radius", "range"), "radius_km"),
}
_GUESSED_RANK = 100
_LONGEST_NAME = 80


class Heading(NamedTuple):
    """A name that stands for a field. Its own name has `rank` 0, and others rank higher."""

    field: str
    spelling: str
    unit: str
    rank: int

    @property
    def is_guess(self) -> bool:
        """Whether files also use this name for other things, as they do `x` and `location`."""
        return self.spelling in _GUESSES or self.field == "position" or self.rank == _GUESSED_RANK

    @property
    def is_whole_degrees(self) -> bool:
        """Whether columns of minutes and seconds may belong to this one."""
        return _WHOLE_DEGREES.search(self.spelling) is not None


def heading_of(name: str, fields: tuple[str, ...]) -> Heading | None:
    """The meaning of a name, if it is one of these fields in any usual spelling."""
    name = name.strip()
    if is_comment(name) or len(name) > _LONGEST_NAME:
        return None
    name, known = unicodedata.normalize("NFKC", name), _spellings(fields)
    readings = [(name, "")]
    if bracketed := _BRACKETED.fullmatch(name):
        # Whatever stands in brackets is taken for a unit, so that none is ever dropped.
        readings.insert(0, (bracketed[1], (bracketed[2] or bracketed[3]).strip(" -*?#")))
    if (last := _LAST_WORD.fullmatch(name)) and is_known_unit(last[2]):
        readings.insert(0 if not last[2].isalnum() else len(readings), (last[1], last[2]))
    letters = _plain(name)
    readings += [
        (letters.removesuffix(unit), unit) for unit in ("dbm", "km", "m") if letters.endswith(unit)
    ]
    for stem, unit in readings:
        if (spelling := _plain(stem)) in known:
            field, rank = known[spelling]
            if field == "id" and unit:
                continue
            if spelling == "radiuskm":
                return Heading(field, spelling, unit or "km", 0)
            if (spelling, unit.lower()) == ("radius", "km"):
                return Heading(field, spelling, unit, 0)
            return Heading(field, spelling, unit, rank)
    guesses = (_guess(stem, unit) for stem, unit in sorted(readings, key=lambda each: not each[1]))
    return next((guess for guess in guesses if guess and guess.field in fields), None)


def _guess(stem: str, unit: str) -> Heading | None:
    """A name that ends in a field's, such as Tower Latitude or max_range_m."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", stem)
    field = _LAST_WORDS.get(words[-1].lower()) if len(words) > 1 else None
    if field is None or (field == "radius_km" and not is_length(unit)):
        return None
    return Heading(field, _plain(stem), unit, _GUESSED_RANK)


def _plain(name: str) -> str:
    """A name without case, punctuation or accents."""
    return letters_of("".join(filter(str.isalnum, unicodedata.normalize("NFKD", name))))


@lru_cache
def _spellings(fields: Collection[str]) -> dict[str, tuple[str, int]]:
    lists = {field: _SPELLINGS.get(field, letters_of(field)) for field in fields}
    if "budget" in fields:
        lists["id"] = _USER_IDS
    if "latitude" in fields:
        lists |= POSITION_PARTS
    return {
        spelling: (field, rank + (field in POSITION_PARTS))
        for field, spellings in lists.items()
        for rank, spelling in enumerate(spellings.split())
    }
