"""Site lists in the forms of real sources. Every value is made up."""

import gzip
import io
import json
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgemarket import InputError, load_scenario, load_sites
from edgemarket.files import formats
from tests.files.samples import VERSION_1, refusal, written

pytestmark = pytest.mark.filterwarnings("error")

# Each form below holds one site at 48 51 36 N, 2 17 24 W.
POSITION = [[48.86, -2.29]]
CELL = "LTE,1,1,7,100,0,-2.29,48.86,650,3,1,1700000000,1700000000,0\n"
CELLS = (
    "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal\n"
)
POINT = {"type": "Point", "coordinates": [-2.29, 48.86, 35]}
FEATURE = {"type": "Feature", "geometry": POINT, "properties": {"name": "A", "lat": 1}}
KML = (
    '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Placemark><name>A</name>'
    '<ExtendedData><Data name="radius_m"><value>650</value></Data></ExtendedData>'
    "<Point><coordinates>-2.29,48.86,0</coordinates></Point></Placemark></kml>"
)


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return data.getvalue()


def collection(*features, **more):
    return {"type": "FeatureCollection", "features": list(features), **more}


FORMS = {
    "OpenCelliD": (CELLS + CELL, "100"),
    "OpenCelliD without a header, compressed": (gzip.compress(CELL.encode()), "100"),
    "OpenCelliD's API": ({"count": 1, "cells": [{"lat": 48.86, "lon": -2.29, "cellid": 7}]}, "7"),
    "ACMA, zipped": (zipped(site_csv="SITE_ID,LATITUDE,LONGITUDE,NAME\n9,48.86,-2.29,x"), "9"),
    "ANFR's supports, one row an operator": (
        "SUP_ID;STA_NM_ANFR;COR_NB_DG_LAT;COR_NB_MN_LAT;COR_NB_SC_LAT;COR_CD_NS_LAT;COR_NB_DG_LON;"
        "COR_NB_MN_LON;COR_NB_SC_LON;COR_CD_EW_LON;SUP_NM_HAUT\n"
        "5;01;48;51;36;N;2;17;24;W;30,5\n5;02;48;51;36;N;2;17;24;W;30,5\n",
        "5",
    ),
    "ANFR's observatory": ("sup_id;coordonnees;coord\n5;48.86 , -2.29;x\n", "5"),
    "FCC": (
        "lat_deg|lat_min|lat_sec|lat_dir|lon_deg|lon_min|lon_sec|lon_dir\n48|51|36|N|2|17|24|W",
        None,
    ),
    "FCC, with projected X and Y": (
        "X,Y,LatDeg,LatMin,latdec,londec\n-254e3,6e6,48,51,48.86,-2.29",
        None,
    ),
    "FCC's search": ("Latitude,Longitude\n48-51-36.0N,002-17-24.0W", None),
    "Ofcom's Sitefinder": ("Operator,Opref,Sitengr,Sitelat,Sitelng\nx,7,SU1,48.86,-2.29", "7"),
    "Ofcom's register": ("NGR,Latitude(Deg),Longitude(Deg)\nSU1,48.86,-2.29", None),
    "Overpass CSV": ("@id\t@lat\t@lon\tname\n12\t48.86\t-2.29\t", "12"),
    "Overpass JSON": (
        {
            "elements": [
                {"type": "way", "id": 12, "center": {"lat": 48.86, "lon": -2.29}, "tags": {}}
            ]
        },
        "12",
    ),
    "OSM XML": ('<osm><node id="12" lat="48.86" lon="-2.29"><tag k="a" v="b"/></node></osm>', "12"),
    "QGIS, as X and Y": ("X,Y,fid,name\n-2.29,48.86,1,A", "A"),
    "QGIS, as WKT": ('WKT,name\n"POINT Z (-2.29 48.86 3)",A', "A"),
    "ArcGIS": (
        {"features": [{"attributes": {"ID": 3}, "geometry": {"x": -2.29, "y": 48.86}}]},
        "3",
    ),
    "GeoJSON": (collection(FEATURE, crs={"properties": {"name": "OGC:1.3:CRS84"}}), "A"),
    "GeoJSON, a feature a line": (f"{json.dumps(FEATURE)}\n" * 2, "A"),
    "GeoJSON, an outline": (
        {**FEATURE, "geometry": {"coordinates": [[[-2.3, 48.85], [-2.28, 48.87], [-2.3, 48.87]]]}},
        "A",
    ),
    "KMZ": (zipped(doc_kml=KML), "A"),
    "GPX": ('<gpx><wpt lat="48.86" lon="-2.29"><name>A</name></wpt></gpx>', "A"),
    "Excel in German": ("Name;Breitengrad;Längengrad\nA;48,860;-2,290", "A"),
    "longer names": ("TowerLatitude,Tower Longitude (deg),Tuning range (MHz)\n48.86,-2.29,1", None),
    "semicolons": ("Lat;Long\n48.86;-2.29", None),
    "degrees, minutes and seconds": ("lat\tlng\n48°51'36\"N\tW 2° 17.4'", None),
    "degrees west": ("Latitude (°N),Longitude (°W)\n48.86,2.29", None),
    "one cell": ('Site name,Lon/Lat\nA,"-2.29,48.86"', "A"),
    "a place's name beside degrees": (
        "Location,Latitude_WGS84,Longitude_WGS84\nRoof,48.86,-2.29",
        None,
    ),
}


