"""Prove with halmos that both markets keep their users' money, and test them with random calls.

docs/proofs.md says what is shown.
"""

import argparse
import json
import os
import re
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from hashlib import sha256
from typing import NamedTuple

from build_contract import ROOT, packaged_bytecode
from proof_markets import (
    MARKETS,
    WORK,
    Bug,
    ProofError,
    abstracted,
    changing_functions,
    compiled,
    read_list,
    sources_of,
    with_bugs,
)
from proof_tools import Target, artifact_of, build_proofs, run_forge, run_halmos

_ASSETS = ("coin", "token")
# With the native coin, this function always reverts.
_TOKEN_ONLY = {"depositSigned"}
# These never look at the asset, so they are proved with the native coin alone.
_COIN_ONLY = {
    "EdgeMarket": r"accountOf|open|cancelBid|relay|settle|finalise|expire",
    "StandingMarket": r"accountOf|releaseFrom|list|open|set\w+|placeSignedBid|cancel\w+",
}

_MIN_SUCCESS_RATE = 0.75
# Each function must succeed, and each deep state be reached, once in this many calls.
_RAREST = 2000
# A change to any of these may change a verdict. They pin the tools, or say how to run them.
_SETTINGS = (
    "foundry.toml",
    "package-lock.json",
    "proofs/requirements.txt",
    "proofs/run_halmos.py",
    "proofs/solve_query.py",
    "scripts/proof_tools.py",
    "scripts/prove.py",
)
# They are read once, so that an edit during a run does not take the credit for its verdicts.
_SETTINGS_TEXT = [(ROOT / name).read_text(encoding="utf-8") for name in _SETTINGS]


class Check(NamedTuple):
    """`run` says what it showed, or raises ProofError. `harness` is the contract that it runs."""

    label: str
    target: Target
    harness: str
    run: Callable[[], str]

    def digest(self) -> str:
        """A digest of all that the verdict depends on."""
        harness = artifact_of(self.target.market + self.harness)["bytecode"]["object"]
        inputs = [self.label, self.target.variables, harness, _SETTINGS_TEXT]
        return sha256(json.dumps(inputs).encode()).hexdigest()


def proofs_of(market: str) -> list[str]:
    """The names of a market's proofs. Each function that changes the state must have one."""
    names = [entry.get("name", "") for entry in artifact_of(f"{market}Proof")["abi"]]
    proofs = [name.removeprefix("check_") for name in names if name.startswith("check_")]
    if missing := changing_functions(compiled(market, abstracted(market))) - set(proofs):
        raise ProofError(f"{market} has no proof for {', '.join(sorted(missing))}.")
    return proofs


def proof_checks(market: str, options: argparse.Namespace) -> Iterator[Check]:
    built = compiled(market, abstracted(market))
    for name in proofs_of(market):
        assets = ["token"] if name in _TOKEN_ONLY else _ASSETS
        for asset in ["coin"] if re.fullmatch(_COIN_ONLY[market], name) else assets:
            target = Target(market, built, asset)
            label = f"{market}.{name} with the {asset}"
            yield Check(label, target, "Proof", partial(prove, target, name))


def prove(target: Target, name: str) -> str:
    verdict = run_halmos(target, name)
    if verdict.outcome != "passed":
        claims = "".join(f" ({claim})" for claim in sorted(verdict.broken))
        raise ProofError(f"halmos {verdict.outcome}{claims}. See {target.log(name)}.")
    # halmos counts a path as passing without asking whether any values lead down it.
    if run_halmos(target, name, witness=True).outcome != "found a counterexample":
        raise ProofError("no call was shown to succeed.")
    return f"proved on {verdict.paths:,} paths"


def random_checks(market: str, options: argparse.Namespace) -> Iterator[Check]:
    built = compiled(market, sources_of(market))
    if "0x" + built["evm"]["bytecode"]["object"] != packaged_bytecode(market)["bytecode"]:
        raise ProofError(f"This build of {market} is not the package's. Run `make contract`.")
    for asset in _ASSETS:
        target = Target(market, built, asset)
        label = f"{market}, {options.calls:,} random calls with the {asset} and seed {options.seed}"
        yield Check(label, target, "Calls", partial(call_at_random, target, options))


