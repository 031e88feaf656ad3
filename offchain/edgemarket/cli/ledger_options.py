"""What the ledger's commands share: the node, the contract, the key, and what they print."""

from __future__ import annotations

import functools
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from edgemarket.cli import output
from edgemarket.cli.output import Command
from edgemarket.model.errors import InputError

if TYPE_CHECKING:
    from edgemarket.chain.keys import Key
    from edgemarket.chain.node import Node
    from edgemarket.client.client import Client
    from edgemarket.client.steps import Step

_PRIVATE_KEY, _KEYSTORE, _ACCOUNT = (
    f"EDGEMARKET_{name}" for name in ("PRIVATE_KEY", "KEYSTORE", "ACCOUNT")
)
_PASSWORD = "EDGEMARKET_PASSWORD"


def _shared(name: str, metavar: str, text: str, **settings: Any) -> Callable[[Command], Command]:
    """An option that the environment can give instead."""
    variable = f"EDGEMARKET_{name.upper()}"
    return click.option(
        f"--{name}", envvar=variable, show_envvar=True, metavar=metavar, help=text, **settings
    )


round_option = click.option(
    "--round", "chosen", type=click.IntRange(min=1), metavar="N", help="[default: the latest]"
)


def market_options(command: Command, *, required: bool = True) -> Command:
    """Add --rpc and --contract."""
    _shared("contract", "ADDRESS", "The market.", required=required)(command)
    return rpc_option(command, required=required)


def rpc_option(command: Command, *, required: bool = True) -> Command:
    return _shared("rpc", "URL", "The node's http, ws or IPC address.", required=required)(command)


@dataclass(frozen=True)
class Wallet:
    """The options that say which key signs, and how long to wait for its transactions."""

    keystore: str | None
    password_file: str | None
    account: str | None
    confirmations: int | None = None
    patience: float = 45.0

    def key(self, is_development: bool) -> Key:
        from edgemarket.chain import keys

        sources = self.key_sources()
        if len(sources) != 1:
            found = f"{' and '.join(sources)} each give a key" if sources else "There is no key"
            raise InputError(
                f"{found}. Give one of --keystore FILE, the variable {_PRIVATE_KEY}, or on a "
                "development chain --account N."
            )
        ((source, value),) = sources.items()
        if source == _PRIVATE_KEY:
            return keys.key_from_text(value, source)
        if source in ("--keystore", _KEYSTORE):
            return keys.key_from_keystore(value, self._password)
        if not (value.isdecimal() and len(value) < 10):
            raise InputError(f"{source} is not an account number; give 0, 1, 2 and so on.")
        if not is_development:
            raise InputError(
                f"{source} names a key that everyone knows, and this is not a development chain. "
                f"Give --keystore or {_PRIVATE_KEY}."
            )
        return keys.development_key(int(value))

    def key_sources(self) -> dict[str, str]:
        """Each option that gives a key, with its value; if there is none, each such variable."""
        options = {"--keystore": self.keystore, "--account": self.account}
        variables = {name: os.environ.get(name) for name in (_PRIVATE_KEY, _KEYSTORE, _ACCOUNT)}
        given = options if any(options.values()) else variables
        return {source: value for source, value in given.items() if value}

    def files(self) -> list[str | None]:
        return [self.keystore, os.environ.get(_KEYSTORE), self.password_file]

    def client(self, rpc: str, contract: str, *, signs: bool = True) -> Client:
        """A client for the market. Unless it `signs`, no key is read."""
        from edgemarket.client.entry import connect

        node, settings = self.connection(rpc, signs=signs)
        return connect(node, contract, **settings)

    def connection(self, rpc: str, *, signs: bool = True) -> tuple[Node, dict[str, Any]]:
        """The node, and the keywords that `connect` and `deploy` share."""
        from edgemarket.chain.connection import open_node

        node = open_node(rpc)
        account = self.key(node.is_development) if signs else None
        waiting = {"confirmations": self.confirmations, "patience": self.patience}
        return node, {"account": account, **waiting}

    def _password(self) -> str:
        if self.password_file:
            try:
                return Path(self.password_file).read_text("utf-8").rstrip("\r\n")
            except (OSError, ValueError):  # The name is not shown: it may be the password.
                raise InputError("Cannot read --password-file; give a UTF-8 file.") from None
        if _PASSWORD in os.environ:
            return os.environ[_PASSWORD]
        if not sys.stdin.isatty():
            raise InputError(f"The keystore needs a password; give --password-file or {_PASSWORD}.")
        return str(click.prompt("Keystore password", hide_input=True, err=True))


def key_options(command: Command) -> Command:
    """Add the options that name a key, and pass them as one `wallet`. Warnings become lines."""

    @click.option(
        "--keystore",
        type=click.Path(readable=False),
        metavar="FILE",
        help=f"An encrypted key.  [env var: {_KEYSTORE}; or the key itself in {_PRIVATE_KEY}]",
    )
    @click.option(
        "--password-file",
        type=click.Path(readable=False),
        metavar="FILE",
        help=f"The keystore's password.  [default: {_PASSWORD}, or ask]",
    )
    @click.option("--account", metavar="N", help=f"A development account.  [env var: {_ACCOUNT}]")
    @functools.wraps(command)
    def with_wallet(**options: Any) -> None:
        given = {f.name: options.pop(f.name) for f in fields(Wallet) if f.name in options}
        with output.plain_warnings(), log_lines():
            command(wallet=Wallet(**given), **options)

    return cast(Command, with_wallet)


def sender_options(command: Command) -> Command:
    """Add `key_options`, and those for waiting for a transaction."""
    _shared(
        "patience",
        "S",
        "Seconds before a waiting transaction is offered again at a higher fee.",
        type=click.FloatRange(min=0.01),
        default=Wallet.patience,
        show_default=True,
    )(command)
    _shared(
        "confirmations",
        "N",
        "Blocks to wait for on top of a transaction's own: by default 2, and 0 on a "
        "development chain.",
        type=click.IntRange(min=0),
    )(command)
    return key_options(command)


def report(as_json: bool, sentence: str, step: Step) -> None:
    """Print what a step did, and its transactions."""
    if as_json:
        output.print_json(step.to_dict())
        return
    click.echo(sentence)
    for receipt in step.receipts:
        click.echo(f"Transaction {receipt.hash} ({receipt.gas:,} gas)")


class _Lines(logging.Handler):
    def __init__(self, timed: bool) -> None:
        super().__init__()
        self._timed, self._command = timed, click.get_current_context().command

    def emit(self, record: logging.LogRecord) -> None:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created))
        kind = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
        message = output.with_flags(record.getMessage(), self._command)
        print(f"{stamp * self._timed}{kind}{message}", file=sys.stderr, flush=True)


@contextmanager
def log_lines(*, verbose: bool = False) -> Iterator[None]:
    """Show warnings on standard error; with `verbose`, every step too, each with its time."""
    logger = logging.getLogger("edgemarket")
    handlers, level = logger.handlers, logger.level
    logger.handlers = [_Lines(verbose)]
    logger.setLevel(logging.INFO if verbose else logging.WARNING)
    try:
        yield
    finally:
        logger.handlers = handlers
        logger.setLevel(level)
