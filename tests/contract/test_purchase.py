"""The integer purchase is near the real answer, and its payment is exact."""

from decimal import Decimal, localcontext

import pytest

from edgemarket.contract.purchase import quote
from tests.contracts.cases import ONE, corners, scattered


def real_purchase(case, decimals):
    """By bisection on the budget's multiplier, to 100 digits, and so with no closed form."""
    budget = Decimal(case.bid.budget) / 10**decimals
    alpha, beta, signal, noise, gamma, mu, rendering_price, bandwidth_price = (
        Decimal(value) / ONE for value in (*case.bid[1:6], *case[1:])
    )
    if case.bid.irrational:
        return gamma * budget / rendering_price, (1 - gamma) * budget / bandwidth_price
    reach = (beta * signal / bandwidth_price).sqrt()

    def wanted(t):  # The multiplier is 1 / t^2.
        return max(0, alpha * t * t / rendering_price - 1 / mu), max(0, reach * t - 1) / noise

    def affordable(t):
        rendering, bandwidth = wanted(t)
        return rendering_price * rendering + bandwidth_price * bandwidth <= budget

    t = step = Decimal(1)
    if not affordable(t):
        t = Decimal(0)
        for _ in range(250):
            step /= 2
            t += step * affordable(t + step)
    return wanted(t)


@pytest.mark.parametrize("decimals", [6, 18])
def test_purchases_are_within_two_billionths_of_the_real_answer_over_the_whole_range(decimals):
    kinds = set()
    with localcontext(prec=100):
        for case in corners(decimals) + scattered(decimals, 4000):
            bought = quote(*case, decimals)
            for amount, real in zip(bought, real_purchase(case, decimals), strict=False):
                assert abs(Decimal(amount) / 10**9 - real) <= Decimal("2e-9") * max(1, real), case
            binds = bought != quote(case.bid._replace(budget=10**60), *case[1:], decimals)
            kinds.add((bought.rendering > 0, bought.bandwidth > 0, binds))
    assert len(kinds) == 8


@pytest.mark.parametrize("decimals", [0, 6, 18])
def test_a_payment_is_price_times_purchase_rounded_up_and_within_the_budget(decimals):
    for case in corners(decimals) + scattered(decimals, 4000, seed=1):
        rendering, bandwidth, payment = quote(*case, decimals)
        cost = (rendering * case.rendering_price + bandwidth * case.bandwidth_price) * 10**decimals
        assert (payment - 1) * 10**27 < cost <= payment * 10**27
        assert payment <= case.bid.budget
