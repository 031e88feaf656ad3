"""Prove with halmos that both markets keep their users' money, and test them with random calls.

docs/proofs.md says what is shown. The contracts are changed only in memory.
"""

import argparse
import json
import os
import posixpath
import re
import resource
import struct
import subprocess
import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from build_contract import ROOT, read_sources, run_compiler, source_of, standard_input

Sources = dict[str, str]
Json = dict[str, Any]

_MARKETS = ("EdgeMarket", "StandingMarket")
_ASSETS = ("coin", "token")
_STAGES = ("proofs", "random", "bugs")
_WORK = ROOT / ".tools" / "prove"
_HALMOS = ROOT / ".tools" / "halmos" / "bin"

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
# With the native coin, this function always reverts.
_TOKEN_ONLY = {"depositSigned"}
# These never look at the asset, so they are proved with the native coin alone.
_COIN_ONLY = {
    "EdgeMarket": r"accountOf|open|cancelBid|relay|settle|finalise|expire",
    "StandingMarket": r"accountOf|releaseFrom|list|open|set\w+|placeSignedBid|cancel\w+",
}

_SEQUENCE_LENGTH = 500
_MIN_SUCCESS_RATE = 0.75
# Each function must succeed, and each deep state be reached, once in this many calls.
_RAREST = 2000


class ProofError(Exception):
    """A proof or a random run did not show what it should."""


@dataclass(frozen=True)
class Bug:
    """A planted bug. `proof` names the proof that must catch it, or is "random"."""

    proof: str
    what: str
    old: str
    new: str
    asset: str = "coin"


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


# Building the markets


def sources_of(market: str) -> Sources:
    """A market's source, and those of ours that it imports."""
    sources: Sources = {}
    waiting = [source_of(market)]
    while waiting:
        path = waiting.pop()
        if path not in sources:
            sources |= read_sources(path)
            for name in re.findall(r'from "(\.[^"]+)"', sources[path]):
                waiting.append(posixpath.normpath(posixpath.join(posixpath.dirname(path), name)))
    return sources


def find_once(sources: Sources, pattern: str, listed_in: str) -> tuple[str, re.Match[str]]:
    found = [(path, match) for path in sources for match in re.finditer(pattern, sources[path])]
    if len(found) != 1:
        raise ProofError(
            f"{pattern} matches the contracts {len(found)} times instead of once. "
            f"Bring proofs/{listed_in} up to date."
        )
    return found[0]


def read_list(name: str, market: str) -> list[Json]:
    return list(tomllib.loads((ROOT / "proofs" / name).read_text(encoding="utf-8"))[market])


def abstracted(market: str) -> Sources:
    sources = sources_of(market)
    stand_ins = 'import {PROOF} from "proofs/symbolic/Abstractions.sol";\n'
    for change in read_list("abstractions.toml", market):
        path, match = find_once(sources, change["after"], "abstractions.toml")
        text = match.string[: match.end()] + change["insert"] + match.string[match.end() :]
        sources[path] = text if stand_ins in text else text + stand_ins
    return sources | read_sources("proofs/symbolic/Abstractions.sol")


def with_bugs(sources: Sources, bugs: list[Bug]) -> Sources:
    """One copy with all the bugs, to save compiles. Bug n runs only when the base fee is n."""
    sources = dict(sources)
    for number, bug in enumerate(bugs, start=1):
        pattern = r"\s+".join(map(re.escape, bug.old.split()))
        path, match = find_once(sources, pattern, "bugs.toml")
        is_on = f"block.basefee == {number}"
        if bug.old.endswith((";", "}")):
            either = f"if ({is_on}) {{ {bug.new} }} else {{ {bug.old} }}"
        else:
            either = f"({is_on} ? {bug.new} : {bug.old})"
        sources[path] = match.string[: match.start()] + either + match.string[match.end() :]
    return sources


def compiled(market: str, sources: Sources) -> Json:
    """The compiler's output with the release's settings. It is kept, since a compile is slow."""
    wanted = {source_of(market): {market: ["abi", "storageLayout", "evm.bytecode.object"]}}
    request = standard_input(sources, outputSelection=wanted)
    key = json.dumps(request).encode() + (ROOT / "package-lock.json").read_bytes()
    kept = _WORK / "markets" / f"{sha256(key).hexdigest()}.json"
    if not kept.exists():
        built = run_compiler(request)["contracts"][source_of(market)][market]
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(built), encoding="utf-8")
    return dict(json.loads(kept.read_text(encoding="utf-8")))


