"""What commands share: JSON, progress and warnings on standard error, and the solver's options."""

from __future__ import annotations

import json
import os
import re
import select
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar, cast

import click

from edgemarket.model.errors import OperationError
from edgemarket.solvers.names import DEFAULT_SOLVER, SOLVERS

if TYPE_CHECKING:
    from rich.console import RenderableType

    from edgemarket.solvers.run import Progress

Command = TypeVar("Command", bound=Callable[..., Any])

_SECONDS_BETWEEN_LINES = 2.0
_SECONDS_FOR_A_READER = 0.1
_KEYWORD = re.compile(r"`([a-z_]+)(?:=True)?`")

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document instead of a summary."
)
solver_option = click.option(
    "--solver",
    type=click.Choice(SOLVERS),
    default=DEFAULT_SOLVER,
    show_default=True,
    help="How prices and stations are chosen; gsrap is the paper's.",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="The same input and seed give the same answer.  [default: 0]",
)
serve_all_option = click.option(
    "--serve-all", is_flag=True, help="Serve every user who wants anything, even at a loss."
)


def sheet_options(command: Command) -> Command:
    """Add --users and --stations."""
    for table in ("stations", "users"):
        text = f"A CSV, .xlsx or GeoJSON file that replaces the scenario's {table}."
        command = click.option(f"--{table}", type=click.Path(), metavar="CSV", help=text)(command)
    return command


def with_flags(message: str, command: click.Command | None) -> str:
    """Show each keyword in a message, such as `wait=True`, as the command's flag, if it has one."""
    flags = {flag for parameter in (command.params if command else ()) for flag in parameter.opts}

    def as_flag(keyword: re.Match[str]) -> str:
        flag = f"--{keyword[1].replace('_', '-')}"
        return flag if flag in flags else keyword[0]

    return _KEYWORD.sub(as_flag, message)


def json_text(document: object) -> str:
    """One JSON document in ASCII, which survives any terminal or pipe."""
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def print_text(text: str) -> None:
    """Write to standard output. If the reader has gone, click ends the command quietly."""
    try:
        click.echo(text, nl=False, color=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        sys.stdout = None  # Python would otherwise fail again, as it flushes on the way out.
        raise OperationError(f"Cannot write the output: {error.strerror}. Make room.") from None


def print_note(line: str) -> None:
    """Write a line to standard error. If its reader is gone or stalled, or its disk is full, the
    line is dropped, since the work matters more than its log."""
    stream: Any = sys.stderr
    with suppress(OSError, ValueError):
        if stream is None:
            return
        if stream is not cast(Any, sys.__stderr__) or os.name != "posix":
            print(line, file=stream, flush=True)
            return
        # Python's own buffer would keep a failed line, and fail on it again at exit.
        data = f"{line}\n".encode(stream.encoding, "backslashreplace")
        while data and select.select([], [stream], [], _SECONDS_FOR_A_READER)[1]:
            data = data[os.write(stream.fileno(), data[: select.PIPE_BUF]) :]


def print_json(document: object) -> None:
    """Print the one document of a --json run."""
    print_text(json_text(document))


def show(*parts: RenderableType) -> None:
    """Print to standard output. Plain strings are taken as they stand, never as markup."""
    from rich.console import Console

    console = Console(markup=False, emoji=False, highlight=False)
    with console.capture() as capture:
        console.print(*parts, sep="\n")
    text = "\n".join(line.rstrip() for line in capture.get().splitlines())
    encoded = text.encode(console.encoding, "backslashreplace")
    print_text(encoded.decode(console.encoding) + "\n")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings, such as a file's ignored columns, as sentences on standard error."""
    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module="edgemarket")
        warnings.showwarning = lambda message, *_, **__: print_note(f"Warning: {message}")
        yield


@contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    """A live line on a terminal; elsewhere a plain line every few seconds."""
    from edgemarket.solvers.run import COMPILING

    with _live_line() if sys.stderr and sys.stderr.isatty() else _occasional_lines() as update:
        announced = False

        def report(progress: Progress) -> None:
            nonlocal announced
            if progress.stage != COMPILING:
                update(_describe(progress))
            elif not announced:
                announced = True
                print_note(COMPILING)

        yield report


def _describe(progress: Progress) -> str:
    from edgemarket.model.result import relative_gap

    stage, profit, bound = progress.stage, progress.profit, progress.upper_bound
    figures = {"profit": profit, "bound": bound}
    parts = [f"{name} {value:,.2f}" for name, value in figures.items() if value is not None]
    if profit is not None and bound is not None:
        parts.append(f"gap {relative_gap(profit, bound):.3%}")
    return f"{stage}: {', '.join(parts)}" if parts else stage


@contextmanager
def _live_line() -> Iterator[Callable[[str], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as display:
        task = display.add_task("Working", total=None)
        yield lambda line: display.update(task, description=line)


@contextmanager
def _occasional_lines() -> Iterator[Callable[[str], None]]:
    shown = time.monotonic()

    def update(line: str) -> None:
        nonlocal shown
        if time.monotonic() - shown >= _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            print_note(line)

    yield update
