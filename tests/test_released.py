"""What each release stored and offered. Never regenerate these fixtures."""

import json
import shutil
import subprocess
import sys
from contextlib import closing
from hashlib import sha256
from pathlib import Path

import pytest

from edgemarket import audit, check, load_result, load_scenario
from edgemarket.client.demo import development_node
from edgemarket.contract.single_round.version import EDGE_MARKET
from edgemarket.contract.standing.version import STANDING_MARKET
from edgemarket.devchain.storage import Folder
from edgemarket.files.signed_bids import read_signed_bids
from tests.nodes import anvil
from tests.stage import address, invoke

STORED = Path(__file__).with_name("released-1")
STANDING = Path(__file__).with_name("released-2")


def test_a_stored_deployment_passes_every_check_against_its_scenario_and_result(tmp_path):
    scenario = load_scenario(STORED / "scenario.json")
    result = load_result(STORED / "result.json", scenario)
    contract = json.loads((STORED / "result.json").read_text())["ledger"]["contract"]

    with closing(Folder(shutil.copytree(STORED / "chain", tmp_path / "chain"))) as folder:
        report = audit(development_node(None, folder), contract, scenario=scenario)

    assert set(report.to_dict()["checks"].values()) == {"passed"}
    assert report.rounds[0].matrix().tolist() == result.matrix().tolist()
    assert check(scenario, result) == []


def test_a_program_written_for_the_first_release_sees_all_that_it_saw_then(tmp_path):
    with anvil() as url:
        command = [sys.executable, STORED / "script.py", url]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (
        set(json.loads((STORED / "surface.json").read_text())) - set(json.loads(done.stdout))
        == set()
    )


@pytest.mark.parametrize(
    ("version", "digest"),
    [
        (EDGE_MARKET, "03cb49f6b432a78b7eddd0fbe2b5254e278f7120e37d91c1b3caa4982b8c7bac"),
        (STANDING_MARKET, "3698ce94b53f28c9dc3145a9411f086c92e52de371a6a79a53c603006945d5d9"),
    ],
)
def test_each_contracts_abi_is_the_released_one(version, digest):
    assert sha256(json.dumps(version.abi.entries, sort_keys=True).encode()).hexdigest() == digest


def test_a_stored_standing_market_passes_every_check_with_its_listing_and_input_hashes(tmp_path):
    scenarios = {number: load_scenario(STANDING / f"round-{number}.json") for number in (1, 2, 3)}
    result = json.loads((STANDING / "result.json").read_text())

    with closing(Folder(shutil.copytree(STANDING / "chain", tmp_path / "chain"))) as folder:
        node, contract = development_node(None, folder), result["ledger"]["contract"]
        report, plain = audit(node, contract, scenario=scenarios), audit(node, contract, round=3)

    assert set(report.checks.values()) == {"passed"}
    assert [each.status for each in report.rounds[:3]] == ["finalised"] * 3
    assert plain.rounds[0].prices._asdict() == result["prices"]
    assert [station.name for station in plain.rounds[0].stations] == ["bs-1", "bs-2", "bs-3"]
    assert plain.rendering_unit == "TFLOPS"


def test_stored_signed_messages_keep_their_signer_and_their_form():
    path = STANDING / "messages.jsonl"
    messages = [message for _, message in read_signed_bids(str(path))]
    assert [message.kind for message in messages] == ["SignedBid", "Cancellation", "Withdrawal"]
    assert all(message.is_signed_by_key() for message in messages)
    written = [json.dumps(message.to_dict()).lower() for message in messages]
    assert written == path.read_text().lower().splitlines()


def test_a_stored_status_of_a_standing_market_serves_to_sign_a_bid_offline(tmp_path):
    status, out = STANDING / "status.json", tmp_path / "bid.json"
    bid = ("--budget", 10, "--gamma", 0.5, "--station", "east")
    invoke("bid", *bid, "--offline", status, "--sign", out, account="2")
    signed = json.loads(out.read_text())["message"]
    assert signed["terms"] == json.loads(status.read_text())["round"]["terms_hash"]
    assert signed["bidder"].lower() == address(2).lower()
    assert (int(signed["nonce"]), [*map(int, signed["stations"])]) == (65536, [3])
