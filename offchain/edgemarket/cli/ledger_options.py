"""What the ledger's commands share: the node, the contract, the key, and what they print."""

from __future__ import annotations

import functools
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from edgemarket.cli import output, parameters
from edgemarket.cli.output import Command
from edgemarket.model.errors import InputError, OperationError

if TYPE_CHECKING:
    from edgemarket.chain.keys import Key
    from edgemarket.chain.node import Node
    from edgemarket.client.client import Client
    from edgemarket.client.steps import Step

_PRIVATE_KEY, _KEYSTORE, _ACCOUNT = (
    f"EDGEMARKET_{name}" for name in ("PRIVATE_KEY", "KEYSTORE", "ACCOUNT")
)
_PASSWORD = "EDGEMARKET_PASSWORD"
_LARGEST_PASSWORD_FILE = 1 << 16


def _shared(name: str, metavar: str, text: str, **settings: Any) -> Callable[[Command], Command]:
    """An option that the environment can give instead."""
    variable = f"EDGEMARKET_{name.upper().replace('-', '_')}"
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
    max_fee: str | None = None
    unsigned: bool = False
    trust_unverified: bool | None = None
    sign: str | None = None
    typed_data: str | None = None
    relayer: str | None = None

    def modes(self, *inputs: str | None) -> dict[str, Any]:
        """The client's keywords for the flags that ask for something other than sending."""
        parameters.require_separate_files([self.sign, self.typed_data], [*inputs, *self.files()])
        return {
            "sign": bool(self.sign),
            "typed_data": bool(self.typed_data),
            "unsigned": self.unsigned,
            "relayer": self.relayer,
        }

    def report(self, as_json: bool, sentence: str, step: Step) -> None:
        """Print what a step did. If it made a message instead, write that to its file."""
        if step.message is not None and (path := self.sign or self.typed_data):
            from edgemarket.files.atomic import write_whole

            write_whole(path, json.dumps(step.message) + "\n")  # One line, so `cat` can join files.
            nonce = step.message["message"]["nonce"]
            after = (
                "Give it to `edgemarket relay`."
                if self.sign
                else "Sign it, then `relay --signature`."
            )
            sentence = f"Wrote {click.format_filename(path)}, with nonce {nonce}. {after}"
        report(as_json, sentence, step)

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
            raise InputError(
                f"{source} is not an account number; give 0, 1, 2 and so on, or an address with "
                "--unsigned."
            )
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

    def client(
        self, rpc: str | None, contract: str | None, *, signs: bool = True, pays: bool = False
    ) -> Client:
        """A client for the market. Unless it `signs`, no key is read."""
        from edgemarket.client.entry import connect

        if self.relayer and not (rpc and contract):
            rpc, contract = self._place_from_relayer(self.relayer, rpc, contract)
        if not (rpc and contract):
            raise click.UsageError(
                "Give --rpc and --contract, or set EDGEMARKET_RPC and EDGEMARKET_CONTRACT."
            )
        node, settings = self.connection(rpc, signs=signs)
        trusts = self.trust_unverified is not False
        client = connect(node, contract, trust_unverified=trusts, **settings)
        if pays and trusts:
            self.confirm_trust(client.unverified)
        return client

    @staticmethod
    def _place_from_relayer(url: str, rpc: str | None, contract: str | None) -> tuple[str, str]:
        """A service names its market. On a development chain it also offers a node."""
        from edgemarket.client.remote_relayer import RemoteRelayer

        remote = RemoteRelayer(url)
        market = remote.market()
        if not (rpc or market.get("trial_accounts") or market.get("wallet_chain")):
            raise click.UsageError("Give --rpc too, so that the market is checked before you sign.")
        return rpc or f"{remote.url}/rpc", contract or str(market.get("contract"))

    def confirm_trust(self, doubt: str | None) -> None:
        """Before paying an unverified contract, obey the flags; with neither, ask at a terminal."""
        if not doubt or self.trust_unverified:
            return
        if self.trust_unverified is None and not _is_at_a_terminal():
            return
        question = "Money paid to this contract may be lost. Go on?"
        if self.trust_unverified is False or not click.confirm(question, err=True):
            raise OperationError(f"Nothing was paid or signed, since {doubt}.")

    def connection(self, rpc: str, *, signs: bool = True) -> tuple[Node, dict[str, Any]]:
        """The node, and the keywords that `connect` and `deploy` share."""
        from edgemarket.chain.connection import open_node

        node = open_node(rpc)
        waiting = {"confirmations": self.confirmations, "patience": self.patience}
        account = self._signer(node) if signs else None
        return node, {"account": account, "max_fee": self.max_fee, **waiting}

    def _signer(self, node: Node) -> Key | str:
        named = self.key_sources().get("--account") or self.key_sources().get(_ACCOUNT, "")
        if (self.unsigned or self.typed_data) and named.startswith("0x"):
            return named
        if self.unsigned and not self.key_sources():
            raise InputError("Say who will send the transaction, with --account ADDRESS.")
        return self.key(node.is_development)

    def _password(self) -> str | bytes:
        if self.password_file:
            try:
                with Path(self.password_file).open("rb") as file:
                    return file.read(_LARGEST_PASSWORD_FILE)
            except (OSError, ValueError):  # The name is not shown: it may be the password.
                raise InputError("Cannot read --password-file; give a text file.") from None
        if _PASSWORD in os.environ:
            return os.environ[_PASSWORD]
        if not sys.stdin.isatty():
            raise InputError(f"The keystore needs a password; give --password-file or {_PASSWORD}.")
        return str(click.prompt("Keystore password", hide_input=True, err=True))


