import json
import math
import warnings
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from edgemarket import InputError, Market, generate, load_scenario, save_scenario
from edgemarket.files import document, fields, source
from edgemarket.files.scenario import open_scenario
from edgemarket.model.errors import FieldError
from edgemarket.model.limits import MAX_ROWS
from tests.files.samples import ABSENT, VERSION_1, changed, refusal, written
from tests.markets import REFERENCE_MARKETS, random_market, reference_market

pytestmark = pytest.mark.filterwarnings("error")

TEXT = (VERSION_1 / "scenario.json").read_text()
SCHEMA = json.loads((files("edgemarket.files") / "scenario.schema.json").read_text())


def assert_same(one, other):
    assert one.market == other.market
    np.testing.assert_equal(vars(one.stations), vars(other.stations))
    np.testing.assert_equal(vars(one.users), vars(other.users))


def test_a_file_of_format_1_opens_whole(tmp_path):
    scenario = load_scenario(VERSION_1 / "scenario.json")
    assert scenario.market == Market(4, 0.35, (16, 150), (9, 90), 5, 10)
    np.testing.assert_equal(scenario.users.gamma, [np.nan, 0.25, np.nan])
    np.testing.assert_equal(scenario.users.rendering_costs, (None, [np.nan, 7], None))
    save_scenario(scenario, tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(TEXT)


@pytest.mark.parametrize("users", [0, 30])
def test_a_saved_scenario_reads_back_exactly(tmp_path, users):
    scenario = random_market(users)
    names = [f' "{{[\\ Zoë\n\x1b{i}' for i in range(users)]
    scenario = replace(scenario, users=replace(scenario.users, ids=names))
    save_scenario(scenario, tmp_path / "market.json")
    assert_same(load_scenario(tmp_path / "market.json"), scenario)


@pytest.mark.parametrize("name", REFERENCE_MARKETS)
def test_the_reference_scenarios_load_without_a_warning(tmp_path, name):
    path, scenario = tmp_path / "market.json", reference_market(name)
    save_scenario(scenario, path)
    budgets = [user["budget"] for user in json.loads(path.read_text())["users"]]
    assert load_scenario(path).users.budget.tolist() == budgets
    assert_same(load_scenario(path), scenario)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_json_may_be_saved_in_any_unicode_encoding(tmp_path, encoding):
    path = written(tmp_path / "market.json", TEXT.replace("\n", "\r\n").encode(encoding))
    assert_same(load_scenario(path), load_scenario(VERSION_1 / "scenario.json"))


USER = "users row 2 (id 'msu-2')"


@pytest.mark.parametrize(
    ("place", "value", "where", "fix"),
    [
        ("users.1.budget", ABSENT, f"{USER}, field 'budget'", "missing; give a number"),
        ("users.1.budget", -1, f"{USER}, field 'budget'", "give 0 or more"),
        ("users.1.budget", True, f"{USER}, field 'budget'", "true is not allowed"),
        ("users.1.budget", "40", f"{USER}, field 'budget'", "without quotes"),
        ("users.1.budget", math.inf, f"{USER}, field 'budget'", "finite"),
        ("users.1.budget", 10**400, f"{USER}, field 'budget'", "finite"),
        ("users.1.gamma", math.nan, f"{USER}, field 'gamma'", "NaN is not allowed"),
        ("users.1.gamma", 1.0000001, f"{USER}, field 'gamma'", "1.0000001 is not allowed"),
        ("users.1.interference", 0, f"{USER}, field 'interference'", "above 0"),
        ("users.1.longitude", ABSENT, f"{USER}, field 'longitude'", "both coordinates"),
        ("users.1.rendering_costs", [1], f"{USER}, field 'rendering_costs'", "for 2 stations"),
        ("users.1.rendering_costs", [1, math.nan], f"{USER}, field 'rendering_costs'", "entry 2"),
        ("users.1.rendering_costs", [1, -2], f"{USER}, field 'rendering_costs'", "entry 2 is -2"),
        ("users.1.address", "0x" + "0" * 38 + "A1", f"{USER}, field 'address'", "in users row 1"),
        ("users.1.id", "msu-1", "users row 2, field 'id'", "first appears in users row 1"),
        ("users.1.id", "\ud800", "users row 2, field 'id'", "give some text"),
        ("users.1", [], "users row 2", "give an object"),
        ("users.0.gama", 0.5, "users row 1 (id 'msu-1'), field 'gama'", "rename it to 'gamma'"),
        ("users.0.Gamma", 0.5, "users row 1 (id 'msu-1'), field 'Gamma'", "rename it to 'gamma'"),
        ("stations.1.radius", 1, "stations row 2 (id 'south'), field 'radius'", "'radius_km'"),
        ("stations", [], "stations, field 'id'", "at least one"),
        ("users", ABSENT, "field 'users'", "`users`"),
        ("market", ABSENT, "field 'market'", "missing"),
        ("market.mu", ABSENT, "market, field 'mu'", "missing"),
        ("market.bandwidth_price_band", [9, 2], "market, field 'bandwidth_price_band'", "[2, 9]"),
        ("market.bandwidth_price_band", [9], "market, field 'bandwidth_price_band'", "two ends"),
        ("format_version", 2, "field 'format_version'", "upgrade edgemarket"),
        ("format_version", "1", "field 'format_version'", "write 1"),
    ],
)
def test_a_wrong_value_is_refused_with_file_row_field_and_fix(tmp_path, place, value, where, fix):
    path = written(tmp_path / "market.json", changed("scenario.json", place, value))
    message = refusal(load_scenario, path)
    assert message.startswith(f"{path}, {where}: ")
    assert fix in message


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (TEXT.replace('"budget": 40', '"budget": 40, "budget": 41'), f"{USER}, field 'budget'"),
        (TEXT.replace('"users"', '"users": [], "users"'), "more than once"),
        (TEXT.replace("bandwidth_price_band", "bandwith_price_band"), "'bandwidth_price_band'"),
        (TEXT.replace("0.35", "0,35"), "line 4, column 25: this is not valid JSON; write numbers"),
        (TEXT.replace("16.38}", "16.38},"), "remove the comma"),
        (TEXT.replace('"mu"', "'mu'"), "double quotes"),
        ("// Monday\n" + TEXT, "remove the comment"),
        (TEXT[:-20], "ends too early"),
        (" \n", "is empty"),
        ("id,budget\n", "`users`"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81\x8d\x90", "not text"),
        ('{"_notes": ' + "[" * 100_000, "limit of 32 deep"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_malformed_file_is_refused_with_its_cause(tmp_path, content, expected):
    assert expected in refusal(load_scenario, written(tmp_path / "market.json", content))


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    assert "absent.json: No such file" in refusal(load_scenario, tmp_path / "absent.json")
    assert "Is a directory" in refusal(load_scenario, tmp_path)


@pytest.mark.parametrize("field", ["address", "budget"])
def test_a_key_pasted_by_mistake_is_not_repeated(tmp_path, field):
    path = written(tmp_path / "a.json", changed("scenario.json", f"users.0.{field}", "5f" * 32))
    assert "5f" * 13 not in refusal(load_scenario, path)


def test_an_extra_field_is_named_and_a_remark_is_not(tmp_path):
    path = written(tmp_path / "a.json", TEXT.replace('"gamma"', '"team": 1, "_why": 2, "gamma"'))
    with pytest.warns(UserWarning, match=r"a\.json, users: ignored the field 'team'\.$"):
        assert_same(load_scenario(path), load_scenario(VERSION_1 / "scenario.json"))


def test_a_user_who_escapes_the_radii_for_want_of_a_position_is_named(tmp_path):
    path = written(tmp_path / "a.json", TEXT.replace(', "latitude": 48.19, "longitude": 16.38', ""))
    with pytest.warns(UserWarning, match="'msu-3'.*no position"):
        load_scenario(path)


def test_a_fault_found_later_is_traced_to_its_spreadsheet_row(tmp_path):
    scenario = written(tmp_path / "a.json", {"market": {"mu": 4, "noise": 1}})
    header = "id,rendering_capacity,bandwidth_capacity,rendering_cost,bandwidth_cost"
    sheets = {
        "stations": written(tmp_path / "s.csv", f"{header}\nbs,1,1,10,5"),
        "users": written(
            tmp_path / "u.csv", "\nid,budget,alpha,beta,signal,interference\n\nz,1,1,9,1,1"
        ),
    }
    with (
        pytest.raises(InputError, match=r"u\.csv, row 4 \(id 'z'\), field 'budget': too much"),
        open_scenario(scenario, **sheets),
    ):
        raise FieldError("users", 0, "budget", "too much")
    with (
        pytest.raises(InputError, match=r"a\.json, market, .*user 'z' .* station 'bs'"),
        open_scenario(scenario, **sheets) as opened,
    ):
        _ = opened.bands


def test_a_file_above_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(source.MAX_BYTES + 1)
    assert "limit of 256 MiB" in refusal(load_scenario, tmp_path / "huge.json")


@pytest.mark.parametrize("table", MAX_ROWS)
def test_too_many_rows_are_refused(tmp_path, table):
    rows = ",".join(["{}"] * (MAX_ROWS[table] + 1))
    path = written(
        tmp_path / "a.json", f'{{"market": {{"mu": 1, "noise": 1}}, "{table}": [{rows}]}}'
    )
    assert f"limit of {MAX_ROWS[table]:,}" in refusal(load_scenario, path)


def test_too_many_values_are_refused_but_marks_inside_text_do_not_count(tmp_path, monkeypatch):
    monkeypatch.setattr(document, "MAX_VALUES", 100)
    text = written(tmp_path / "a.json", changed("scenario.json", "_note", '\\"[{,' * 200))
    assert len(load_scenario(text).users) == 3
    values = written(tmp_path / "b.json", changed("scenario.json", "_note", [0] * 200))
    assert "limit of 100 values" in refusal(load_scenario, values)


def test_too_many_pairs_in_reach_are_refused_though_a_sparse_market_that_size_loads(tmp_path):
    scenario = generate(4100, 5000, reach=5, total_capacity=(1, 1))
    save_scenario(scenario, tmp_path / "a.json")
    assert len(load_scenario(tmp_path / "a.json").users) == 4100
    stations = replace(scenario.stations, radius_km=np.full(5000, 99.0))
    save_scenario(replace(scenario, stations=stations), tmp_path / "a.json")
    assert "about 20,500,000 pairs" in refusal(load_scenario, tmp_path / "a.json")


def test_the_schema_has_the_readers_fields_and_limits():
    Draft202012Validator.check_schema(SCHEMA)
    for layout in (fields.MARKET, fields.STATIONS, fields.USERS):
        part = SCHEMA["$defs"][layout.table.removesuffix("s")]
        assert (tuple(part["required"]), tuple(part["properties"])) == (
            layout.required,
            layout.fields,
        )
    assert {table: SCHEMA["properties"][table]["maxItems"] for table in MAX_ROWS} == MAX_ROWS


PLACES = [
    *("format_version", "market", "stations", "users"),
    *(f"market.{field}" for field in fields.MARKET.fields),
    *(f"stations.0.{field}" for field in fields.STATIONS.fields),
    *(f"users.1.{field}" for field in fields.USERS.fields if field != "address"),
    "users.0.address",
]
VALUES = [ABSENT, None, True, 0, -1, 0.5, 1, 91, 181, 1e-31, 10**31, "", "x", {}, []]
LISTS = [[1, 2], [0, 2], [-1, 2], [None, 2], ["1", 2], [[1], 2]]


def is_accepted(path):
    try:
        with warnings.catch_warnings(action="ignore"):
            return load_scenario(path) is not None
    except InputError:
        return False


@pytest.mark.parametrize("place", PLACES)
def test_the_schema_and_the_reader_accept_the_same_files(tmp_path, place):
    for value in VALUES + LISTS:
        content = changed("scenario.json", place, value)
        valid = Draft202012Validator(SCHEMA).is_valid(content)
        assert is_accepted(written(tmp_path / "a.json", content)) == valid, value


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=4))
def test_a_damaged_file_is_refused_unless_it_is_still_json(tmp_path_factory, at, cut, noise):
    content = TEXT[:at].encode() + noise + TEXT[at + cut :].encode()
    if is_accepted(written(tmp_path_factory.getbasetemp() / "damaged.json", content)):
        assert "users" in json.loads(content.decode("latin-1").rstrip("\x1a"))
