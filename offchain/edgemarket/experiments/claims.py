"""Each claim of the paper's evaluation, and the test that it is put to."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from edgemarket.experiments.judging import (
    NEAR_PROFIT,
    SAME_PRICE,
    SAME_PROFIT,
    ClaimFinding,
    Verdict,
    overall,
    trend,
    verdict_of,
)
from edgemarket.experiments.plan import CAPACITY_RATIOS
from edgemarket.experiments.table import Measurements, interval
from edgemarket.model.arrays import Floats

_PRICES = ("rendering_price", "bandwidth_price")
_BASELINES = ("igs", "mmm")
_RISES, _FALLS = 1, -1


class Claim(NamedTuple):
    """A claim, the figures behind it, and its test on one study at one capacity."""

    text: str
    figures: tuple[int, ...]
    study: str
    test: Callable[[Measurements], ClaimFinding]


class Judgement(NamedTuple):
    """A claim's verdict, and the finding at each capacity."""

    claim: str
    figures: tuple[int, ...]
    verdict: Verdict
    findings: dict[str, ClaimFinding]


def judge(studies: Mapping[str, Measurements]) -> list[Judgement]:
    """Put every claim to its test, at each capacity that its study measured."""
    judgements = []
    for claim in CLAIMS:
        table, findings = studies[claim.study], {}
        for capacity, ratio in CAPACITY_RATIOS.items():
            if (
                rows := table.where(capacity=capacity).rows
                or table.where(capacity_ratio=ratio).rows
            ):
                findings[capacity] = claim.test(Measurements(rows))
        judgements.append(
            Judgement(claim.text, claim.figures, overall(findings.values()), findings)
        )
    return judgements


def best_response_is_best(table: Measurements) -> ClaimFinding:
    grid, best = table.where(point="grid"), table.where(point="best")["utility"][0]
    rivals = grid["utility"][grid["payment"] <= grid["budget"]]
    evidence = f"{best:.3f}; the best of {len(rivals):,} other purchases gives {rivals.max():.3f}"
    return ClaimFinding(verdict_of([best > rivals.max()]), evidence)


def gsrap_is_optimal(table: Measurements) -> ClaimFinding:
    profit, better = (table.where(solver=solver)["profit"] for solver in ("gsrap", "certified"))
    mean, margin = interval(1 - profit / better)
    share = table.where(solver="gsrap")["percent_of_bound"].mean()
    evidence = f"{mean:.2%} ± {margin:.2%} below the certified profit; {share:.1f}% of the bound"
    return ClaimFinding(verdict_of([mean <= SAME_PROFIT, mean <= NEAR_PROFIT]), evidence)


def peaks_with_purchases_fixed(table: Measurements) -> ClaimFinding:
    profit = table.where(point="gsrap")["profit"][0]
    most = table["profit_with_purchases_fixed"].max()
    evidence = f"{profit:,.0f} there, {most:,.0f} at the best prices"
    return ClaimFinding(verdict_of([most <= profit * (1 + SAME_PROFIT)]), evidence)


def bandwidth_price_rises_slowly(table: Measurements) -> ClaimFinding:
    rising = trend(table, "alpha", "bandwidth_price", [_RISES])
    if rising.verdict != Verdict.HOLDS:
        return rising
    rendering, bandwidth = (table.curves("alpha", price)[1] for price in _PRICES)
    slower = interval(rendering[:, -1] / rendering[:, 0] - bandwidth[:, -1] / bandwidth[:, 0])
    return rising if slower.sign > 0 else rising._replace(verdict=Verdict.IN_PART)


def same_equilibrium(table: Measurements) -> ClaimFinding:
    ours, theirs = ([path[-1] for path in _paths(table, solver)] for solver in ("gsrap", "fnse"))
    apart = np.abs(np.array(ours) / theirs - 1).max(axis=1)
    same = apart <= SAME_PRICE
    profit, their_profit = (
        table.where(solver=solver).curves("iteration", "profit")[1][:, -1]
        for solver in ("gsrap", "fnse")
    )
    evidence = (
        f"in {same.sum()} of {len(same)} markets; at the median, prices are {np.median(apart):.1%} "
        f"apart and profits {np.median(np.abs(profit / their_profit - 1)):.2%}"
    )
    return ClaimFinding(verdict_of([same.all(), same.mean() > 0.5]), evidence)


def oscillates_more(table: Measurements) -> ClaimFinding:
    ours, theirs = (
        np.array([np.abs(np.diff(path[:5], axis=0)).sum() for path in _paths(table, solver)])
        for solver in ("gsrap", "fnse")
    )
    evidence = f"prices travel {ours.mean():.1f} in five iterations; FNSE's {theirs.mean():.1f}"
    return ClaimFinding(verdict_of([interval(ours - theirs).sign > 0]), evidence)


