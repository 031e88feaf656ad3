"""Break each of the contract's checks in turn, in a scratch copy, and see that a test fails.

The checks are found in the compiler's syntax tree, so a new one is covered without being listed.
"""

import argparse
import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from build_contract import (
    ROOT,
    artifact_of,
    packaged_files,
    read_sources,
    run_compiler,
    source_of,
    standard_input,
)

Node = dict[str, Any]

# The tests of the artifact's age and of gas are left out: they would fail for any change at all.
_TESTS = ("settlement", "bidding", "relay", "money", "rounds", "purchase", "invariants")
_BOUNDARIES = {"<": "<=", ">": ">=", "<=": "<", ">=": ">"}
_CHECK_CALL = re.compile(r"(Limits\.)?_?check\w*\(|_inPhase\(")
_COMPILED_AT_ONCE = 10

# Changes that break nothing, as the old text and the new, with the reason.
_EQUIVALENT = {
    ("k > 1e36", "k >= 1e36"): "at k = 1 both branches buy no bandwidth",
    ("onRendering + onBandwidth > budget", "onRendering + onBandwidth >= budget"): (
        "at the budget exactly, both branches give the best response"
    ),
    ("gasleft() < GAS_NEEDED", "gasleft() <= GAS_NEEDED"): "the bound has thousands to spare",
    ("fault == ECDSA.RecoverError.NoError", "true"): (
        "a failed recovery gives the zero address, which can never have funds"
    ),
}


class Mutant(NamedTuple):
    path: str
    start: int
    old: str
    new: str

    def applied_to(self, sources: dict[str, str]) -> dict[str, str]:
        text = sources[self.path]
        changed = text[: self.start] + self.new + text[self.start + len(self.old) :]
        return sources | {self.path: changed}

    def label(self, sources: dict[str, str]) -> str:
        line = sources[self.path].count("\n", 0, self.start) + 1
        return f"{Path(self.path).name}:{line} `{' '.join(self.old.split())}` to `{self.new}`"


def _nodes(tree: Any) -> Iterator[Node]:
    if isinstance(tree, dict) and "nodeType" in tree:
        yield tree
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _nodes(branch)


def _breaks(node: Node, text: str) -> Iterator[tuple[Node, str]]:
    """The ways to break one node: each is a node, and the text to put in its place."""
    kind, operator = node["nodeType"], node.get("operator")
    if kind == "IfStatement" and node["condition"].get("operator") not in ("||", "&&"):
        yield node["condition"], "false"
    elif operator in ("||", "&&"):
        for side in (node["leftExpression"], node["rightExpression"]):
            if side.get("operator") != operator:
                yield side, "false" if operator == "||" else "true"
    elif operator in _BOUNDARIES and _text(node["leftExpression"], text) != "i":
        yield node, _text(node, text).replace(f" {operator} ", f" {_BOUNDARIES[operator]} ")
    elif kind == "ExpressionStatement" and _CHECK_CALL.match(_text(node, text)):
        yield node, "true"
    elif kind == "VariableDeclarationStatement" and "= _inPhase(" in _text(node, text):
        yield node["initialValue"], "_books[round]"
    elif kind == "ModifierInvocation" and node["kind"] == "modifierInvocation":
        yield node, ""


def _span(node: Node) -> slice:
    start, length, _ = map(int, node["src"].split(":"))
    return slice(start, start + length)


def _text(node: Node, text: str) -> str:
    return text[_span(node)]


def find_mutants(sources: dict[str, str]) -> list[Mutant]:
    """Each condition made to pass, each bound moved by one, each check or guard taken out."""
    trees = run_compiler(standard_input(sources, outputSelection={"*": {"": ["ast"]}}))["sources"]
    return sorted(
        Mutant(path, _span(target).start, _text(target, text), new)
        for path, text in sources.items()
        for node in _nodes(trees[path]["ast"])
        for target, new in _breaks(node, text)
    )


def _artifacts(variants: Iterator[dict[str, str]]) -> Iterator[dict[str, Any]]:
    """Several in one run of the compiler, and without the IR pipeline, which is far slower."""
    while batch := list(itertools.islice(variants, _COMPILED_AT_ONCE)):
        sources = {
            f"{number}/{path}": text
            for number, variant in enumerate(batch)
            for path, text in variant.items()
        }
        request = standard_input(sources, viaIR=False, optimizer={"enabled": True, "runs": 200})
        contracts = run_compiler(request)["contracts"]
        for number in range(len(batch)):
            yield artifact_of(contracts[f"{number}/{source_of('EdgeMarket')}"]["EdgeMarket"])


class Scratch:
    """A copy of the project, whose packaged artifact is replaced for each run of the tests."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files = [f"tests/contracts/test_{name}.py" for name in _TESTS]
        for name in ("offchain", "scripts", "tests"):
            shutil.copytree(ROOT / name, folder / name)
        for name in ("pyproject.toml", "brownie-config.yaml"):
            shutil.copy(ROOT / name, folder)
        (folder / "node_modules").symlink_to(ROOT / "node_modules")

    def first_failure(self, artifact: dict[str, Any]) -> str | None:
        for path, text in packaged_files("EdgeMarket", artifact).items():
            (self._folder / path).write_text(text)
        run = subprocess.run(
            [sys.executable, "-m", "pytest", "-xq", "--tb=no", *self._files],
            cwd=self._folder,
            env=os.environ | {"PYTHONPATH": "offchain", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            capture_output=True,
            text=True,
        )
        if run.returncode == 0:
            return None
        failure = re.search(r"^(?:FAILED|ERROR) (\S+?)::(\w+)", run.stdout, re.MULTILINE)
        if not failure:
            raise SystemExit(f"The tests did not run:\n{run.stdout}{run.stderr}")
        # Neighbouring checks tend to be caught by the same file, so it goes first next time.
        self._files.sort(key=lambda file: file != failure[1])
        return failure[2]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="run only the changes that match")
    pattern = parser.parse_args().pattern
    paths = (path.relative_to(ROOT).as_posix() for path in (ROOT / "contracts").rglob("*.sol"))
    sources = read_sources(*paths)
    mutants = [each for each in find_mutants(sources) if re.search(pattern, each.label(sources))]
    artifacts = _artifacts(iter([sources, *(mutant.applied_to(sources) for mutant in mutants)]))

    verdicts = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Scratch(Path(folder))
        if failure := scratch.first_failure(next(artifacts)):
            raise SystemExit(f"{failure} fails with the contract as it is; fix that first.")
        for mutant, artifact in zip(mutants, artifacts, strict=True):
            failure = scratch.first_failure(artifact)
            excuse = _EQUIVALENT.get((mutant.old, mutant.new))
            verdicts.append("caught" if failure else "equivalent" if excuse else "MISSED")
            print(f"{verdicts[-1]}: {mutant.label(sources)}: {failure or excuse}", flush=True)
    print(
        ", ".join(f"{verdicts.count(name)} {name}" for name in ("caught", "equivalent", "MISSED"))
    )
    return int("MISSED" in verdicts)


if __name__ == "__main__":
    raise SystemExit(main())
