"""Compiles the copies of the markets that the proofs run on. They are changed only in memory."""

import json
import posixpath
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from build_contract import (
    ROOT,
    optimiser_for,
    read_sources,
    run_compiler,
    source_of,
    standard_input,
)

Sources = dict[str, str]
Json = dict[str, Any]

MARKETS = ("EdgeMarket", "StandingMarket")
WORK = ROOT / ".tools" / "prove"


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
    optimiser = optimiser_for(source_of(market))
    request = standard_input(sources, outputSelection=wanted, optimizer=optimiser)
    key = json.dumps(request).encode() + (ROOT / "package-lock.json").read_bytes()
    kept = WORK / "markets" / f"{sha256(key).hexdigest()}.json"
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


def write_layouts() -> None:
    lines = [
        "// SPDX-License-Identifier: MIT",
        "pragma solidity ^0.8.28;",
        'import {Field} from "proofs/symbolic/Storage.sol";',
    ]
    for market in MARKETS:
        lines += layout_library(market, compiled(market, abstracted(market))["storageLayout"])
    (WORK / "generated").mkdir(exist_ok=True)
    (WORK / "generated" / "Layout.sol").write_text("\n".join(lines) + "\n", encoding="utf-8")


def changing_functions(built: Json) -> set[str]:
    """The functions that can change the state. A fallback or `receive` goes by that word."""
    names = [
        entry.get("name", entry["type"])
        for entry in built["abi"]
        if entry.get("stateMutability") in ("payable", "nonpayable")
    ]
    if len(set(names)) < len(names):
        raise ProofError("Two functions share a name, but a proof is matched to one by its name.")
    return set(names)
