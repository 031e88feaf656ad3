"""The public way to save a report page."""

from pathlib import Path
from typing import TYPE_CHECKING

from edgemarket.files.source import require_path
from edgemarket.model.arguments import wrong_type
from edgemarket.model.result import Result
from edgemarket.model.scenario import Scenario
from edgemarket.reports.result_page import write_result_page

if TYPE_CHECKING:
    from edgemarket.audit.outcome import Audit


def save_report(
    subject: "Audit | Result", path: str | Path, *, scenario: Scenario | None = None
) -> None:
    """Write an audit or a solver's result as one HTML page that loads nothing.

    Args:
        subject: An `Audit` or a `Result`.
        path: The file to write. Missing folders are created.
        scenario: For a result, the scenario that was solved. One from a ledger has its own.

    Raises:
        InputError: An argument is wrong, or the file cannot be written (code `unwritable_file`).
    """
    require_path("path", path)
    if isinstance(subject, Result):
        solved = getattr(subject, "scenario", None) if scenario is None else scenario
        if not isinstance(solved, Scenario):
            raise wrong_type("scenario", solved, "the Scenario that the result was solved for")
        write_result_page(path, solved, subject)
        return
    # These are imported late, because they bring in the chain's libraries.
    from edgemarket.audit.outcome import Audit
    from edgemarket.reports.audit_page import write_page

    if not isinstance(subject, Audit):
        raise wrong_type("subject", subject, "an Audit or a Result")
    write_page(path, subject)
