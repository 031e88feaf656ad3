import csv
import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgemarket import load_scenario
from edgemarket.files import grid, workbook
from edgemarket.files.numerals import NumeralError, Numerals
from edgemarket.model.limits import MAX_ROWS
from tests.files.samples import VERSION_1, refusal, written

pytestmark = pytest.mark.filterwarnings("error")

HEADER = ["id", "budget", "alpha", "beta", "signal", "interference", "gamma"]
ROWS = [["Zoë", 1265.5, 32.125, 12, 5.1e-13, 9.5e-14, None], ["007", 70, 31, 11.5, 4, 1, 0.25]]
CLEAN = "\n".join(",".join(str(cell or "") for cell in row) for row in [HEADER, *ROWS]) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
MARKET = (
    '{"market": {"mu": 4, "noise": 0.35}, "stations": ['
    '{"id": "a", "rendering_capacity": 1, "bandwidth_capacity": 1, "rendering_cost": 1, '
    '"bandwidth_cost": 1}, {"id": "b", "rendering_capacity": 1, "bandwidth_capacity": 1, '
    '"rendering_cost": 1, "bandwidth_cost": 1}]}'
)


@pytest.fixture
def load(tmp_path):
    market = written(tmp_path / "market.json", MARKET)
    return lambda content: load_scenario(market, users=written(tmp_path / "u.csv", content)).users


def assert_as_typed(users):
    assert users.ids == ("Zoë", "007")
    columns = np.column_stack([getattr(users, field) for field in HEADER[1:]])
    np.testing.assert_equal(columns, np.array([row[1:] for row in ROWS], dtype=float))


def delimited(rows, **options):
    text = io.StringIO()
    csv.writer(text, **options).writerows(rows)
    return text.getvalue()


def with_column(name, *cells, **options):
    rows = zip([HEADER, *ROWS], [name, *cells], strict=True)
    return delimited([[*row, cell] for row, cell in rows], **options)


def xlsx(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def edited(data, pattern, replacement):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    assert result.getvalue().count(replacement) > 0
    return result.getvalue()


TABLE = [HEADER, *ROWS]
FORMULAS = xlsx(a=[HEADER, [*ROWS[0][:-1], '=""'], [*ROWS[1][:-1], "=1/4"]])
SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked UTF-16": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": GERMAN,
    "semicolons and decimal points": CLEAN.replace(",", ";"),
    "a separator line": "sep=;\n" + GERMAN,
    "quoted decimal commas": delimited(csv.reader(GERMAN.splitlines(), delimiter=";")),
    "grouped digits": GERMAN.replace("1265", "1.265"),
    "digits grouped by spaces": GERMAN.replace("1265", "1\u202f265"),
    "a percentage": CLEAN.replace("0.25", "25%"),
    "upper case": CLEAN.replace(",".join(HEADER), ",".join(HEADER).upper()).replace("e-", "E-"),
    "spaces": CLEAN.replace(",", " , "),
    "another order": delimited(row[::-1] for row in TABLE),
    "a title": 'Budget, 27" screens; week 3\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,,\n\n"),
    "empty columns": delimited(["", *row, "", ""] for row in TABLE),
    "a comma after each row": CLEAN.replace("\n", ",\n").replace("gamma,", "gamma"),
    "a short row": CLEAN.replace(",\n", "\n"),
    "NA for no gamma": CLEAN.replace(",\n", ",NA\n"),
    "a remark": with_column("_gamma before", 1, 2),
    "xlsx": xlsx(a=TABLE),
    "xlsx with a title and margins": xlsx(a=[["Users"], [], *([None, *row] for row in TABLE)]),
    "xlsx with numbers as text": xlsx(a=[[cell and str(cell) for cell in row] for row in TABLE]),
    "xlsx with other sheets": xlsx(notes=[["id"]], hidden=TABLE[:2], data=TABLE),
    "xlsx with a sheet named users": xlsx(old=TABLE[:2], Users=TABLE),
    "xlsx with a wrong size": edited(xlsx(a=TABLE), rb'ref="A1:G3"', b'ref="A1:G2"'),
    "xlsx with calculated formulas": edited(
        edited(FORMULAS, rb"1/4</f><v ?/>|1/4</f><v></v>", b"1/4</f><v>0.25</v>"),
        rb'<c r="G2"',
        b'<c r="G2" t="str"',
    ),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_sheet_reads_the_same_however_it_was_saved(load, form):
    assert_as_typed(load(SAVED_FORMS[form]))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (GERMAN.encode("cp1252"), "read as Windows-1252; if .*Zoë.* looks wrong"),
        (with_column("Notes", 'a "b",\nc', ""), "ignored the column 'Notes'"),
        (with_column("altitude", 1, 2), "ignored the column 'altitude'"),
        (with_column("gama", 1, 1), "ignored the column 'gama'"),
        (with_column("", 1, 2), "ignored the column 'unnamed no. 8'"),
    ],
)
def test_what_is_assumed_or_ignored_is_said(load, content, warning):
    with pytest.warns(UserWarning, match=warning):
        assert_as_typed(load(content))


@pytest.mark.parametrize(
    ("cell", "delimiter"),
    [("[4.5, null]", ","), ("4.5,", ","), ("4.5;", ","), ("4.5 null", "\t"), ("4,5 | ", ";")],
)
def test_a_cost_list_goes_in_one_cell(load, cell, delimiter):
    users = load(with_column("Rendering Costs", cell, "", delimiter=delimiter))
    np.testing.assert_equal(users.rendering_costs, ([4.5, np.nan], None))


