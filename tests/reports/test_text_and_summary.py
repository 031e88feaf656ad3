import csv
from dataclasses import replace

import numpy as np
import pytest

from edgemarket import Market, Scenario, Stations, Users, generate, solve
from edgemarket.cli.output import show
from edgemarket.reports.summary import summary
from edgemarket.reports.text import printable, write_csv


def test_invisible_characters_are_spelled_out_and_letters_are_kept():
    assert printable("Zoë 基\x1b[2J\u202e\n") == "Zoë 基\\x1b[2J\\u202e\\n"


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\uff1d1"])
def test_no_text_in_a_csv_starts_a_formula_and_numbers_stay_numbers(tmp_path, name):
    write_csv(tmp_path / "a.csv", ["id", "profit", "station"], [(name, -1.5, None)])
    _, (text, *rest) = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert text[0] in "'\\"
    assert text.endswith(name.strip())
    assert rest == ["-1.5", ""]


def test_a_spreadsheet_that_splits_at_semicolons_finds_no_formula_either(tmp_path):
    write_csv(tmp_path / "a.csv", ["round", "id"], [(1, "a;=1+1")])
    _, cells = csv.reader((tmp_path / "a.csv").read_text().splitlines(), delimiter=";")
    assert not any(cell.startswith("=") for cell in cells)


def shown(capsys, scenario, assignment, **changes):
    result = replace(solve(scenario, lambda _: ((41, 23), assignment)), **changes)
    show(summary(scenario, result))
    return result, capsys.readouterr().out


def test_the_summary_gives_the_figures_and_keeps_names_as_text(capsys):
    scenario = generate(3, 2, capacity_ratio=9)
    stations = replace(scenario.stations, ids=["[red]:smile:", "\x1b[2J"])
    result, text = shown(
        capsys, replace(scenario, stations=stations), [0, 0, -1], upper_bound=200, notes=["[b]x"]
    )
    load = f"{result.bandwidth.sum():.2f} / {stations.bandwidth_capacity[0]:.2f}"
    gap = f"{1 - result.profit / 200:.3%}"
    for part in ("41.00", "23.00", f"{result.profit:.2f}", gap, "2 of 3", load):
        assert part in text
    for part in ("[red]:smile:", "\\x1b[2J", "Note: [b]x"):
        assert part in text


def test_the_summary_of_a_thousand_stations_fits_a_screen_and_starts_with_the_fullest(capsys):
    scenario = generate(5, 1000, total_capacity=(1e4, 1e4))
    _, text = shown(capsys, scenario, np.array([777, -1, -1, -1, -1]))
    lines = text.splitlines()
    assert len(lines) <= 24
    assert next(line for line in lines if line.startswith("bs-")).startswith("bs-778 ")
    assert "All 1,000" in text


def test_the_summary_says_why_each_user_is_not_served(capsys):
    # At the prices 41 and 23, a user with gamma 1 buys budget / 41 of rendering.
    users = Users(
        ["served", "far", "cold", "huge", "dear", "late", "small"],
        budget=[41, 41, 41, 410, 4, 41, 4],
        alpha=[1] * 7,
        beta=[1] * 7,
        signal=[1] * 7,
        interference=[1] * 7,
        gamma=[1, 1, np.nan, 1, 1, 1, 1],
        rendering_costs=[None, [np.nan], None, None, [50], None, None],
    )
    scenario = Scenario(
        Market(4, 1, (1, 99), (1, 99)), Stations(["a"], [1.5], [1], [5], [5]), users
    )

    result, text = shown(capsys, scenario, [0] + [-1] * 6)

    reasons = ["out of reach", "priced out", "too large", "unprofitable", "no room", "passed over"]
    assert result.to_frame(scenario)["reason"].tolist()[1:] == reasons
    assert (
        "1 out of reach, 1 priced out, 1 too large for any station, 1 unprofitable, 1 with no room "
        "left, 1 passed over No station covers them."
    ) in " ".join(text.split())