@pytest.fixture
def load(tmp_path):
    return lambda content, table="stations": load_sites(written(tmp_path / "s", content), table)


@pytest.mark.parametrize("form", FORMS)
def test_each_kind_of_list_gives_its_position_and_name(load, form):
    content, name = FORMS[form]
    sites = load(content)
    np.testing.assert_allclose(sites.positions, POSITION, rtol=1e-12)
    assert list(sites.columns.get("id", [None])) == [name]


@pytest.mark.parametrize(
    ("header", "cell", "km"),
    [
        *((name, 500, 0.5) for name in ("Radius (m)", "radius_m", "radiusM", "RADIUS IN METRES")),
        *((name, 5, 5) for name in ("radius_km", "Range [km]", "coverage radius km", "RADIUSKM")),
        ("radius_mi", 1, 1.609344),
        ("radius", "500 m", 0.5),
        ("radius_km", "500m", 0.5),
        ("radius_km (m)", 500, 0.5),
        ("mcc,range", "1,500", 0.5),
        ("mcc,range", "1,0", np.nan),
    ],
)
def test_a_radius_is_converted_from_its_unit(load, header, cell, km):
    np.testing.assert_equal(load(f"lat,lon,{header}\n1,2,{cell}").given("radius_km"), [km])


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Signal (dBm)", -80),
        ("signal_dbm", -80),
        ("signal", "-80 dBm"),
        ("RSRP", -80),
        ("signal [W]", 1e-11),
    ],
)
def test_a_power_is_converted_to_milliwatts(load, header, cell):
    np.testing.assert_allclose(load(f"lat,lon,{header}\n1,2,{cell}", "users").given("signal"), 1e-8)


FAULTS = {
    "'radius_m' if it is in metres": "lat,lon,radius\n1,2,500",
    "'furlongs' is not a known length": "lat,lon,Radius (furlongs)\n1,2,3",
    "'X' and 'Y' are not in degrees": "X,Y\n651000,6862000",
    "on a national grid": "Easting,Northing\n651000,162000",
    "'m' is not degrees": "lat (m),lon (m)\n1,2",
    "6862000 is not in degrees": collection({**FEATURE, "geometry": {"coordinates": [1, 6862000]}}),
    "another coordinate system": collection(FEATURE, crs={"properties": {"name": "EPSG::2154"}}),
    "entry 2: this is not an object with a usable position": collection(FEATURE, 3),
    "entry 1 (id 'A'), field 'radius_km': -0.5": collection(
        {**FEATURE, "properties": {"name": "A", "radius_m": -500}}
    ),
    "row 2, field 'latitude': 95 is not allowed": "lat,lon\n95,2",
    "is not a latitude": "lat,lon\n2 17 24 W,48 51 36 N",
    "0 to 60 minutes": "lat,lon\n48 71 36 N,2",
    "'Roof' is not a point": "name,location\nA,Roof",
    "has a header but no position": "lat,lon\n",
    "'Total' is ambiguous": "id,lat,lon\nA,1,2\nTotal,1,2",
    "remove the comment": "// exported\n" + json.dumps(FEATURE),
    "holds 2 tables": zipped(a_csv="", b_csv=""),
    "holds a shapefile": zipped(a_shp=""),
    "is a GeoPackage": b"SQLite format 3\0",
    "damaged or locked archive": gzip.compress(CELL.encode())[:-9],
    "XML with a document type": '<!DOCTYPE kml [<!ENTITY a "b">]><kml/>',
    "not valid KML": KML[:-9],
}


