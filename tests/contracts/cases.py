"""Bids and prices from all over the ranges that the contract accepts."""

import itertools
import random
from typing import NamedTuple

from edgemarket.contract import units
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Bid

ONE = 10**18


class Case(NamedTuple):
    bid: Bid
    mu: int
    rendering_price: int
    bandwidth_price: int


def corners(decimals):
    """Every mix of the lowest and the highest values."""
    budgets = (1, units.money_scale(decimals).highest)
    coefficients, ratios = (1, units.COEFFICIENT.highest), (1, units.RATIO.highest)
    rates = [(units.RATE.lowest, units.RATE.highest)] * 3
    bids = [
        *itertools.starmap(Bid, itertools.product(budgets, *[coefficients] * 2, *[ratios] * 2)),
        *(Bid(budget, 0, 0, 0, 1) for budget in budgets),
        *(Bid(b, 0, 0, 0, 1, gamma, True) for b in budgets for gamma in (0, 1, ONE - 1, ONE)),
    ]
    return list(itertools.starmap(Case, itertools.product(bids, *rates)))


def scattered(decimals, count, seed=0):
    """In turn: values of any size, everyday values, and values on the edge between two cases."""
    rng = random.Random(seed)
    makers = itertools.cycle((_anywhere, _everyday, _near_a_choke_price, _near_the_budget))
    return [make(rng, decimals) for make in itertools.islice(makers, count)]


def _between(rng, lowest, highest):
    """An integer from 10**lowest to 10**highest, as likely of one length as of another."""
    digits = rng.randrange(lowest, highest)
    return rng.randint(10**digits, 10 ** (digits + 1))


def _anywhere(rng, decimals):
    sizes = ((0, 12 + decimals), (0, 30), (0, 30), (0, 36), (0, 36))
    bid = Bid(*(_between(rng, *size) for size in sizes))
    if rng.random() < 0.15:
        bid = bid._replace(gamma=rng.randint(0, ONE), irrational=True)
    return Case(bid, *(_between(rng, 9, 27) for _ in range(3)))


def _everyday(rng, decimals):
    sizes = ((decimals, decimals + 2), (19, 20), (19, 20), (16, 21), (9, 19))
    bid = Bid(*(_between(rng, *size) for size in sizes))
    return Case(bid, _between(rng, 18, 19), _between(rng, 18, 20), _between(rng, 18, 20))


def _near_a_choke_price(rng, decimals):
    case = _anywhere(rng, decimals)
    alpha = case.rendering_price * ONE // case.mu + _between(rng, 0, 20)
    signal_ratio = case.bandwidth_price * ONE // case.bid.beta + _between(rng, 0, 12)
    bid = case.bid._replace(alpha=min(alpha, 10**30), signal_ratio=min(signal_ratio, 10**36))
    return case._replace(bid=bid)


def _near_the_budget(rng, decimals):
    case = _anywhere(rng, decimals)
    most = units.money_scale(decimals).highest
    wanted = quote(case.bid._replace(budget=most), *case[1:], decimals).payment
    budget = wanted - wanted // _between(rng, 0, 6)
    return case._replace(bid=case.bid._replace(budget=max(1, budget)))