def converges_faster(table: Measurements) -> ClaimFinding:
    faster, evidence = [], []
    for column, unit in (("iteration", "iterations"), ("allocations", "allocations")):
        ours, theirs = (_settling(table, solver, column) for solver in ("gsrap", "fnse"))
        sign = interval(ours - theirs).sign
        faster.append(sign < 0)
        caveat = "" if sign else " (not significant)"
        evidence.append(f"{ours.mean():.1f} {unit} against {theirs.mean():.1f}{caveat}")
    return ClaimFinding(verdict_of(faster), "; ".join(evidence))


def _paths(table: Measurements, solver: str) -> list[Floats]:
    """For each seed, both prices at each iteration."""
    runs = table.where(solver=solver).by_seed()
    return [np.column_stack([run[price] for price in _PRICES]) for run in runs]


def _settling(table: Measurements, solver: str, column: str) -> Floats:
    """For each seed, the column's value from which both prices stay near their last values."""
    settled = []
    for run, path in zip(table.where(solver=solver).by_seed(), _paths(table, solver), strict=True):
        away = np.flatnonzero((np.abs(path / path[-1] - 1) > SAME_PRICE).any(axis=1))
        settled.append(run[column][away[-1] + 1 if away.size else 0])
    return np.array(settled)


def profit_rises_with_users(table: Measurements) -> ClaimFinding:
    return trend(table.where(solver="gsrap"), "users", "profit", [_RISES])


def beats_the_baselines(table: Measurements) -> ClaimFinding:
    ours = table.where(solver="gsrap")["profit"]
    mostly, evidence = [], []
    for baseline in _BASELINES:
        lead = ours / table.where(solver=baseline)["profit"] - 1
        won, lost = (lead > SAME_PROFIT).sum(), (lead < -SAME_PROFIT).sum()
        mostly.append(won > len(lead) / 2)
        evidence.append(
            f"{baseline.upper()}: wins {won}, ties {len(lead) - won - lost}, loses {lost}"
        )
    return ClaimFinding(verdict_of(mostly), "against " + "; ".join(evidence))


def balances_better(table: Measurements) -> ClaimFinding:
    ours, *theirs = (
        table.where(solver=solver).curves("users", "imbalance")[1].mean(axis=1)
        for solver in ("gsrap", *_BASELINES)
    )
    others = (
        f"{name.upper()} {them.mean():.1f}" for name, them in zip(_BASELINES, theirs, strict=True)
    )
    evidence = f"imbalance {ours.mean():.1f} points; {', '.join(others)}"
    return ClaimFinding(verdict_of(interval(ours - them).sign < 0 for them in theirs), evidence)


def _trend(text: str, figure: int, parameter: str, measure: str, *moves: int) -> Claim:
    return Claim(
        text, (figure,), parameter, partial(trend, x=parameter, y=measure, claimed=list(moves))
    )


CLAIMS = (
    Claim(
        "A user's utility peaks at its computed purchase", (1,), "utility", best_response_is_best
    ),
    Claim("GSRAP's answer maximises the provider's profit", (2, 9), "scarcity", gsrap_is_optimal),
    Claim(
        "Profit peaks at GSRAP's prices with the purchases held fixed",
        (2,),
        "surface",
        peaks_with_purchases_fixed,
    ),
    _trend("The rendering price rises with alpha", 3, "alpha", "rendering_price", _RISES),
    Claim(
        "The bandwidth price rises with alpha, more slowly",
        (3,),
        "alpha",
        bandwidth_price_rises_slowly,
    ),
    _trend("Bandwidth sold falls with alpha", 4, "alpha", "bandwidth_sold", _FALLS),
    _trend(
        "Rendering sold rises, falls and rises again with alpha",
        4,
        "alpha",
        "rendering_sold",
        _RISES,
        _FALLS,
        _RISES,
    ),
    _trend("The bandwidth price rises with beta", 5, "beta", "bandwidth_price", _RISES),
    _trend("The rendering price rises with beta", 5, "beta", "rendering_price", _RISES),
    _trend("Rendering sold falls with beta", 6, "beta", "rendering_sold", _FALLS),
    _trend("Bandwidth sold falls with beta", 6, "beta", "bandwidth_sold", _FALLS),
    Claim("GSRAP and FNSE reach the same prices", (7,), "convergence", same_equilibrium),
    Claim("GSRAP oscillates more at first", (7,), "convergence", oscillates_more),
    Claim("GSRAP converges faster than FNSE", (7,), "convergence", converges_faster),
    Claim("Profit rises with the number of users", (8,), "users", profit_rises_with_users),
    Claim("GSRAP earns more than IGS and MMM in most markets", (8,), "users", beats_the_baselines),
    Claim("GSRAP uses a station's two resources more evenly", (8,), "users", balances_better),
)