def layout_library(market: str, layout: Json) -> Iterator[str]:
    """Solidity that gives the place of each variable, and of each struct's members."""
    fields = {variable["label"]: variable for variable in layout["storage"]}
    yield f"library {market}Layout {{"
    for kind in layout["types"].values():
        if "members" in kind:
            owner = re.split(r"[ .]", kind["label"])[-1]
            fields |= {f"{owner}_{member['label']}": member for member in kind["members"]}
    for name, field in fields.items():
        bits = 8 * min(int(layout["types"][field["type"]]["numberOfBytes"]), 32)
        place = int(field["slot"]) << 32 | 8 * field["offset"] << 16 | bits
        yield f"    Field internal constant {name} = Field.wrap({place});"
    yield "}"


def build_proofs() -> None:
    lines = [
        "// SPDX-License-Identifier: MIT",
        "pragma solidity ^0.8.28;",
        'import {Field} from "proofs/symbolic/Storage.sol";',
    ]
    for market in _MARKETS:
        lines += layout_library(market, compiled(market, abstracted(market))["storageLayout"])
    (_WORK / "generated").mkdir(exist_ok=True)
    (_WORK / "generated" / "Layout.sol").write_text("\n".join(lines) + "\n", encoding="utf-8")
    log = _WORK / "build.log"
    if not run(log, find_forge(), "build"):
        raise ProofError(f"The proofs do not compile.\n{log.read_text(encoding='utf-8')}")


def changing_functions(built: Json) -> set[str]:
    """The functions that can change the state. A fallback or `receive` goes by that word."""
    return {
        entry.get("name", entry["type"])
        for entry in built["abi"]
        if entry.get("stateMutability") in ("payable", "nonpayable")
    }


# Running the tools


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
    with log.open("w", encoding="utf-8") as output:
        done = subprocess.run(command, cwd=ROOT, env=environment, stdout=output, stderr=output)
    return done.returncode == 0


def log_of(market: str, tool: str) -> Path:
    return _WORK / f"{market}.{tool}.log"


def market_variables(built: Json, asset: str, bug: int) -> dict[str, str]:
    return {
        "PROOF_BYTECODE": "0x" + built["evm"]["bytecode"]["object"],
        "PROOF_TOKEN": str(int(asset == "token")),
        "PROOF_BUG": str(bug),
    }


def run_halmos(
    market: str, built: Json, asset: str, proofs: list[str], *, bug: int = 0, witness: bool = False
) -> dict[str, Verdict]:
    if not (_HALMOS / "halmos").exists():
        raise ProofError("halmos was not found. Run `make prove`, which installs it.")
    log = log_of(market, "halmos-bug" if bug else "halmos")
    report = log.with_suffix(".json")
    report.unlink(missing_ok=True)
    run(
        log,
        *(_HALMOS / "python", "-u", ROOT / "proofs" / "run_halmos.py"),
        *("--contract", f"{market}Proof", "--match-test", rf"^check_({'|'.join(proofs)})\("),
        *("--forge-build-out", _WORK / "out", "--json-output", report),
        *("--solver", "yices", "--solver-threads", "1", "--solver-timeout-assertion", "600s"),
        *("--solver-timeout-branching", "0", "--early-exit", "--no-status"),
        PROOF_WITNESS=str(int(witness)),
        **market_variables(built, asset, bug),
    )
    results = json.loads(report.read_text("utf-8"))["test_results"] if report.exists() else None
    verdicts = {
        result["name"].removeprefix("check_").partition("(")[0]: verdict_of(result)
        for contract in (results or {}).values()
        for result in contract
    }
    if missing := set(proofs) - set(verdicts):
        raise ProofError(f"halmos gave no result for {', '.join(sorted(missing))}. See {log}.")
    return verdicts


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


