"""The tokens, wallets and contract accounts of Mocks.sol."""

import hashlib
import json
from functools import cache

from edgemarket.chain.abi import Abi
from edgemarket.files.atomic import write_whole
from scripts.build_contract import ROOT, compile_source

_SOURCE = "tests/contracts/Mocks.sol"


@cache
def _compiled():
    """Kept on disk, since each test process would spend seconds on the compiler."""
    inputs = (ROOT / _SOURCE).read_bytes() + (ROOT / "brownie-config.yaml").read_bytes()
    kept = ROOT / "build" / f"mocks-{hashlib.sha256(inputs).hexdigest()[:16]}.json"
    if not kept.exists():
        write_whole(kept, json.dumps(compile_source(_SOURCE)))
    return json.loads(kept.read_text())


def mock(name, *arguments):
    """A mock's interface, and the data of the transaction that deploys it."""
    built = _compiled()[name]
    abi = Abi(built["abi"])
    return abi, bytes.fromhex(built["bytecode"][2:]) + abi.constructor_arguments(*arguments)
