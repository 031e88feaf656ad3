"""Compile the contract, and write the ABI and bytecode that the package carries."""

import json
import shutil
import subprocess
from contextlib import chdir
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import solcx
import yaml

ROOT = Path(__file__).resolve().parents[1]
CONTRACTS = ("EdgeMarket", "StandingMarket")
# With the optimiser runs of brownie-config.yaml, this contract would be above the limit on size.
_OPTIMISER_RUNS = {"contracts/StandingMarket.sol": 200}
PACKAGE = Path("offchain/edgemarket/contract")
BUILDS = ROOT / PACKAGE / "builds.json"

_OUTPUTS = [
    "abi",
    "evm.bytecode.object",
    "evm.deployedBytecode.object",
    "evm.deployedBytecode.immutableReferences",
]


def configuration() -> dict[str, Any]:
    """The compiler's section of brownie-config.yaml."""
    compiler: dict[str, Any] = yaml.safe_load((ROOT / "brownie-config.yaml").read_text())[
        "compiler"
    ]
    return compiler


@cache
def find_compiler() -> Path:
    """A native solc of the pinned version if there is one, or else npm's."""
    version = configuration()["solc"]["version"]
    installed = solcx.get_solcx_install_folder() / f"solc-v{version}"
    for candidate in (shutil.which("solc"), installed, ROOT / "scripts" / "solc.js"):
        if candidate and Path(candidate).is_file():
            answer = subprocess.run([candidate, "--version"], capture_output=True, text=True)
            if f"Version: {version}+" in answer.stdout:
                return Path(candidate)
    raise SystemExit(f"No solc {version} was found; install Node and run `npm ci`.")


def read_sources(*paths: str) -> dict[str, str]:
    """The text of source files, named from the project's root."""
    return {path: (ROOT / path).read_text(encoding="utf-8") for path in paths}


def standard_input(sources: dict[str, str], **changes: Any) -> dict[str, Any]:
    """The compiler's input. `changes` replace settings."""
    compiler = configuration()
    return {
        "language": "Solidity",
        "sources": {path: {"content": text} for path, text in sources.items()},
        "settings": {
            "evmVersion": compiler["evm_version"],
            "viaIR": compiler["solc"]["viaIR"],
            "optimizer": compiler["solc"]["optimizer"],
            "remappings": compiler["solc"]["remappings"],
            # Without the sources' hash in it, the bytecode changes only when the code does.
            "metadata": {"bytecodeHash": "none"},
            "outputSelection": {path: {"*": _OUTPUTS} for path in sources},
            **changes,
        },
    }


def optimiser_for(path: str) -> dict[str, Any]:
    """The optimiser's settings with which a source file is released."""
    optimiser = configuration()["solc"]["optimizer"]
    return {**optimiser, "runs": _OPTIMISER_RUNS.get(path, optimiser["runs"])}


def run_compiler(request: dict[str, Any]) -> dict[str, Any]:
    """The compiler's output for a standard input."""
    with chdir(ROOT):
        return solcx.compile_standard(request, solc_binary=find_compiler(), allow_paths=[ROOT])


def compile_source(path: str) -> dict[str, dict[str, Any]]:
    """The artifact of each contract in one source file. A warning about our code is an error."""
    output = run_compiler(standard_input(read_sources(path), optimizer=optimiser_for(path)))
    for warning in output.get("errors", []):
        if "node_modules" not in warning.get("sourceLocation", {}).get("file", ""):
            raise SystemExit(warning["formattedMessage"])
    return {name: artifact_of(built) for name, built in output["contracts"][path].items()}


def artifact_of(built: dict[str, Any]) -> dict[str, Any]:
    """What the package keeps of the compiler's output for one contract."""
    deployed = built["evm"]["deployedBytecode"]
    places = (place for group in deployed["immutableReferences"].values() for place in group)
    return {
        "abi": built["abi"],
        "bytecode": "0x" + built["evm"]["bytecode"]["object"],
        "deployedBytecode": "0x" + deployed["object"],
        "immutableOffsets": sorted(place["start"] for place in places),
    }


def source_of(name: str) -> str:
    return f"contracts/{name}.sol"


def packaged_files(name: str, artifact: dict[str, Any]) -> dict[Path, str]:
    """The text of the two files in which the package keeps a contract, by their relative paths."""
    bytecode = {key: value for key, value in artifact.items() if key != "abi"}
    return {
        PACKAGE / folder / f"{name}.json": json.dumps(content, indent=1) + "\n"
        for folder, content in (("abi", artifact["abi"]), ("bytecode", bytecode))
    }


def packaged_bytecode(name: str) -> dict[str, Any]:
    return dict(json.loads((ROOT / PACKAGE / "bytecode" / f"{name}.json").read_text("utf-8")))


def fingerprint(artifact: dict[str, Any]) -> dict[str, Any]:
    """What an audit needs to recognise a build, long after it has been replaced."""
    deployed = bytes.fromhex(artifact["deployedBytecode"][2:])
    return {
        "creationSha256": sha256(bytes.fromhex(artifact["bytecode"][2:])).hexdigest(),
        "deployedSha256": sha256(deployed).hexdigest(),
        "deployedLength": len(deployed),
        "immutableOffsets": artifact["immutableOffsets"],
    }


def list_build(artifact: dict[str, Any]) -> None:
    """Add a build to the list, which only grows: its contracts stay on their chains."""
    listed = json.loads(BUILDS.read_text(encoding="utf-8"))
    if fingerprint(artifact) not in listed["builds"]:
        listed["builds"].append(fingerprint(artifact))
        BUILDS.write_text(json.dumps(listed, indent=1) + "\n", encoding="utf-8")


def main() -> None:
    for name in CONTRACTS:
        artifact = compile_source(source_of(name))[name]
        for path, text in packaged_files(name, artifact).items():
            (ROOT / path).write_text(text, encoding="utf-8")
            print(f"Wrote {path}")
        list_build(artifact)


if __name__ == "__main__":
    main()
