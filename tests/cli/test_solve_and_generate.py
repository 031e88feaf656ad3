import csv
import json
import os
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from edgemarket import check, generate, load_result, load_scenario, save_scenario, solve
from edgemarket.cli import output
from edgemarket.cli.main import main
from edgemarket.files.scenario import scenario_text
from edgemarket.model.families import family_market
from edgemarket.solvers import gsrap
from edgemarket.solvers.run import COMPILING, Progress
from tests.markets import reference_market

SOLVE = "solve market.json --solver gsrap"


def run(line, **options):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False, **options)


@pytest.fixture(autouse=True)
def market(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = generate(12, 3, capacity_ratio=0.6)
    save_scenario(scenario, "market.json")
    return scenario


def test_solve_prints_and_saves_one_valid_document(market, tmp_path):
    done = run(f"{SOLVE} --seed 3 --json --out result.json")
    assert done.stdout == (tmp_path / "result.json").read_text()
    result = load_result("result.json", market)
    assert (result.solver, result.seed, check(market, result)) == ("gsrap", 3, [])
    assert f"{result.profit:,.2f}" in run(f"{SOLVE} --seed 3").stdout


def test_solve_takes_a_scenario_from_a_pipe_and_users_from_a_sheet(tmp_path):
    (tmp_path / "u.csv").write_text(
        "id;budget;alpha;beta;signal;interference;team\nz;6,5;32;12;5;1;x"
    )
    done = run("solve - --solver gsrap --users u.csv --json", input=run("generate").stdout)
    assert json.loads(done.stdout)["allocations"][0]["payment"] == pytest.approx(6.5)
    assert "Warning: u.csv: ignored the column 'team'.\n" in done.stderr


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("solve absent.json", "Cannot read absent.json"),
        (f"{SOLVE} --time-limit nan", "--time-limit"),
        (f"{SOLVE} --out ./market.json", "overwrite an input"),
        (f"{SOLVE} --html market.json", "overwrite an input"),
        (f"{SOLVE} --html a --out a", "named twice"),
        ("compare market.json --out market.json", "overwrite an input"),
        ("compare market.json --plot a.txt", ".png"),
        ("generate --station-positions market.json --out market.json", "overwrite an input"),
        ("generate --family starved --reach 3", "drop --reach"),
        ("generate --noise -95", "write -95dBm"),
        ("generate --area 9 1 1 9", "--area is not a region"),
        ("generate --alpha 9 1 --out market.json", "reversed"),
        ("generate --rendering-price-band 9 1", "reversed"),
    ],
)
def test_bad_input_exits_2_and_changes_no_file(market, tmp_path, line, expected):
    done = run(line)
    assert (done.exit_code, done.stdout) == (2, "")
    assert expected in done.stderr
    assert (tmp_path / "market.json").read_text() == scenario_text(market)


def test_an_answer_that_cannot_be_saved_is_still_shown():
    done = run(f"{SOLVE} --out market.json/result.json")
    assert done.exit_code == 2
    assert "Profit" in done.stdout
    assert "Cannot write" in done.stderr


@pytest.mark.parametrize(("presses", "exit_code"), [(1, 0), (2, 1)])
def test_ctrl_c_gives_the_best_answer_so_far_and_a_second_aborts(monkeypatch, presses, exit_code):
    search, handler = gsrap.search, signal.getsignal(signal.SIGINT)

    def interrupted(scenario, solving):
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        assert solving.stopped()
        return search(scenario, solving)

    monkeypatch.setattr(gsrap, "search", interrupted)
    done = run(SOLVE)
    assert (done.exit_code, "Profit" in done.stdout) == (exit_code, exit_code == 0)
    assert signal.getsignal(signal.SIGINT) is handler


def test_solve_imports_no_web3_and_a_closed_pipe_gives_no_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-X", "importtime", "-m", "edgemarket", *SOLVE.split()]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert "edgemarket.reports.summary" in done.stderr
    assert "web3" not in done.stderr
    assert {line for line in done.stderr.splitlines() if not line.startswith("import")} <= {
        COMPILING
    }


def test_progress_off_a_terminal_is_occasional_but_always_announces_compiling(capsys, monkeypatch):
    monkeypatch.setattr(output, "_SECONDS_BETWEEN_LINES", 1e9)
    with output.progress_display() as report:
        report(Progress("Starting"))
        report(Progress(COMPILING))
        monkeypatch.setattr(output, "_SECONDS_BETWEEN_LINES", 0)
        report(Progress("Packing", 99, 100))
    assert capsys.readouterr() == (
        "",
        f"{COMPILING}\nPacking: profit 99.00, bound 100.00, gap 1.000%\n",
    )


def test_generate_passes_its_options_to_the_function():
    done = run(
        "generate --users 20 --stations 4 --seed 5 --capacity-ratio 1 --capacity-ratio 2 "
        "--budget 5 9 --irrational-share 0 --fading --reach 2 --bandwidth-price-band 3 4"
    )
    options = {"irrational_share": 0, "fading": True, "reach": 2, "bandwidth_price_band": (3, 4)}
    expected = generate(20, 4, seed=5, capacity_ratio=(1, 2), budget=(5, 9), **options)
    assert done.stdout == scenario_text(expected)