@pytest.mark.parametrize("expected", FAULTS)
def test_a_list_that_cannot_be_used_is_refused_with_the_reason(load, expected):
    assert expected in refusal(load, FAULTS[expected])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("lat,lon\n,\n1,2\n3,", "row 4: it has no position, so it is left out"),
        ("lat,lon,range\n1,2,3", "read in metres"),
        ("lat,lon,rendering_capcity\n1,2,3", "rename it to 'rendering_capacity'"),
        ("lat,lon,Max Range (m)\n1,2,3", "as the radius"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(load, content, warning):
    with pytest.warns(UserWarning, match=warning):
        assert load(content).positions.tolist() == [[1, 2]]


def test_a_user_is_not_named_after_its_site(load):
    assert list(load("site_id,user_id,lat,lon\nA,ann,1,2", "users").columns["id"]) == ["ann"]


def test_an_archive_that_unpacks_too_far_is_refused(load, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BYTES", 1000)
    assert "unpacks to more" in refusal(load, gzip.compress(CELL.encode() * 100))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(sorted(FORMS)), st.integers(0, 300), st.integers(0, 9), st.binary(max_size=2)
)
def test_a_damaged_list_is_read_or_refused_without_a_crash(tmp_path_factory, form, at, cut, noise):
    path = written(tmp_path_factory.getbasetemp() / "damaged", FORMS[form][0])
    data = path.read_bytes()
    at %= len(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            positions = load_sites(written(path, data[:at] + noise + data[at + cut :])).positions
    except InputError:
        return
    assert (abs(positions) <= (90, 180)).all()


NAMED = VERSION_1 / "scenario-with-units.json"
USER = "id,budget,alpha,beta,{},interference (dBm),lat,lon\na,1,1,1,{},-100,50,10"
STATION = "name,lat,lon,rendering_capacity,bandwidth_capacity{},rendering_cost,bandwidth_cost{}"
STATION += "\nA,1,2,1,2,3,4"


def test_a_stored_scenario_with_units_is_read_in_the_models():
    scenario = load_scenario(NAMED)
    market, users = scenario.market, scenario.users
    assert (market.rendering_unit, market.bandwidth_unit, market.currency) == (
        "TFLOPS",
        "MHz",
        "EUR",
    )
    assert (market.noise, *users.signal, *users.interference) == (1e-11, 1e-8, 1e-10)
    assert (*scenario.stations.radius_km, *users.longitude) == (0.5, 10.001)


def test_capacities_and_costs_are_converted_to_the_scenarios_units(tmp_path):
    sheet = written(tmp_path / "s", STATION.format(" (GHz)", " (€/kHz)"))
    stations = load_scenario(NAMED, stations=sheet).stations
    assert (*stations.ids, *stations.bandwidth_capacity, *stations.bandwidth_cost) == (
        "A",
        2000,
        4000,
    )


@pytest.mark.parametrize(
    ("table", "content", "expected"),
    [
        (
            "stations",
            STATION.format(" (Mbps)", ""),
            "cannot be converted to the market's bandwidth_unit",
        ),
        ("stations", STATION.format("", " ($)"), "the market's currency, 'EUR'"),
        ("stations", CELLS + CELL, "edgemarket generate"),
        ("users", USER.format("signal (dB)", 12), "dB is a ratio"),
        ("users", USER.format("signal", -80), "add its unit"),
        ("users", USER.format("signal", 5), "give it a unit too"),
    ],
)
def test_a_unit_that_does_not_fit_the_scenario_is_refused(tmp_path, table, content, expected):
    assert expected in refusal(load_scenario, NAMED, **{table: written(tmp_path / "s", content)})


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (USER.format("signal_dbm", 80), "check its sign"),
        (USER.format("signal", "").split("\n")[0], "no rows"),
    ],
)
def test_a_doubtful_sheet_of_users_gets_a_warning(tmp_path, content, warning):
    with pytest.warns(UserWarning, match=warning):
        load_scenario(NAMED, users=written(tmp_path / "u", content))


def test_a_complete_table_may_be_geojson(tmp_path):
    properties = dict.fromkeys(STATION.format("", "").split("\n")[0].split(",")[3:], 1.5)
    sheet = written(tmp_path / "s", collection(*[{**FEATURE, "properties": properties}] * 2))
    stations = load_scenario(NAMED, stations=sheet).stations
    assert (stations.ids, stations.bandwidth_cost.tolist()) == (("bs-1", "bs-2"), [1.5, 1.5])
