"""A program written against the first release. It prints all that it saw of the public surface.

Its output under that release is surface.json. Never change either: users hold programs like it.
Run it in an empty folder, with the URL of a fresh development node as its argument.
"""

import inspect
import json
import sys
from importlib.metadata import entry_points
from pathlib import Path

import click
from click.testing import CliRunner
from web3 import HTTPProvider, Web3

import edgemarket

URL = sys.argv[1]
(COMMAND,) = (each.load() for each in entry_points(group="console_scripts", name="edgemarket"))
PLACE = {"EDGEMARKET_RPC": URL}
BID = "bid --budget 65 --alpha 32 --beta 12 --signal 5 --interference 1"
seen = set()


def note_fields(path, value):
    """Record each field of a JSON document, with its type."""
    if isinstance(value, dict):
        for name, member in value.items():
            note_fields(f"{path}.{name}", member)
    elif isinstance(value, list):
        for member in value:
            note_fields(f"{path}[]", member)
    else:
        seen.add(f"{path}: {type(value).__name__}")


def run(name, line, code=0):
    done = CliRunner().invoke(COMMAND, [*line.split(), "--json"], env=PLACE, catch_exceptions=False)
    assert done.exit_code == code, done.output
    note_fields(name, printed := json.loads(done.stdout or "{}"))
    return printed


for name in edgemarket.__all__:
    seen.add(f"edgemarket.{name}")
    if inspect.isfunction(function := getattr(edgemarket, name)):
        for position, each in enumerate(inspect.signature(function).parameters.values()):
            place = "keyword" if each.kind == each.KEYWORD_ONLY else position
            seen.add(f"{name}({each.name}): {place}, {each.default!r}")
context = click.Context(COMMAND)
for name in COMMAND.list_commands(context):
    for parameter in COMMAND.get_command(context, name).params:
        seen.update(f"edgemarket {name} {flag}" for flag in parameter.opts if flag[0] == "-")

run("generate", "generate --users 6 --stations 2 --out market.json")
run("solve", "solve market.json --solver gsrap")
PLACE["EDGEMARKET_CONTRACT"] = contract = run("deploy", "deploy --account 0")["contract"]
run("open", "open market.json --account 0 --bidding-seconds 600 --minimum-budget 1")
run("deposit", "deposit 100.5 --account 3")
run("bid --dry-run", f"{BID} --dry-run")
run("bid", f"{BID} --account 2")
run("bid --sign", "bid --budget 40 --gamma 0.3 --account 3 --sign bid.json")
note_fields("signed bid", json.loads(Path("bid.json").read_text()))
run("relay", "relay bid.json bid.json --account 4")
run("cancel", "cancel --account 5")
run("refusal", "withdraw 1 --account 2", code=1)
run("bad input", "deposit nothing --account 2", code=2)

web3 = Web3(HTTPProvider(URL))
web3.provider.make_request("evm_increaseTime", [700])
run("settle", "settle --scenario market.json --solver gsrap --account 0")
run("status", "status --account 2")
run("withdraw", "withdraw --account 2")
run("audit", "audit --scenario market.json")
run("demo", f"demo market.json --solver gsrap --rpc {URL}")

audit = edgemarket.audit(URL, contract, round=1)
one = audit.rounds[0]
for name, record in {"audit": audit, "round": one, "terms": one.terms}.items():
    seen.update(f"{name}.{field}" for field in dir(record) if field[0] != "_")
for name, row in {"allocation": one.allocations[0], "station": one.stations[0]}.items():
    seen.update(f"{name}[{position}]: {field}" for position, field in enumerate(row._fields))
assert (audit.verdict, one.served) == ("passed", 2)
seen.add(f"code: {web3.keccak(web3.eth.get_code(contract)[:374]).hex()}")
print(json.dumps(sorted(seen), indent=0))
