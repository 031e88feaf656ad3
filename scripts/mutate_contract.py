"""Break each of a contract's checks in turn, in a scratch copy, and see that a test fails.

The checks are found in the compiler's syntax tree, so a new one is covered without being listed.
Compiling is the dear part, so the changes go into one build, each behind a numbered switch. One
constant in the bytecode then says which of them is on.
"""

import argparse
import inspect
import os
import re
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import chdir
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import pytest
from build_contract import (
    CONTRACTS,
    ROOT,
    artifact_of,
    packaged_files,
    read_sources,
    run_compiler,
    source_of,
    standard_input,
)

Node = dict[str, Any]

# Quick files come first. The tests of the artifact's age, of gas and of sizes are left out: they
# would fail for any change at all.
_TESTS = {
    "EdgeMarket": ("", "settlement bidding relay money rounds purchase invariants"),
    "StandingMarket": (
        "standing",
        "bidding publishing money settlement signatures races usdc invariants purchase",
    ),
}
_BOUNDARIES = {"<": "<=", ">": ">=", "<=": "<", ">=": ">"}
_CHECK_CALL = re.compile(r"((Limits\.|Messages\.)?_?check\w*|_inPhase|_accept|_debit|_release)\(")
_MARKER = sha256(b"the change that is on").hexdigest()
# The optimiser cannot know the size of the code, so it leaves the marker as it is.
_SWITCH = f"""
function _isOn(uint256 change) pure returns (bool isOn) {{
    assembly {{ isOn := eq(change, add(0x{_MARKER}, iszero(codesize()))) }}
}}
"""
_test_text = cache(inspect.getsource)

# Changes that break nothing, as patterns for their labels, with the reason. They are not run.
_EQUIVALENT = {
    r"to `k >= 1e36`": "at k = 1 both branches buy no bandwidth",
    r"to `onRendering \+ onBandwidth >= budget`": (
        "at the budget exactly, both branches give the best response"
    ),
    r"to `gasleft\(\) <= ": "the bound has thousands to spare",
    r"Signing.sol:\d+ `fault == ": (
        "a failed recovery gives the zero address, which can never have funds"
    ),
    r"`!_holdsMoney\(order\)` to `false`": "it only saves the gas of splitting nothing",
}


class Mutant(NamedTuple):
    """`kind` is the type of the node that it replaces."""

    path: str
    start: int
    old: str
    new: str
    kind: str

    @property
    def end(self) -> int:
        return self.start + len(self.old)

    @property
    def has_switch(self) -> bool:
        """A modifier cannot be made conditional, so taking one out needs a build of its own."""
        return self.kind != "ModifierInvocation"

    def in_place_of(self, old: str, number: int) -> str:
        if not self.has_switch:
            return self.new
        if self.kind == "ExpressionStatement":
            return f"if (!_isOn({number})) {old}"
        return f"(_isOn({number}) ? {self.new} : {old})"

    def label(self, sources: dict[str, str]) -> str:
        line = sources[self.path].count("\n", 0, self.start) + 1
        return f"{Path(self.path).name}:{line} `{' '.join(self.old.split())}` to `{self.new}`"

    def clues(self, sources: dict[str, str]) -> list[str]:
        """The error or the field that the broken statement names, which its tests name too."""
        text = sources[self.path]
        statement = text[self.start : text.index(";", self.start)]
        return [f'"{name}"' for name in re.findall(r'(?:revert (?:\w+\.)?|")(\w+)', statement)]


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


def _imported_by(name: str) -> set[str]:
    request = standard_input(read_sources(source_of(name)), outputSelection={})
    return {path for path in run_compiler(request)["sources"] if path.startswith("contracts/")}


def find_mutants(sources: dict[str, str]) -> list[Mutant]:
    """Each condition made to pass, each bound moved by one, each check or guard taken out."""
    trees = run_compiler(standard_input(sources, outputSelection={"*": {"": ["ast"]}}))["sources"]
    return sorted(
        Mutant(path, _span(target).start, _text(target, text), new, target["nodeType"])
        for path, text in sources.items()
        for node in _nodes(trees[path]["ast"])
        for target, new in _breaks(node, text)
    )


def _rewritten(text: str, changes: list[tuple[int, Mutant]], start: int, end: int) -> str:
    """`text[start:end]` with numbered changes, which are in order of position, outermost first."""
    if not changes:
        return text[start:end]
    (number, first), *rest = changes
    inside = [change for change in rest if change[1].start < first.end]
    old = _rewritten(text, inside, first.start, first.end)
    after = _rewritten(text, rest[len(inside) :], first.end, end)
    return text[start : first.start] + first.in_place_of(old, number) + after


