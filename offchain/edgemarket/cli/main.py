"""The `edgemarket` command: finds a subcommand, and turns errors into messages and exit codes."""

import importlib
from typing import Any

import click

from edgemarket import __version__
from edgemarket.cli.output import print_note, with_flags
from edgemarket.model.errors import EdgemarketError, InputError

# Command NAME is the attribute NAME_command of a module in this package.
_MODULES = {
    "demo": "demo",
    "solve": "solve",
    "compare": "compare",
    "generate": "generate",
    "chain": "chain",
    "deploy": "provider",
    "open": "provider",
    "operator": "provider",
    "deposit": "wallet",
    "bid": "bid",
    "cancel": "wallet",
    "relay": "wallet",
    "status": "wallet",
    "withdraw": "wallet",
    "settle": "oracle",
    "audit": "audit",
    "serve": "serve",
    "experiments": "experiments",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        module = importlib.import_module(f"edgemarket.cli.{_MODULES[cmd_name]}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except EdgemarketError as error:
            command = self.get_command(ctx, ctx.invoked_subcommand or "")
            print_note(f"Error: {with_flags(str(error), command)}")
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except (KeyboardInterrupt, click.Abort, OSError) as error:
            # The notes name the transactions that were sent; see chain/journal.py.
            for note in getattr(error, "__notes__", ()):
                print_note(note)
            raise


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="edgemarket")
def main() -> None:
    """Sell base-station rendering and bandwidth on a ledger that checks its oracle.

    \b
    Example:
      edgemarket demo
    """