WHOLE = "id;budget;alpha;beta;signal;interference\na;{};30;10;5;1\n"
FAULTS = {
    "row 1, field 'gama': there is no such field; rename it to 'gamma'": CLEAN.replace("mm", "m"),
    "field 'Latitdue': there is no such field": with_column("Latitdue", 1, 1),
    "rename it to 'address'": with_column("Wallet", "", ""),
    "all costs in one list": with_column("rendering_costs_1", 1, 1),
    "row 1, field 'budget': this column is missing": CLEAN.replace("budget", "money"),
    "row 1, field 'beta': columns 4 and 8 both": with_column(" Beta", 1, 1),
    "row 5 (id '007'), field 'budget': -70 is": "Title\n\n" + CLEAN.replace(",70", ",-70"),
    "row 3 (id '007'), field 'budget': it is missing": CLEAN.replace(",70", ","),
    "row 3 (id '007'), field 'gamma': NaN is not allowed": CLEAN.replace("0.25", "NaN"),
    "row 3 (id '007'), field 'gamma': inf is not allowed": CLEAN.replace("0.25", "1e999"),
    "'7_0' is not a number": CLEAN.replace(",70", ",7_0"),
    "row 3, field 'id': it is missing": CLEAN.replace("007", ""),
    "'Zoë' is repeated; give each row its own id. It first appears in row 2": CLEAN.replace(
        "007", "Zoë"
    ),
    "row 4, field 'id': 'Total' is ambiguous": CLEAN + "Total,1,1,1,1,1,\n",
    "field 'rendering_costs': it has 3 entries": with_column("rendering_costs", "1 2 3", ""),
    "field 'rendering_costs': in entry 2, 'x'": with_column("rendering_costs", "", "1 x"),
    "row 2: it has 11 cells for 7 columns": CLEAN.replace(".", ",").replace(",\n", ",1\n"),
    "row 4: it has 8 cells for 7 columns": CLEAN + "x,65,5,32,12,5,1,\n",
    "row 5: it has 8 cells for 7 columns": CLEAN + "\nx,1,265.5,32,12,5,1,\n",
    "row 2: a quote is not closed": with_column("_note", "x", "y").replace("x", '"x'),
    "'1.234' is ambiguous": WHOLE.format("1.234"),
    "'1,234' is ambiguous": WHOLE.format("1,234"),
    "other cells have a decimal comma; write 1,2650 or 1265": GERMAN.replace("1265,5", "1.265"),
    "line 3: the encoding is ambiguous": CLEAN.replace("Zo", "Zö").encode().replace(b"07", b"\xe9"),
    "line 3: a NUL byte": CLEAN.replace("007", "0\0"),
    "has no header": CLEAN.partition("\n")[2],
    "is empty": "",
    "is a date": xlsx(a=[HEADER, ["a", datetime.date(2025, 5, 1), 1, 1, 1, 1]]),
    "'True' is not a number": xlsx(a=[HEADER, ["a", True, 1, 1, 1, 1]]),
    "field 'gamma': '=\"\"' is a formula without a value": FORMULAS,
    "sheet 'b', row 3 (id 'x')": xlsx(a=[], b=[[], HEADER, ["x", -1, 1, 1, 1, 1]]),
    "the sheets 'a' and 'b' both hold users": xlsx(a=TABLE, b=TABLE),
    "not a readable .xlsx": xlsx(a=TABLE)[:-200],
    "is not a readable": edited(xlsx(a=TABLE + ROWS * 99), rb"</sheetData>", b"</broken>"),
    "is an .xls": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "limit of 16,384 columns": CLEAN.replace("\n", "," * grid.MAX_COLUMNS + "\n"),
    "limit of 2,097,152 lines": CLEAN + "\n" * grid.MAX_LINES,
}


@pytest.mark.parametrize("expected", FAULTS)
def test_a_wrong_or_ambiguous_sheet_is_refused_with_the_reason(load, tmp_path, expected):
    message = refusal(load, FAULTS[expected])
    assert message.startswith(str(tmp_path / "u.csv"))
    assert expected in message


def test_a_workbook_that_unpacks_too_far_is_refused(load, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_BYTES", 1 << 20)
    data = xlsx(a=[*TABLE, *([str(row) + "x" * 30_000] for row in range(40))])
    assert len(data) < 1 << 16
    assert "unpacks to more than the limit of 1 MiB" in refusal(load, data)


def test_a_sheet_with_too_many_users_is_refused_at_the_first_too_many(load, monkeypatch):
    monkeypatch.setitem(MAX_ROWS, "users", 2)
    assert "row 4: the sheet is above the limit of 2 users" in refusal(load, CLEAN + "x\ny")


def test_sorting_the_stations_under_cost_lists_is_noticed(tmp_path):
    header = "Id,Rendering capacity,BandwidthCapacity,rendering-cost,bandwidth_cost,Radius (km)"
    rows = "\nsouth,1,2,3,4,5,48,16\nnorth,1,2,3,4,,48,16"
    sheet = written(tmp_path / "s.csv", f"{header},LATITUDE,LONGITUDE{rows}")
    with pytest.warns(UserWarning, match="another order"):
        stations = load_scenario(VERSION_1 / "scenario.json", stations=sheet).stations
    np.testing.assert_equal(stations.radius_km, [5, np.nan])


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.integers(-(10**7), 10**7), min_size=1, max_size=3),
    st.sampled_from([1, 10, 1000]),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_a_number_in_any_convention_is_read_rightly_or_called_ambiguous(wholes, scale, marks):
    numbers = [whole / scale for whole in wholes]
    convention = str.maketrans({",": marks[0], ".": marks[1]})
    cells = [f"{number:,}".removesuffix(".0").translate(convention) for number in numbers]
    numerals = Numerals(cells, point_by_default=False)
    try:
        read = numerals.read_plain(cells) or [numerals.read(cell) for cell in cells]
    except NumeralError as error:
        read = "is ambiguous" in str(error)
    assert read in (numbers, True)