def _is_at_a_terminal() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))


@contextmanager
def handling(name: str, handler: Any) -> Iterator[None]:
    """Handle a signal for a while, where the system has it and this thread may."""
    number = getattr(signal, name, None)
    if number is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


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
        from edgemarket.chain.journal import naming_transactions

        given = {f.name: options.pop(f.name) for f in fields(Wallet) if f.name in options}
        # SIGTERM acts as Ctrl-C, so that it too names what was sent.
        with (
            handling("SIGTERM", signal.default_int_handler),
            naming_transactions(),
            output.plain_warnings(),
            log_lines(),
        ):
            command(wallet=Wallet(**given), **options)

    return cast(Command, with_wallet)


def sender_options(command: Command) -> Command:
    """Add `key_options`, and those for paying and waiting for a transaction."""
    _shared(
        "max-fee",
        "COINS",
        "The most that one transaction's gas may cost. By default, only a price far above the "
        "recent level is refused.",
    )(command)
    _shared(
        "patience",
        "S",
        "Seconds before a waiting transaction is offered again at a higher fee.",
        type=parameters.DURATION,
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


unsigned_option = click.option(
    "--unsigned",
    is_flag=True,
    help="Send nothing: print the transactions for the multisig given as --account ADDRESS.",
)


def signing_options(command: Command) -> Command:
    """Add a user's ways not to send a transaction, and --rpc and --contract."""
    market_options(command, required=False)
    text = "A standing market's service, which sends the signed message and pays the gas."
    click.option("--relayer", metavar="URL", help=text)(command)
    file = click.Path(dir_okay=False)
    unsigned_option(command)
    text = "Write the EIP-712 data for another tool to sign."
    click.option("--typed-data", type=file, help=text)(command)
    text = "Send nothing: write a signed message for `relay`."
    return click.option("--sign", type=file, help=text)(command)


trust_option = click.option(
    "--trust-unverified/--refuse-unverified",
    default=None,
    help="Whether to pay a contract that is not known to be a released one.  [default: ask at a "
    "terminal; elsewhere warn and pay]",
)


def report(as_json: bool, sentence: str, step: Step) -> None:
    """Print what a step did, and its transactions."""
    from edgemarket.chain.fees import in_coins

    if step.unsigned is not None:
        output.print_note("Nothing was sent. Have the wallet send these transactions, in order.")
    if as_json or step.unsigned is not None:
        output.print_json(step.to_dict())
        return
    lines = [
        f"Transaction {each.hash} ({each.gas:,} gas), fee {in_coins(each.fee):f} coins"
        if each.gas
        else f"Transaction {each.hash}, paid for by the relayer"
        for each in step.receipts
    ]
    output.print_text("\n".join([sentence, *lines, ""]))


class _Lines(logging.Handler):
    def __init__(self, timed: bool) -> None:
        super().__init__()
        self._timed, self._command = timed, click.get_current_context().command

    def emit(self, record: logging.LogRecord) -> None:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created))
        kind = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
        message = output.with_flags(record.getMessage(), self._command)
        output.print_note(f"{stamp * self._timed}{kind}{message}")


@contextmanager
def log_lines(*, verbose: bool = False) -> Iterator[None]:
    """Show warnings on standard error; with `verbose`, every step too, each with its time."""
    logger = logging.getLogger("edgemarket")
    handlers, level = logger.handlers, logger.level
    logger.handlers = [_Lines(verbose)]
    logger.setLevel(logging.INFO if verbose else logging.WARNING)
    # A hash is shown as soon as its transaction takes a while, in case the process is killed.
    waiting = logging.getLogger("edgemarket.chain.pending")
    waiting_level = waiting.level
    waiting.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.handlers = handlers
        logger.setLevel(level)
        waiting.setLevel(waiting_level)


@contextmanager
def without_repeating(shown: Collection[str]) -> Iterator[None]:
    """Leave out these warnings for a while, since they have just been shown."""

    def is_new(record: logging.LogRecord) -> bool:
        return record.getMessage() not in shown

    handlers = logging.getLogger("edgemarket").handlers
    for handler in handlers:
        handler.addFilter(is_new)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_new)
