"""A result's allocations, for a spreadsheet."""

from pathlib import Path

import numpy as np

from edgemarket.model.result import Result, result_columns
from edgemarket.model.scenario import Scenario
from edgemarket.reports.text import write_csv


def write_result_csv(path: str | Path, scenario: Scenario, result: Result) -> None:
    """One row for each user, with the columns of `Result.to_frame`."""
    columns = result_columns(result, scenario)
    plain = (each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values())
    write_csv(path, list(columns), zip(*plain, strict=True))
