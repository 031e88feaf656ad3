"""The errors that reach a user. Each message names the cause and the fix.

A message names an argument as Python does, in backticks: `seed`, or `wait=True`. A command that
has a flag of that name shows the flag instead.
"""

from collections.abc import Sequence
from typing import Any


class EdgemarketError(Exception):
    """Base of every error that edgemarket raises on purpose.

    `code` names the kind of error. It stays the same from release to release; the message may not.
    """

    code = "error"
    # After a broadcast: the last transaction's hash and its fate, and every hash that was sent.
    transaction: str | None = None
    transaction_state: str | None = None
    transactions: Sequence[str] = ()

    def __init__(self, *message: object, code: str | None = None) -> None:
        super().__init__(*message)
        if code is not None:
            self.code = code

    def __reduce__(self) -> tuple[Any, ...]:
        # By default pickle calls the constructor with the message, which not every subclass takes.
        return _restore, (type(self), self.args), vars(self)


def _restore(kind: type[EdgemarketError], args: tuple[object, ...]) -> EdgemarketError:
    error = kind.__new__(kind)
    error.args = args
    return error


class InputError(EdgemarketError, ValueError):
    """A file, argument or value is wrong. The command exits with 2."""

    code = "invalid_input"


class OperationError(EdgemarketError):
    """The input was valid, but the operation was refused or failed. The command exits with 1."""

    code = "operation_failed"


class FieldError(InputError):
    """One field of a scenario is wrong; a file reader adds the file and its row."""

    code = "invalid_field"

    def __init__(self, table: str, index: int | None, field: str, problem: str) -> None:
        place = table if index is None else f"{table}[{index}]"
        super().__init__(f"{place}, field '{field}': {problem}")
        self.table = table
        self.index = index
        self.field = field
        self.problem = problem
