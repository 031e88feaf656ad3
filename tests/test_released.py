"""What `demo --out` stored at format version 1. Never regenerate it: users hold the like."""

import json
import shutil
from contextlib import closing
from pathlib import Path

from edgemarket import check, load_result, load_scenario
from edgemarket.audit.auditor import audit_ledger
from edgemarket.client.demo import development_node
from edgemarket.contract.binding import Ledger
from edgemarket.devchain.storage import Folder

STORED = Path(__file__).with_name("released-1")


def test_a_stored_deployment_passes_every_check_against_its_scenario_and_result(tmp_path):
    scenario = load_scenario(STORED / "scenario.json")
    result = load_result(STORED / "result.json", scenario)
    contract = json.loads((STORED / "result.json").read_text())["ledger"]["contract"]

    with closing(Folder(shutil.copytree(STORED / "chain", tmp_path / "chain"))) as folder:
        audit = audit_ledger(Ledger.at(development_node(None, folder), contract), scenario=scenario)

    assert set(audit.to_dict()["checks"].values()) == {"passed"}
    assert audit.rounds[0].matrix().tolist() == result.matrix().tolist()
    assert check(scenario, result) == []
