"""Measurements as rows, and their means over seeds."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from edgemarket.model.arrays import Floats

Row = Mapping[str, float | str]

CONFIDENCE = 0.95


class Measurements:
    """Rows of measurements that have the same columns."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self.rows = list(rows)

    def where(self, **values: float | str) -> "Measurements":
        """The rows that have all these values."""
        return Measurements(row for row in self.rows if values.items() <= row.items())

    def __getitem__(self, column: str) -> Floats:
        return np.array([row[column] for row in self.rows], dtype=np.float64)

    def by_seed(self) -> list["Measurements"]:
        """Split the rows by seed."""
        return [self.where(seed=seed) for seed in np.unique(self["seed"])]

    def curves(self, x: str, y: str) -> tuple[Floats, Floats]:
        """Return the distinct values of x, and y at each of them, with one row for each seed.

        Where a seed has no row at some x, its previous y is used, or its first if there is none.
        """
        points = np.unique(self[x])
        curves = []
        for rows in self.by_seed():
            order = np.argsort(rows[x], kind="stable")
            latest = np.searchsorted(rows[x][order], points, side="right") - 1
            curves.append(rows[y][order][np.maximum(latest, 0)])
        return points, np.array(curves)


class Interval(NamedTuple):
    """Means over seeds, and the half-width of their confidence intervals."""

    mean: Floats
    margin: Floats

    @property
    def sign(self) -> Floats:
        """1 where the interval lies above 0, -1 where below, and 0 where it includes 0."""
        sign: Floats = np.sign(self.mean) * (np.abs(self.mean) > self.margin)
        return sign


def interval(samples: Floats, *, comparisons: int = 1) -> Interval:
    """Student's t interval down the first axis, widened (Bonferroni) for several comparisons."""
    count = len(samples)
    quantile = stdtrit(count - 1, 1 - (1 - CONFIDENCE) / (2 * comparisons))
    return Interval(samples.mean(axis=0), quantile * samples.std(axis=0, ddof=1) / np.sqrt(count))
