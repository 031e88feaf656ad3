"""The rules that turn measurements into verdicts. Seeds are paired: each is one market."""

import math
from collections.abc import Iterable
from enum import StrEnum
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from edgemarket.experiments.table import Measurements, interval
from edgemarket.model.arrays import Floats

SAME_PRICE = 0.01  # prices this near, as a share, are the same
SAME_PROFIT = 0.001
NEAR_PROFIT = 0.01

_MOVES = {1: "rises", -1: "falls"}


class Verdict(StrEnum):
    HOLDS = "holds"
    IN_PART = "holds in part"
    FAILS = "fails"


class ClaimFinding(NamedTuple):
    """A verdict, and the figures that led to it."""

    verdict: Verdict
    evidence: str


def verdict_of(tests: Iterable[object]) -> Verdict:
    """A claim holds if every test is true, and in part if some are."""
    passed = [bool(test) for test in tests]
    return Verdict.HOLDS if all(passed) else Verdict.IN_PART if any(passed) else Verdict.FAILS


def overall(findings: Iterable[ClaimFinding]) -> Verdict:
    """The findings' common verdict; in part if they differ."""
    verdicts = {finding.verdict for finding in findings}
    return verdicts.pop() if len(verdicts) == 1 else Verdict.IN_PART


def shape(curves: Floats) -> list[int]:
    """The significant rises and falls along a curve, in order: [1, -1] rises and then falls.

    Any two points are compared, not only neighbours, so that many small steps count as a move.
    """
    count = curves.shape[1]
    moves: list[int] = []
    start = 0
    for end in range(1, count):
        changes = curves[:, [end]] - curves[:, start:end]
        signs = interval(changes, comparisons=math.comb(count, 2)).sign
        if (significant := np.flatnonzero(signs)).size:
            moves.append(int(signs[significant[-1]]))
            start += int(significant[-1]) + 1
    return [move for move, _ in groupby(moves)]


def trend(table: Measurements, x: str, y: str, claimed: list[int]) -> ClaimFinding:
    """Judge the shape of y against x. It holds in part if one claimed move or turn is found."""
    points, curves = table.curves(x, y)
    found, means = shape(curves), curves.mean(axis=0)
    partly = set(pairwise(claimed)) & set(pairwise(found)) if claimed[1:] else claimed[0] in found
    words = ", then ".join(_MOVES[move] for move in found) or "no significant change"
    evidence = f"{words}: {number(means[0])} to {number(means[-1])}"
    if len(found) > 1:
        turn = 1 + (found[0] * means[1:-1]).argmax()
        evidence += f", by way of {number(means[turn])} at {x} {points[turn]:g}"
    return ClaimFinding(verdict_of([found == claimed, partly]), evidence)


def number(value: float) -> str:
    """Format a number for use in a sentence."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}"
