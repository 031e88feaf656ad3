"""The random columns of a generated scenario, and the values that a caller gave instead."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from edgemarket.model import validation
from edgemarket.model.arrays import Floats
from edgemarket.model.site_list import SiteList

Range = tuple[float, float]


@dataclass(frozen=True)
class Draws:
    """Independent random streams, each derived from the seed and a column's name."""

    seed: int

    def stream(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def uniform(self, name: str, ends: Range, *shape: int) -> Floats:
        return np.clip(rounded(self.stream(name).uniform(*ends, shape), ends[1]), *ends)

    def in_decibels(self, name: str, ends: Range, count: int) -> Floats:
        """Powers that are uniform in dBm."""
        share = self.stream(name).random(count)
        return np.clip(ends[0] * (ends[1] / ends[0]) ** share, *ends)


def rounded(values: Floats, scale: float) -> Floats:
    """Round to six digits at this scale, to keep scenario files short."""
    return np.round(values, 5 - math.floor(math.log10(max(scale, validation.SMALLEST))))


def even_ranks(count: int) -> Floats:
    """A low-discrepancy sequence in (0, 1): one number in five is below 0.2, and so on.

    Picking the users whose number is below a share meets that share exactly, and a larger share or
    a larger market keeps the earlier picks.
    """
    rest, rank, step = np.arange(count), np.zeros(count), 1.0
    for base in (5, 2, 2, 5, 10, 10):
        step /= base
        rest, digit = np.divmod(rest, base)
        rank += (base - 1 - digit) * step
    return rank + step / 2


def given_or(listed: SiteList | None, name: str, others: Floats | float) -> Floats:
    """The list's column of this name, with `others` in its gaps."""
    if listed is None:
        return np.asarray(others, dtype=np.float64)
    given = listed.given(name)
    return np.where(np.isnan(given), others, given)
