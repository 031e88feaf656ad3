import csv
import json
from dataclasses import replace
from decimal import Decimal

import pytest
from click.testing import CliRunner

from edgemarket import save_scenario
from edgemarket.cli.main import main
from edgemarket.devchain.server import serving
from tests.audit.world import overcharge, settled_world
from tests.nodes import faulty_proxy


@pytest.fixture(scope="module")
def world():
    return settled_world()


@pytest.fixture(scope="module")
def url(world):
    with serving(world.transport.__self__, 0) as url:
        yield url


@pytest.fixture
def run(world, url):
    def run(*options, rpc=url):
        place = {"EDGEMARKET_RPC": rpc, "EDGEMARKET_CONTRACT": world.market.address}
        arguments = ["audit", *map(str, options)]
        return CliRunner().invoke(main, arguments, env=place, catch_exceptions=False)

    return run


def test_json_is_one_document_with_addresses_and_exact_money(run, world):
    result = run("--json")
    document = json.loads(result.stdout)
    (one,) = document["rounds"]
    assert (result.exit_code, document["verdict"]) == (0, "passed")
    assert (one["round"], one["status"], one["findings"]) == (1, "finalised", [])
    assert one["prices"] == pytest.approx(world.result.prices._asdict())
    for row, solved in zip(one["allocations"], world.result.to_dict()["allocations"], strict=True):
        stored = world.market.account(row["user"])
        assert row["user"].lower() == solved["user"]
        assert row["station"] == (stored.station or None)
        assert Decimal(row["payment_exact"]) * 10**18 == stored.payment
        for field in ("rendering", "bandwidth", "payment"):
            assert row[field] == pytest.approx(solved[field], abs=1e-5)


def test_the_summary_gives_the_verdict_the_checks_and_the_prices(run, world):
    lines = run().stdout.splitlines()
    assert lines[0] == "Audit passed"
    assert "passed   No station is overfilled." in lines
    assert any(f"rendering {world.result.prices.rendering:.2f}" in line for line in lines)


def test_a_failed_audit_exits_1_names_the_user_and_still_writes_its_page(run, world, url, tmp_path):
    victim = world.users[1].address

    def lie(exchange):
        if exchange.method != "eth_getLogs":
            return None
        logs = json.loads(exchange.forward()[1])["result"]
        overcharge(victim)(logs)
        return exchange.answer(logs)

    with faulty_proxy(url, lie) as proxy:
        result = run("--html", tmp_path / "report.html", rpc=f"{proxy}/secret-api-key")
    page = (tmp_path / "report.html").read_text()
    assert (result.exit_code, result.stdout.splitlines()[0]) == (1, "Audit failed")
    assert f"Fault at {victim}" in result.stdout
    assert "<h1>Audit failed</h1>" in page
    assert "secret-api-key" not in page + result.output


def test_a_node_that_serves_few_blocks_of_logs_at_a_time_gives_the_same_audit(run, url):
    def limit(exchange):
        if exchange.method != "eth_getLogs":
            return None
        first, last = (int(exchange.params[0][end], 16) for end in ("fromBlock", "toBlock"))
        return exchange.refuse("range too wide") if last - first > 2 else None

    with faulty_proxy(url, limit) as proxy:
        paged = json.loads(run("--json", rpc=proxy).stdout)
    assert paged["rounds"] == json.loads(run("--json").stdout)["rounds"]


def test_the_csv_holds_exact_payments_and_names_that_are_no_formulas(run, world, tmp_path):
    names = ["=1+1", "@SUM(A1)", "-2", "\x1b[31mred", 'a,"b"\nc', "Zoë", "g", "h"]
    scenario = replace(world.scenario, users=replace(world.scenario.users, ids=names))
    save_scenario(scenario, tmp_path / "market.json")
    result = run("--scenario", tmp_path / "market.json", "--csv", tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (result.exit_code, "Upper bound" in result.stdout) == (0, True)
    shown = ["'=1+1", "'@SUM(A1)", "'-2", r"\x1b[31mred", r'a,"b"\nc', "Zoë", "g"]
    assert [row["name"] for row in rows] == shown
    assert sum(Decimal(row["payment"]) for row in rows) * 10**18 == world.market.round(1).revenue
    assert [row["station_name"] for row in rows] == [
        f"bs-{station}" if station >= 0 else "" for station in world.result.assignment
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--round", "2"], "no round 2"),
        (["--contract", "0x" + "12" * 20], "There is no market"),
        (["--contract", "market"], "not an address"),
        (["--scenario", "absent.json"], "absent.json"),
        (["--users", "users.csv"], "add --scenario"),
        (["--scenario", "market.json", "--csv", "./market.json"], "would overwrite an input"),
    ],
)
def test_bad_input_exits_2_with_its_cause(run, options, words):
    result = run(*options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_a_report_that_cannot_be_written_does_not_hide_the_verdict(run, tmp_path):
    (tmp_path / "file").touch()
    result = run("--html", tmp_path / "file" / "report.html")
    assert (result.exit_code, result.stdout.splitlines()[0]) == (2, "Audit passed")
    assert "Cannot write" in result.stderr
