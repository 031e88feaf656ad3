"""Parameter types that commands share, and the guard against overwriting an input."""

import math
import os
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import click

from edgemarket.model.errors import InputError
from edgemarket.model.quantities import parse_duration, read_power
from edgemarket.solvers.names import DEFAULT_EFFORT, EFFORTS


class Duration(click.ParamType[float]):
    """Seconds, or text such as 30m, 2h, 1d or 1h30m. With `whole`, the value is an int."""

    name = "duration"

    def __init__(self, *, whole: bool = False, allow_zero: bool = False) -> None:
        self._whole, self._allow_zero = whole, allow_zero

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            seconds = parse_duration("duration", value)
        except InputError:
            self.fail("give seconds, or a duration such as 30m, 2h, 1d or 1h30m.", param, ctx)
        if seconds == 0 and not self._allow_zero:
            self.fail("give a duration above 0.", param, ctx)
        if self._whole and not (math.isfinite(seconds) and seconds == int(seconds)):
            self.fail("give a whole number of seconds.", param, ctx)
        return int(seconds) if self._whole else seconds


class Power(click.ParamType[float]):
    """A plain number, or a power such as -95dBm, which becomes milliwatts."""

    name = "power"

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return read_power(str(value))
        except ValueError as error:
            self.fail(f"{error}.", param, ctx)


DURATION = Duration()
WHOLE_DURATION = Duration(whole=True)
POWER = Power()

effort_option = click.option(
    "--effort",
    type=click.Choice(EFFORTS),
    default=DEFAULT_EFFORT,
    show_default=True,
    help="How hard the certified solver works.",
)
time_limit_option = click.option(
    "--time-limit",
    type=DURATION,
    help="Take the best answer found within this much solving: seconds, or such as 30m.",
)


def require_separate_files(
    outputs: Iterable[str | Path | None], inputs: Iterable[str | Path | None]
) -> None:
    """Refuse an output that is also an input or another output, under any name or link.

    None is skipped. An input of "-" is the file, if any, that standard input comes from.
    """
    read = {_standard_input() if name == "-" else _identity(name) for name in inputs if name}
    written = set()
    for name in filter(None, outputs):
        if (identity := _identity(name)) is None:
            continue
        shown = click.format_filename(name)
        if identity in read:
            raise click.UsageError(
                f"Writing {shown} would overwrite an input file; choose another name."
            )
        if identity in written:
            raise click.UsageError(f"{shown} is named twice; give each output a file of its own.")
        written.add(identity)


def _identity(name: str | Path) -> object:
    """What all names of one file have in common, or None if writing to it can lose nothing."""
    try:
        path = Path(name).resolve()
        return _inode(path.stat()) if path.exists() else path
    except (OSError, ValueError, RuntimeError):  # Reading or writing it will give the reason.
        return None


def _standard_input() -> object:
    with suppress(OSError, ValueError, AttributeError):
        return _inode(os.fstat(sys.stdin.fileno()))
    return None


def _inode(status: os.stat_result) -> tuple[int, int] | None:
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