def call_at_random(target: Target, options: argparse.Namespace) -> str:
    result = run_forge(target, options.calls, options.seed)
    if not result.passed:
        raise ProofError(f"{result.reason} See {target.log('random')}.")
    counts, functions = result.counts, changing_functions(target.built)
    made, succeeded = counts.pop("calls", 0), sum(counts[name] for name in functions)
    table = "".join(f"\n{count:>12,}  {name}" for name, count in sorted(counts.items()))
    if made < options.calls or succeeded < _MIN_SUCCESS_RATE * made:
        raise ProofError(f"only {made:,} were made, and {succeeded:,} succeeded.{table}")
    exempt = {"constructor"} | (_TOKEN_ONLY if target.asset == "coin" else set())
    wanted = (functions | set(counts)) - exempt
    if rare := sorted(name for name in wanted if counts[name] * _RAREST < made):
        raise ProofError(f"they too seldom reach {', '.join(rare)}.{table}")
    return f"{succeeded:,} succeeded, and the balances always added up{table}"


def bug_checks(market: str, options: argparse.Namespace) -> Iterator[Check]:
    bugs = [Bug(**entry) for entry in read_list("bugs.toml", market)]
    if untested := {*proofs_of(market), "random"} - {bug.proof for bug in bugs}:
        raise ProofError(f"{market} has no planted bug for {', '.join(sorted(untested))}.")
    for number, bug in enumerate(bugs, start=1):
        is_random = bug.proof == "random"
        sources = sources_of(market) if is_random else abstracted(market)
        target = Target(market, compiled(market, with_bugs(sources, bugs)), bug.asset, number)
        label = f"{market}.{bug.proof}, when {bug.what}"
        if is_random:
            yield Check(label, target, "Calls", partial(catch_at_random, target, options))
        else:
            yield Check(label, target, "Proof", partial(catch_by_proof, target, bug.proof))


def catch_at_random(target: Target, options: argparse.Namespace) -> str:
    result = run_forge(target, options.calls, options.seed)
    if result.passed or not result.reason.startswith("The balances do not add up"):
        raise ProofError(f"the bug was missed. {result.reason}")
    return "caught, as the balances do not add up"


def catch_by_proof(target: Target, name: str) -> str:
    verdict = run_halmos(target, name)
    if not verdict.broken:
        raise ProofError(f"the bug was missed; halmos {verdict.outcome}.")
    return f"caught by the claim of {', '.join(sorted(verdict.broken))}"


_STAGES = {"proofs": proof_checks, "random": random_checks, "bugs": bug_checks}


def passes(check: Check) -> bool:
    """Run a check, unless it has passed before on the same inputs, and print the result."""
    record, began = WORK / "passed" / check.digest(), time.monotonic()
    if record.exists():
        print(f"Passed before, {record.read_text(encoding='utf-8')}")
        return True
    try:
        shown = check.run()
    except ProofError as error:
        print(f"FAILED: {check.label}: {error}")
        return False
    result = f"in {time.monotonic() - began:.0f} s: {check.label}: {shown}"
    record.parent.mkdir(exist_ok=True)
    record.write_text(result, encoding="utf-8")
    print(f"Passed {result}")
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stage", choices=_STAGES, help="run this stage alone")
    parser.add_argument("--market", choices=MARKETS, help="run on this market alone")
    parser.add_argument("--only", default="", help="a pattern for the names of the checks to run")
    parser.add_argument("--calls", type=int, default=250_000, help="for each market and asset")
    parser.add_argument("--seed", type=int, default=1, help="for the random calls")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="checks to run at once")
    options = parser.parse_args()
    try:
        build_proofs()
        checks = [
            check
            for stage in ([options.stage] if options.stage else _STAGES)
            for market in ([options.market] if options.market else MARKETS)
            for check in _STAGES[stage](market, options)
            if re.search(options.only, check.label)
        ]
    except ProofError as error:
        raise SystemExit(str(error)) from None
    if not checks:
        raise SystemExit("No check has such a name. Give another pattern for --only.")
    with ThreadPoolExecutor(options.jobs) as pool:
        failed = list(pool.map(passes, checks)).count(False)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    spent = f"in {usage.ru_utime + usage.ru_stime:,.0f} s of processor time"
    if failed:
        raise SystemExit(f"Of {len(checks)} checks, {failed} failed, {spent}.")
    print(f"All {len(checks)} checks passed, {spent}.")


if __name__ == "__main__":
    main()
