"""An upgrade in place must never run, or trip over, the machine code of the version before."""

import shutil
import subprocess
import sys
from pathlib import Path

from edgemarket.model import compiled

OUTER = """
from edgemarket.model.compiled import compiled
from edgemarket.model.inner import inner
@compiled
def outer(pair):
    return inner(pair)
"""
INNER = """
from typing import NamedTuple
from edgemarket.model.compiled import compiled
from edgemarket.model.constants import STEP
class {name}(NamedTuple):
    first: int
@compiled
def inner(pair):
    return pair.first + STEP
"""


def test_a_change_in_any_file_that_a_kernel_uses_compiles_it_again(tmp_path):
    model = tmp_path / "edgemarket" / "model"
    model.mkdir(parents=True)
    (model.parent / "__init__.py").touch()
    shutil.copy(Path(compiled.__file__), model)
    (model / "outer.py").write_text(OUTER)

    def run(name, step):
        (model / "inner.py").write_text(INNER.format(name=name))
        (model / "constants.py").write_text(f"STEP = {step}")
        program = (
            "from edgemarket.model import inner, outer\n"
            f"print(outer.outer(inner.{name}(1)), len(outer.outer.stats.cache_hits))"
        )
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env={}, text=True).split()

    assert run("Before", 1) == ["2", "0"]
    assert run("Before", 1) == ["2", "1"]
    assert run("Before", 2) == ["3", "0"]
    assert run("Renamed", 2) == ["3", "0"]
    assert len(list(model.rglob("*.nbi"))) == 2