def _build(name: str, sources: dict[str, str], mutants: Sequence[Mutant]) -> dict[str, Any]:
    """A build with these changes, numbered from 1, without the far slower IR pipeline."""
    ordered = sorted(enumerate(mutants, 1), key=lambda change: (change[1].start, -change[1].end))
    changed = {
        path: _rewritten(text, [each for each in ordered if each[1].path == path], 0, len(text))
        + _SWITCH
        for path, text in sources.items()
    }
    request = standard_input(changed, viaIR=False, optimizer={"enabled": True, "runs": 200})
    return artifact_of(run_compiler(request)["contracts"][source_of(name)][name])


class _Trials:
    """A pytest plugin that runs the collected tests once for each change, up to a failure."""

    def __init__(self, name: str, sources: dict[str, str], mutants: list[Mutant]) -> None:
        self._name, self._sources, self._mutants = name, sources, mutants
        self._failures: list[str] = []
        self.verdicts: Counter[str] = Counter()

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        switched = [mutant for mutant in self._mutants if mutant.has_switch]
        shared = _build(self._name, self._sources, switched)
        if session.testsfailed or self._fails(session, shared, []):
            pytest.exit(f"Tests fail with the contract as it is: {self._failures}", returncode=2)
        for mutant in self._mutants:
            if mutant.has_switch:
                number = f"{switched.index(mutant) + 1:064x}"
                artifact = shared | {"bytecode": shared["bytecode"].replace(_MARKER, number)}
            else:
                artifact = _build(self._name, self._sources, [mutant])
            is_caught = self._fails(session, artifact, mutant.clues(self._sources))
            self.verdicts["caught" if is_caught else "MISSED"] += 1
            verdict = f"caught by {self._failures[-1].split('::')[1]}" if is_caught else "MISSED"
            print(f"{mutant.label(self._sources)}: {verdict}", flush=True)
        return True

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self._failures.append(report.nodeid)

    def pytest_report_teststatus(self) -> tuple[str, str, str]:
        """Print nothing for each test."""
        return "", "", ""

    def _fails(self, session: pytest.Session, artifact: dict[str, Any], clues: list[str]) -> bool:
        for path, text in packaged_files(self._name, artifact).items():
            path.write_text(text)

        def likelihood(item: Any) -> tuple[int, bool, bool]:
            """Neighbouring checks tend to be caught by the same test."""
            named = sum(clue in _test_text(item.function) for clue in clues)
            return named, item.nodeid in self._failures[-3:], item.nodeid in self._failures

        before, items = len(self._failures), sorted(session.items, key=likelihood, reverse=True)
        for item, following in zip(items, [*items[1:], None], strict=True):
            item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
            if len(self._failures) > before:
                session._setupstate.teardown_exact(None)  # The next change gets a fresh chain.
                return True
        return False


def _try_in_a_copy(trials: _Trials, name: str) -> None:
    subfolder, topics = _TESTS[name]
    files = [f"tests/contracts/{subfolder}/test_{topic}.py" for topic in topics.split()]
    # The local chain refuses code above the limit on size, as the build with switches is.
    options = ["-qq", "--tb=no", "--no-summary", "-k", "not eth-tester and not second_evm"]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for each in ("offchain", "scripts", "tests"):
            shutil.copytree(ROOT / each, each)
        for each in ("pyproject.toml", "brownie-config.yaml"):
            shutil.copy(ROOT / each, folder)
        Path("node_modules").symlink_to(ROOT / "node_modules")
        sys.path.insert(0, str(Path("offchain").resolve()))
        os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        if pytest.main([*options, *files], plugins=[trials]) > pytest.ExitCode.TESTS_FAILED:
            raise SystemExit("The changes could not be tried; see above.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("contract", choices=CONTRACTS)
    parser.add_argument("pattern", nargs="?", default="", help="run only the changes that match")
    arguments = parser.parse_args()
    name = arguments.contract
    sources = read_sources(*_imported_by(name))
    # The libraries that both contracts use are broken in EdgeMarket's run.
    shared = set() if name == "EdgeMarket" else _imported_by("EdgeMarket")
    mutants, equivalent = [], 0
    for mutant in find_mutants(sources):
        label = mutant.label(sources)
        if mutant.path in shared or not re.search(arguments.pattern, label):
            continue
        if excuses := [why for pattern, why in _EQUIVALENT.items() if re.search(pattern, label)]:
            equivalent += 1
            print(f"{label}: equivalent, since {excuses[0]}")
        else:
            mutants.append(mutant)

    trials = _Trials(name, sources, mutants)
    _try_in_a_copy(trials, name)
    caught, missed = trials.verdicts["caught"], trials.verdicts["MISSED"]
    print(f"{caught} caught, {equivalent} equivalent, {missed} MISSED")
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
