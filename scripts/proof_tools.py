"""Runs halmos and forge on a market's bytecode, and reads what they found."""

import json
import os
import shlex
import struct
import subprocess
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from build_contract import ROOT
from proof_markets import WORK, Json, ProofError, write_layouts

_HALMOS = ROOT / ".tools" / "halmos" / "bin"
_SOLVER = _HALMOS / "python", ROOT / "proofs" / "solve_query.py"
_SEQUENCE_LENGTH = 500
# The values of `broken` in a counterexample. See `_conclude` in Proof.sol.
_CLAIMS = ("solvency", "balance", "rules", "invariant")
_HALMOS_OUTCOMES = (
    "passed",
    "found a counterexample",
    "timed out",
    "met something that it cannot execute",
    "found no path that does not revert",
    "failed",
)


class Target(NamedTuple):
    """A build of a market, the asset that it trades in, and the planted bug that is on, or 0."""

    market: str
    built: Json
    asset: str
    bug: int = 0

    @property
    def variables(self) -> dict[str, str]:
        return {
            "PROOF_BYTECODE": "0x" + self.built["evm"]["bytecode"]["object"],
            "PROOF_TOKEN": str(int(self.asset == "token")),
            "PROOF_BUG": str(self.bug),
        }

    def log(self, name: str) -> Path:
        bug = f"-bug{self.bug}" if self.bug else ""
        return WORK / "logs" / f"{self.market}-{name}-{self.asset}{bug}.log"


class Verdict(NamedTuple):
    """What halmos made of one proof. `broken` has the claims that its counterexamples break."""

    outcome: str
    paths: int
    seconds: float
    broken: set[str]


class RandomRun(NamedTuple):
    """forge's verdict, and how often the calls succeeded and reached each deep state."""

    passed: bool
    reason: str
    counts: Counter[str]


def find_forge() -> Path:
    """The binary itself: npm's `forge` wrapper exits with 0 even when a test fails."""
    for path in sorted(ROOT.glob("node_modules/@foundry-rs/forge-*/bin/forge")):
        return path
    raise ProofError("forge was not found. Run `make prove`, which installs it.")


def run(log: Path, *command: str | Path, **variables: str) -> bool:
    """Whether a command succeeds. Its output goes to the log as it comes."""
    # halmos looks for forge and its solver on the path.
    path = os.pathsep.join([str(find_forge().parent), str(_HALMOS), os.environ["PATH"]])
    environment = os.environ | variables | {"PATH": path}
    log.parent.mkdir(exist_ok=True)
    with log.open("w", encoding="utf-8") as output:
        done = subprocess.run(command, cwd=ROOT, env=environment, stdout=output, stderr=output)
    return done.returncode == 0


def build_proofs() -> None:
    write_layouts()
    log = WORK / "logs" / "build.log"
    if not run(log, find_forge(), "build"):
        raise ProofError(f"The proofs do not compile.\n{log.read_text(encoding='utf-8')}")


def artifact_of(contract: str) -> Json:
    return dict(json.loads((WORK / "out" / f"{contract}.sol" / f"{contract}.json").read_bytes()))


def run_halmos(target: Target, proof: str, *, witness: bool = False) -> Verdict:
    """With `witness`, the proof fails as soon as the solver finds a call that succeeds."""
    if not (_HALMOS / "halmos").exists():
        raise ProofError("halmos was not found. Run `make prove`, which installs it.")
    log = target.log(f"{proof}-witness" if witness else proof)
    report = log.with_suffix(".json")
    report.unlink(missing_ok=True)
    # A search for a counterexample may give up on a query, since another will have one.
    seconds = 20 if witness or target.bug else 1800
    run(
        log,
        *(_HALMOS / "python", "-u", ROOT / "proofs" / "run_halmos.py"),
        *("--contract", f"{target.market}Proof", "--match-test", rf"^check_{proof}\("),
        *("--forge-build-out", WORK / "out", "--json-output", report),
        *("--solver-command", shlex.join(map(str, _SOLVER)), "--solver-threads", "1"),
        *("--solver-timeout-assertion", f"{seconds}s"),
        *("--solver-timeout-branching", "0", "--early-exit", "--no-status"),
        PROOF_WITNESS=str(int(witness)),
        **target.variables,
    )
    results = json.loads(report.read_text("utf-8"))["test_results"] if report.exists() else None
    found = [result for contract in (results or {}).values() for result in contract]
    if len(found) != 1:
        raise ProofError(f"halmos gave {len(found)} results instead of one. See {log}.")
    return verdict_of(found[0])


def verdict_of(result: Json) -> Verdict:
    outcome = _HALMOS_OUTCOMES[result["exitcode"]]
    models = [model["model"] for model in result["models"] or [] if model["is_valid"]]
    if outcome == "passed" and result["num_bounded_loops"]:
        outcome = "cut a loop short"
    elif outcome == "found a counterexample" and not models:
        outcome = "found a counterexample that it could not confirm"
    variables = (variable for model in models for variable in model.values())
    broken = {_CLAIMS[it["value"]] for it in variables if it["variable_name"] == "broken"}
    paths, seconds = (result["num_paths"] or [0])[0], (result["time"] or [0])[0]
    return Verdict(outcome, paths, seconds, broken)


def run_forge(target: Target, calls: int, seed: int) -> RandomRun:
    log = target.log("random")
    counts = log.with_suffix(".counts")
    counts.write_text("", encoding="utf-8")
    with TemporaryDirectory() as failures:
        succeeded = run(
            log,
            *(find_forge(), "test", "--json", "--threads", "1", "--fuzz-seed", str(seed)),
            *("--match-contract", f"^{target.market}Calls$"),
            FOUNDRY_FUZZ_RUNS=str(-(-calls // _SEQUENCE_LENGTH)),
            # forge would otherwise begin by replaying the last planted bug's failure.
            FOUNDRY_FUZZ_FAILURE_PERSIST_DIR=failures,
            PROOF_COUNTS=str(counts),
            **target.variables,
        )
    try:
        [suite] = json.loads(log.read_text(encoding="utf-8").partition("\n")[0]).values()
        [result] = suite["test_results"].values()
    except ValueError:
        raise ProofError(f"forge did not run the random calls. See {log}.") from None
    totals: Counter[str] = Counter()
    lines = counts.read_text(encoding="utf-8").split()
    # Two sequences with the same counts are almost surely the same sequence, so it counts once.
    for line in set(lines):
        for name, count in struct.iter_unpack("32s32s", bytes.fromhex(line[2:])):
            totals[name.rstrip(b"\0").decode()] += int.from_bytes(count)
    return RandomRun(succeeded and result["status"] == "Success", result["reason"] or "", totals)
