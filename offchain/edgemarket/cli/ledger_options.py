"""What the ledger's commands share: the node, the contract, the key, and what they print."""

from __future__ import annotations

import functools
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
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
    from edgemarket.chain.sender import Receipt, Sender
    from edgemarket.contract.binding import Ledger

_PRIVATE_KEY, _KEYSTORE, _ACCOUNT = (
    f"EDGEMARKET_{name}" for name in ("PRIVATE_KEY", "KEYSTORE", "ACCOUNT")
)
_PASSWORD = "EDGEMARKET_PASSWORD"
_PUBLIC_CONFIRMATIONS = 2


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
    return _shared("rpc", "URL", "The node's JSON-RPC endpoint.", required=required)(command)


@dataclass(frozen=True)
class Wallet:
    """The options that say who acts, and how patiently."""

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
        """Options come before the environment."""
        options = {"--keystore": self.keystore, "--account": self.account}
        variables = {name: os.environ.get(name) for name in (_PRIVATE_KEY, _KEYSTORE, _ACCOUNT)}
        given = options if any(options.values()) else variables
        return {source: value for source, value in given.items() if value}

    def files(self) -> list[str | None]:
        return [self.keystore, os.environ.get(_KEYSTORE), self.password_file]

    def sender(self, node: Node) -> Sender:
        from edgemarket.chain.sender import Sender

        usual = 0 if node.is_development else _PUBLIC_CONFIRMATIONS
        depth = usual if self.confirmations is None else self.confirmations
        return Sender(node, self.key(node.is_development), depth, self.patience)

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
    """Add `key_options`, and those for seeing a transaction through."""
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
        "Blocks to wait for on top of a transaction's own: by default "
        f"{_PUBLIC_CONFIRMATIONS}, and 0 on a development chain.",
        type=click.IntRange(min=0),
    )(command)
    return key_options(command)


def open_ledger(rpc: str, contract: str) -> Ledger:
    from edgemarket.chain.connection import connect
    from edgemarket.contract.binding import Ledger

    return Ledger.at(connect(rpc), contract)


def report(as_json: bool, sentence: str, facts: dict[str, Any], sent: Sequence[Receipt]) -> None:
    """Print what a step did, and its transactions."""
    if as_json:
        gas = sum(receipt.gas for receipt in sent)
        output.print_json(facts | {"transactions": [receipt.hash for receipt in sent], "gas": gas})
        return
    click.echo(sentence)
    for receipt in sent:
        click.echo(f"Transaction {receipt.hash} ({receipt.gas:,} gas)")


class _Lines(logging.Handler):
    def __init__(self, timed: bool) -> None:
        super().__init__()
        self._timed = timed

    def emit(self, record: logging.LogRecord) -> None:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created))
        kind = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
        print(f"{stamp * self._timed}{kind}{record.getMessage()}", file=sys.stderr, flush=True)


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
