"""What the first release stored and offered. Never regenerate these fixtures."""

import json
import shutil
import subprocess
import sys
from contextlib import closing
from hashlib import sha256
from pathlib import Path

from edgemarket import audit, check, load_result, load_scenario
from edgemarket.client.demo import development_node
from edgemarket.contract.single_round.version import EDGE_MARKET
from edgemarket.devchain.storage import Folder
from tests.nodes import anvil

STORED = Path(__file__).with_name("released-1")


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


def test_the_abi_of_the_first_contract_is_the_released_one():
    digest = sha256(json.dumps(EDGE_MARKET.abi.entries, sort_keys=True).encode()).hexdigest()
    assert digest == "03cb49f6b432a78b7eddd0fbe2b5254e278f7120e37d91c1b3caa4982b8c7bac"