def test_generate_takes_names_and_positions_from_a_sheet(tmp_path):
    (tmp_path / "sites.csv").write_text("SITE_ID,NAME,LONGITUDE,LATITUDE\n7,x,16,48\n9,y,17,49\n")
    assert "Warning" not in run("generate --station-positions sites.csv --out city.json").stderr
    stations = load_scenario("city.json").stations
    assert (stations.ids, stations.latitude.tolist()) == (("7", "9"), [48, 49])
    assert "2 positions" in run("generate --station-positions sites.csv --stations 3").stderr


def test_generate_reads_site_and_user_lists_in_the_form_of_the_eua_data_set(tmp_path):
    city = reference_market("city")
    sites = zip(city.stations.latitude, city.stations.longitude, strict=True)
    homes = zip(city.users.latitude, city.users.longitude, strict=True)
    (tmp_path / "sites.csv").write_text(
        "SITE_ID,LATITUDE,LONGITUDE,NAME,STATE,POSTCODE,SITE_PRECISION\n"
        + "".join(f"{j},{lat},{lon},Mast {j},VIC,,Unknown\n" for j, (lat, lon) in enumerate(sites))
    )
    (tmp_path / "homes.csv").write_text(
        "Latitude,Longitude\n" + "".join(f"{lat},{lon}\n" for lat, lon in homes)
    )
    run(
        "generate --station-positions sites.csv --user-positions homes.csv --radius-km 0.25 "
        "--fading --out city.json"
    )
    read = load_scenario("city.json")
    assert (len(read.users), len(read.stations)) == (816, 125)
    assert read.reach.start.tolist() == city.reach.start.tolist()
    assert read.reach.station.tolist() == city.reach.station.tolist()


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("solve scarce.json --solver gsrap --serve-all", "drop --serve-all."),
        ("solve users.csv", "goes with --users or --stations."),
        ("generate --users 20000 --stations 1000", "set --reach to"),
        ("generate --reach 2 --radius-km 1", "--reach or --radius-km, not both"),
    ],
)
def test_a_message_names_the_flag_where_python_names_the_keyword(tmp_path, line, flag):
    save_scenario(generate(12, 3, capacity_ratio=0.01), "scarce.json")
    (tmp_path / "users.csv").write_text("id,budget\n")
    assert flag in run(line).stderr


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_solve_writes_csv_and_a_page_with_the_scenarios_units(tmp_path):
    units = "--rendering-unit TFLOPS --bandwidth-unit MHz --currency EUR"
    run(f"generate --users 12 --stations 2 --capacity-ratio 0.2 {units} --out named.json")
    done = run("solve named.json --solver gsrap --time-limit 30m --out r.CSV --html r.html")
    result, rows = solve(load_scenario("named.json"), "gsrap"), rows_of(tmp_path / "r.CSV")

    assert [float(row["payment"]) for row in rows] == result.payment.tolist()
    assert sum(float(row["profit"]) for row in rows) == pytest.approx(result.profit)
    assert all(bool(row["station"]) != bool(row["reason"]) for row in rows)
    assert (rows[0]["rendering_unit"], rows[0]["currency"]) == ("TFLOPS", "EUR")
    for part in ("EUR per TFLOPS", "Bandwidth (MHz)"):
        assert part in done.stdout
    assert "TFLOPS" in (tmp_path / "r.html").read_text()


def test_solve_passes_on_its_effort_and_a_start_with_other_users(market, monkeypatch):
    save_scenario(generate(15, 3, capacity_ratio=0.6), "earlier.json")
    run("solve earlier.json --solver gsrap --out start.json")
    earlier, search, runs = (
        load_result("start.json", load_scenario("earlier.json")),
        gsrap.search,
        [],
    )
    monkeypatch.setattr(gsrap, "search", lambda s, given: runs.append(given) or search(s, given))

    run(f"{SOLVE} --effort quick --start start.json")

    assert (runs[0].effort, runs[0].start.prices) == ("quick", earlier.prices)
    assert runs[0].start.stations.tolist() == earlier.assignment[:12].tolist()


def test_generate_draws_a_family():
    done = run("generate --family two-class --users 9 --stations 2 --seed 4")
    assert done.stdout == scenario_text(family_market("two-class", 9, 2, 4))


def test_compare_gives_each_run_as_solve_does(market, tmp_path):
    line = "compare market.json --solver gsrap --solver igs --seeds 2"
    document = json.loads(run(f"{line} --json --out runs.csv --plot runs.svg").stdout)

    profits = [
        solve(market, name, seed=seed).profit for seed in (0, 1) for name in ("gsrap", "igs")
    ]
    assert [each["profit"] for each in document["runs"]] == profits
    assert [float(row["profit"]) for row in rows_of(tmp_path / "runs.csv")] == profits
    mean = (profits[1] + profits[3]) / 2
    assert document["solvers"][1]["mean_profit"] == pytest.approx(mean)
    assert f"{mean:,.2f}" in run(line).stdout
    assert "GSRAP" in (tmp_path / "runs.svg").read_text()


def test_compare_reports_a_solver_that_cannot_serve_all():
    save_scenario(generate(12, 3, capacity_ratio=0.01), "scarce.json")
    done = run("compare scarce.json --solver gsrap --seeds 2 --serve-all --plot a.png")
    assert (done.exit_code, "not counted: 2 in all" in done.stdout) == (0, True)
