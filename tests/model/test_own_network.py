"""Generating a market from a site list, and tables as DataFrames."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from edgemarket import (
    InputError,
    OperationError,
    Result,
    Scenario,
    Stations,
    Users,
    best_responses,
    check,
    generate,
    load_scenario,
    load_sites,
    save_scenario,
    solve,
    utility,
)
from edgemarket.files.scenario import scenario_text
from edgemarket.reports.site_list import provenance

SITES = Path(__file__).parents[1] / "files" / "sites"
CITY = np.random.default_rng(0).normal((50, 10), 0.025, (1500, 2))
STRAYS = [(41.2, -3.1), (59.7, 24.4), (0, 0)]


def listed(table="stations", **columns):
    return load_sites(pd.DataFrame(columns), table)


@pytest.mark.parametrize("name", ["cells.csv", "towers.geojson"])
def test_a_list_of_a_real_kind_gives_a_market_that_serves_most(name):
    assert solve(generate(station_positions=load_sites(SITES / name)), "gsrap").served > 80


def test_given_values_are_kept_and_options_fill_only_the_gaps():
    sites = listed(
        name=["A", "A", None],
        lat=[50, 50.01, 50.02],
        lon=[10, 10, 10],
        radius_m=[500, None, 700],
        rendering_capacity=[3, None, 0],
        rendering_cost=[10, 12, None],
    )
    scenario = generate(station_positions=sites, radius_km=2, rendering_capacity=8)
    stations = scenario.stations

    assert stations.ids == ("A", "A-2", "bs-3")
    assert stations.radius_km.tolist() == [0.5, 2, 0.7]
    assert stations.rendering_capacity.tolist() == [3, 8, 0]
    assert stations.rendering_cost[:2].tolist() == [10, 12]
    assert scenario.market.rendering_cost_per_km == 0
    assert provenance(sites, scenario, ["radius_km", "rendering_capacity"])[1:] == [
        "Set from the options: radius_km for 1 of them, rendering_capacity for 1 of them.",
        "Drawn at random: bandwidth_capacity, rendering_cost for 1 of them, bandwidth_cost.",
    ]


def test_strays_are_reported_and_the_users_are_all_served_without_them():
    with pytest.warns(UserWarning, match="3 of the 1,503 stations are strays"):
        scenario = generate(station_positions=np.vstack([CITY, STRAYS]))
    assert abs(scenario.users.latitude - 50).max() < 0.2
    assert solve(scenario, "gsrap").served == 100


def test_one_absurd_range_neither_scatters_the_users_nor_forces_prices_up():
    sites = listed(lat=CITY[:50, 0], lon=CITY[:50, 1], radius_m=[90_000] + [400] * 49)
    scenario = generate(station_positions=sites)
    assert abs(scenario.users.latitude - 50).max() < 0.1
    assert scenario.bands.rendering[0] < 25
    assert scenario.bands.bandwidth[0] < 25


def test_a_second_town_is_no_stray_and_has_users():
    with warnings.catch_warnings(action="error"):
        scenario = generate(station_positions=np.vstack([CITY, CITY[:300] + 5]))
    assert 5 < (scenario.users.latitude > 54).sum() < 35


@pytest.mark.parametrize("spread", [0.1, 1, 30])
def test_a_market_is_usable_at_any_scale_and_across_the_180th_meridian(spread):
    sites = (CITY[:60] - (50, 10)) * spread + (-17, 180)
    sites[:, 1] = (sites[:, 1] + 180) % 360 - 180
    with warnings.catch_warnings(action="error"):
        assert solve(generate(40, station_positions=sites), "gsrap").served >= 36


def test_an_area_selects_stations_and_holds_the_users():
    scenario = generate(station_positions=CITY, area=(50, 10, 50.01, 10.02))
    inside = ((CITY >= (50, 10)) & (CITY <= (50.01, 10.02))).all(axis=1)
    assert scenario.stations.latitude.tolist() == CITY[inside, 0].tolist()
    homes = np.column_stack([scenario.users.latitude, scenario.users.longitude])
    assert ((homes >= (50, 10)) & (homes <= (50.01, 10.02))).all()
    with pytest.raises(
        InputError, match=r"none of the 1,500 .* such as 49\.95 9\.95 50\.05 10\.05"
    ):
        generate(station_positions=CITY, area=(10, 50, 11, 51))


def test_a_list_above_the_limit_needs_an_area():
    country = np.random.default_rng(0).uniform((45, 5), (55, 15), (12_000, 2))
    with pytest.raises(InputError, match=r"above the limit of 10,000\. Give `area`"):
        generate(station_positions=country)
    assert len(generate(station_positions=country, area=(50, 10, 51, 11)).stations) < 200


def test_a_ratio_that_leaves_no_room_for_one_purchase_is_raised_with_a_warning():
    with pytest.warns(UserWarning, match="room for one"):
        assert solve(generate(station_positions=CITY, capacity_ratio=0.5), "gsrap").served > 90


def test_drawn_powers_suit_those_that_a_list_gives():
    homes = listed(
        "users", lat=[1, 1], lon=[2, 2.001], signal_dbm=[-80, None], **{"Budget (EUR)": [7, 9]}
    )
    scenario = generate(user_positions=homes, stations=2, fading=True)
    users = scenario.users
    assert (users.signal[0], users.budget.tolist(), scenario.market.currency) == (
        1e-8,
        [7, 9],
        "EUR",
    )
    assert 4 < users.signal[0] / users.interference[0] < 6
    assert 0.3 < scenario.market.noise / users.interference[0] < 0.4
    assert 0 < users.signal[1] < 1e-6


def test_powers_in_dbm_are_drawn_evenly_in_dbm_and_a_mix_is_noticed():
    signal = generate(2000, 1, signal=("-100 dBm", "-60 dBm"), noise="-107 dBm").users.signal
    assert np.quantile(10 * np.log10(signal), [0, 0.5, 1]) == pytest.approx([-100, -80, -60], abs=1)
    with pytest.warns(UserWarning, match="60 dB apart"):
        generate(signal=(4, 6), noise="-107 dBm")


def test_prices_of_cents_and_free_resources_get_usable_bands():
    cents = {"alpha": (0.03, 0.05), "beta": (0.01, 0.02), "budget": (0.1, 0.2)}
    scenario = generate(20, 2, rendering_cost=0, bandwidth_cost=0.005, irrational_share=0, **cents)
    assert solve(scenario, "gsrap").served >= 18


def test_utility_is_the_papers_and_is_highest_at_the_best_response():
    scenario = generate(20, irrational_share=0)
    users, best = scenario.users, best_responses(scenario, (41, 23))
    expected = users.alpha * np.log(1 + 4 * 0.2) - 41 * 0.2 - 23 * 0.5
    expected += users.beta * users.signal * 0.5 / (0.35 * 0.5 + users.interference)
    assert utility(scenario, (41, 23), 0.2, 0.5) == pytest.approx(expected)
    assert (utility(scenario, (41, 23)) > utility(scenario, (41, 23), 0.9 * best.rendering)).all()


@pytest.mark.parametrize("options", [{}, {"reach": 2}])
def test_tables_and_results_go_to_pandas_and_back(tmp_path, options):
    scenario = generate(12, 3, capacity_ratio=0.3, currency="EUR", **options)
    users, stations = scenario.users.to_frame().set_index("id"), scenario.stations.to_frame()
    back = Scenario(scenario.market, Stations.from_frame(stations), Users.from_frame(users))
    save_scenario(scenario, tmp_path / "m.json")
    read = load_scenario(tmp_path / "m.json", users=users, stations=stations.convert_dtypes())
    assert scenario_text(back) == scenario_text(read) == scenario_text(scenario)

    result = solve(scenario, "gsrap")
    again = Result.from_frame(result.to_frame(scenario)[::-1], scenario)
    assert again.to_dict()["allocations"] == result.to_dict()["allocations"]
    assert (again.profit, check(scenario, again)) == (result.profit, [])


def test_a_frame_with_a_unit_in_a_name_is_not_read_without_it():
    frame = generate(reach=2).stations.to_frame().rename(columns={"radius_km": "radius_m"})
    with pytest.raises(InputError, match="'radius_m' instead of 'radius_km'"):
        Stations.from_frame(frame)


def test_without_pandas_the_error_names_the_fix(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(OperationError, match="pip install pandas"):
        generate(2).users.to_frame()


def test_a_notebook_shows_names_as_text_and_only_the_first_rows():
    scenario = generate(30, 1, currency="<i>")
    scenario = replace(scenario, stations=replace(scenario.stations, ids=["<script>"]))
    for shown in (scenario._repr_html_(), solve(scenario, "gsrap")._repr_html_()):
        assert "&lt;script&gt;" in shown
        assert not any(part in shown for part in ("<script>", "<i>", "msu-11"))
