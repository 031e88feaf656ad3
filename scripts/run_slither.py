"""Run Slither on the contract, with the compiler and the settings of the build."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from build_contract import CONTRACTS, ROOT, find_compiler, read_sources, source_of, standard_input

_SELECTION = {
    "*": {"": ["ast"], "*": ["abi", "devdoc", "userdoc", "evm.bytecode", "evm.deployedBytecode"]}
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("slither", nargs="?", default="slither", help="the Slither command")
    slither = parser.parse_args().slither
    document = standard_input(read_sources(*map(source_of, CONTRACTS)), outputSelection=_SELECTION)
    with tempfile.TemporaryDirectory() as folder:
        request = Path(folder) / "input.json"
        request.write_text(json.dumps(document), encoding="utf-8")
        options = ["--compile-force-framework", "solc-json", "--filter-paths", "node_modules"]
        command = [slither, str(request), "--solc", str(find_compiler()), *options]
        return subprocess.run(command, cwd=ROOT).returncode


if __name__ == "__main__":
    raise SystemExit(main())