def run_forge(
    market: str, built: Json, asset: str, calls: int, seed: int, bug: int = 0
) -> RandomRun:
    log = log_of(market, "forge-bug" if bug else "forge")
    counts = log.with_suffix(".counts")
    counts.write_text("", encoding="utf-8")
    with TemporaryDirectory() as failures:
        succeeded = run(
            log,
            *(find_forge(), "test", "--json", "--threads", "1", "--fuzz-seed", str(seed)),
            *("--match-contract", f"^{market}Calls$"),
            FOUNDRY_FUZZ_RUNS=str(-(-calls // _SEQUENCE_LENGTH)),
            # forge would otherwise begin by replaying the last planted bug's failure.
            FOUNDRY_FUZZ_FAILURE_PERSIST_DIR=failures,
            PROOF_COUNTS=str(counts),
            **market_variables(built, asset, bug),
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


# The three stages


def proofs_of(market: str) -> list[str]:
    """The names of a market's proofs. Each function that changes the state must have one."""
    artifact = _WORK / "out" / f"{market}Proof.sol" / f"{market}Proof.json"
    names = [entry.get("name", "") for entry in json.loads(artifact.read_text("utf-8"))["abi"]]
    proofs = [name.removeprefix("check_") for name in names if name.startswith("check_")]
    if missing := changing_functions(compiled(market, abstracted(market))) - set(proofs):
        raise ProofError(f"{market} has no proof for {', '.join(sorted(missing))}.")
    return proofs


def prove(market: str, only: str) -> None:
    built = compiled(market, abstracted(market))
    for asset in _ASSETS:
        proofs = [name for name in proofs_of(market) if re.search(only, name)]
        if asset == "coin":
            proofs = [name for name in proofs if name not in _TOKEN_ONLY]
        else:
            proofs = [name for name in proofs if not re.fullmatch(_COIN_ONLY[market], name)]
        if not proofs:
            continue
        for name, verdict in run_halmos(market, built, asset, proofs).items():
            label = f"{market}.{name} with the {asset}"
            if verdict.outcome != "passed":
                claims = "".join(f" ({claim})" for claim in sorted(verdict.broken))
                log = log_of(market, "halmos")
                raise ProofError(f"{label}: halmos {verdict.outcome}{claims}. See {log}.")
            print(f"Proved {label}: {verdict.paths} paths, {verdict.seconds:.0f} s")
        # halmos counts a path as passing without asking whether any values lead down it.
        for name, verdict in run_halmos(market, built, asset, proofs, witness=True).items():
            if verdict.outcome != "found a counterexample":
                raise ProofError(f"{market}.{name} with the {asset}: no call was shown to succeed.")
        print(f"Found a call that succeeds for each of these {len(proofs)} proofs")


def call_at_random(market: str, calls: int, seed: int) -> None:
    built = compiled(market, sources_of(market))
    for asset in _ASSETS:
        label = f"{market} with the {asset}"
        result = run_forge(market, built, asset, calls, seed)
        if not result.passed:
            raise ProofError(f"{label}: {result.reason} See {log_of(market, 'forge')}.")
        counts = result.counts
        functions = changing_functions(built)
        made, succeeded = counts.pop("calls", 0), sum(counts[name] for name in functions)
        print(f"Made {made:,} random calls to {label}, of which {succeeded:,} succeeded")
        for name, count in sorted(counts.items()):
            print(f"{count:>12,}  {name}")
        if made < calls or succeeded < _MIN_SUCCESS_RATE * made:
            raise ProofError(f"{label}: too few calls were made, or too few succeeded.")
        exempt = {"constructor"} | (_TOKEN_ONLY if asset == "coin" else set())
        wanted = (functions | set(counts)) - exempt
        if rare := sorted(name for name in wanted if counts[name] * _RAREST < made):
            raise ProofError(f"{label}: the calls too seldom reach {', '.join(rare)}.")


def catch_bugs(market: str, only: str, calls: int, seed: int) -> None:
    bugs = [Bug(**entry) for entry in read_list("bugs.toml", market)]
    if untested := {*proofs_of(market), "random"} - {bug.proof for bug in bugs}:
        raise ProofError(f"{market} has no planted bug for {', '.join(sorted(untested))}.")
    for number, bug in enumerate(bugs, start=1):
        if not re.search(only, bug.proof):
            continue
        if bug.proof == "random":
            built = compiled(market, with_bugs(sources_of(market), bugs))
            result = run_forge(market, built, bug.asset, calls, seed, number)
            seen = result.reason or "forge passed"
            is_caught = not result.passed and seen.startswith("The balances do not add up")
        else:
            built = compiled(market, with_bugs(abstracted(market), bugs))
            verdict = run_halmos(market, built, bug.asset, [bug.proof], bug=number)[bug.proof]
            seen = ", ".join(sorted(verdict.broken)) or f"halmos {verdict.outcome}"
            is_caught = bool(verdict.broken)
        if not is_caught:
            raise ProofError(f"{market}.{bug.proof} missed a planted bug: {bug.what} ({seen})")
        print(f"Caught by {market}.{bug.proof}: {bug.what} ({seen})")


def processor_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stage", choices=_STAGES, help="run this stage alone")
    parser.add_argument("--market", choices=_MARKETS, help="run on this market alone")
    parser.add_argument("--only", default="", help="a pattern for the names of the proofs to run")
    parser.add_argument("--calls", type=int, default=250_000, help="for each market and asset")
    parser.add_argument("--seed", type=int, default=1, help="for the random calls")
    options = parser.parse_args()
    stages = {
        "proofs": lambda market: prove(market, options.only),
        "random": lambda market: call_at_random(market, options.calls, options.seed),
        "bugs": lambda market: catch_bugs(market, options.only, options.calls, options.seed),
    }
    try:
        build_proofs()
        for stage in [options.stage] if options.stage else _STAGES:
            for market in [options.market] if options.market else _MARKETS:
                start = processor_seconds()
                stages[stage](market)
                print(f"{market}, {stage}: {processor_seconds() - start:.0f} s of processor time\n")
    except ProofError as error:
        raise SystemExit(str(error)) from None
    print(f"All passed, in {processor_seconds():.0f} s of processor time.")


if __name__ == "__main__":
    main()
