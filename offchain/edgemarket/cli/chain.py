"""`edgemarket chain`: a development chain on loopback."""

import signal
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import click

from edgemarket.cli import output


@click.command("chain")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8545,
    metavar="P",
    help="The port on 127.0.0.1; 0 takes any free one.  [default: 8545]",
)
@click.option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Keep the ledger in this folder, and go on from what it holds.",
)
@click.option(
    "--allow-origin",
    multiple=True,
    metavar="ORIGIN",
    help="Let this web page or wallet extension use the chain, such as http://localhost:3000 or "
    "chrome-extension://ID. Repeat it for each. By default, browsers are refused.",
)
@output.json_option
def chain_command(
    port: int, data: Path | None, allow_origin: tuple[str, ...], as_json: bool
) -> None:
    """Run a development chain until Ctrl-C.

    It serves eth-tester over JSON-RPC, with ten funded and unlocked accounts. Their keys are
    public, so never send real money to them.

    \b
    Example:
      edgemarket chain --port 8545 --data ledger
    """
    from edgemarket.chain.node import Node
    from edgemarket.devchain.node import DevNode
    from edgemarket.devchain.server import parse_origins, serving
    from edgemarket.devchain.storage import Folder

    origins = parse_origins(allow_origin)  # Before the data folder is created.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = stack.enter_context(closing(Folder(data))) if data else None
        chain = DevNode(folder)
        node = Node(chain.request)
        head, accounts = node.head(), node.unlocked_accounts()
        url = stack.enter_context(serving(chain, port, allow_origin=origins))
        if as_json:
            facts = {"rpc": url, "chain_id": node.chain_id, "block": head, "accounts": accounts}
            output.print_json(facts)
        else:
            kept = f"kept in {click.format_filename(data)}" if data else "lost when this stops"
            click.echo(f"Listening on {url} (chain id {node.chain_id}). Ctrl-C stops it.")
            click.echo(f"The ledger is at block {head}, and is {kept}.")
            for origin in sorted(origins):
                click.echo(f"Requests from {origin} are allowed.")
            for number, account in enumerate(accounts):
                click.echo(f"  --account {number}  {account}")
        while True:
            time.sleep(3600)
