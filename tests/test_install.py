import json
import os
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import click
import pytest

import edgemarket
from edgemarket.cli.main import main

ROOT = Path(__file__).resolve().parents[1]


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_wheel_runs_the_demo_in_a_clean_environment_without_node(tmp_path):
    output_of(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    [wheel] = tmp_path.glob("*.whl")
    sources = ROOT / "offchain"
    files = (path for path in sources.rglob("*.*") if "__pycache__" not in path.parts)
    assert {path.relative_to(sources).as_posix() for path in files} <= set(
        zipfile.ZipFile(wheel).namelist()
    )

    venv.create(tmp_path / "clean")
    tools = tmp_path / "clean" / "bin"
    pip = (sys.executable, "-m", "pip", "--python", tools / "python")
    output_of(*pip, "install", "--no-compile", wheel)
    clean = {"cwd": tmp_path, "env": {"PATH": str(tools), "HOME": str(tmp_path)}}
    result = json.loads(output_of("edgemarket", "demo", "--json", "--out", "demo", **clean))

    assert result["ledger"]["audit"] == "passed"
    assert len(result["allocations"]) == 100
    assert (tmp_path / "demo" / "report.html").is_file()
    assert edgemarket.__version__ in output_of("edgemarket", "--version", **clean)


def test_help_imports_nothing_heavy():
    program = (sys.executable, "-X", "importtime", "-m", "edgemarket", "--help")
    imports = subprocess.run(program, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "numba", "web3", "eth_account", "matplotlib", "rich", "requests"}


def test_the_shell_completes_commands():
    asked = {"_EDGEMARKET_COMPLETE": "bash_complete", "COMP_WORDS": "edgemarket set"}
    environment = {**os.environ, **asked, "COMP_CWORD": "1"}
    assert output_of(sys.executable, "-m", "edgemarket", env=environment) == "plain,settle\n"


@pytest.mark.parametrize("name", main.list_commands(click.Context(main)))
def test_each_commands_help_has_an_example(name):
    command = main.get_command(click.Context(main), name)
    assert f"edgemarket {name}" in command.help.partition("Example")[2]
