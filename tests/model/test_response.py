from collections import Counter

import numpy as np
import pytest
from scipy import optimize

from edgemarket import InputError, Market, Scenario, Stations, Users, best_responses
from edgemarket.model.response import CASES, utility
from edgemarket.model.scenario import Prices, preferences_of


def one_user(mu=4.0, noise=0.35, **columns):
    user = {"budget": 65, "alpha": 32, "beta": 12, "signal": 5, "interference": 1, **columns}
    return Scenario(Market(mu, noise), Stations(["bs"], 1, 1, 1, 1), Users(["msu"], **user))


def printed_utility(scenario, prices, rendering, bandwidth):
    """The paper's formula, from the powers themselves."""
    market, user = scenario.market, scenario.users
    radio = user.signal[0] * bandwidth / (market.noise * bandwidth + user.interference[0])
    benefit = user.alpha[0] * np.log1p(market.mu * rendering) + user.beta[0] * radio
    return benefit - prices[0] * rendering - prices[1] * bandwidth


def numeric_optimum(scenario, prices):
    """The best utility that SLSQP finds, over the shares of the budget spent on each resource."""
    budget = scenario.users.budget[0]

    def loss(shares):
        return -printed_utility(scenario, prices, *(shares * budget / prices)) / budget

    found = optimize.minimize(
        loss,
        [0.3, 0.3],
        method="SLSQP",
        bounds=[(0, 1), (0, 1)],
        constraints={"type": "ineq", "fun": lambda shares: 1 - shares.sum()},
        options={"ftol": 1e-14, "maxiter": 300},
    )
    return -loss(found.x / max(1, found.x.sum())) * budget


@pytest.mark.parametrize("watts", [1.0, 1e-13])
def test_no_numeric_optimum_beats_the_response_and_every_case_occurs(watts):
    rng, cases, agreed = np.random.default_rng(1), Counter(), 0
    for _ in range(300):
        mu, noise, budget, alpha, beta, signal, interference = 10 ** rng.uniform(-2, 2, 7)
        powers = {"signal": signal * watts, "interference": interference * watts}
        scenario = one_user(mu, noise * watts, budget=budget, alpha=alpha, beta=beta, **powers)
        prices = np.array([mu * alpha, beta * signal / interference]) * 10 ** rng.uniform(-2, 1, 2)

        bought = best_responses(scenario, tuple(prices))

        ours = printed_utility(scenario, prices, bought.rendering[0], bought.bandwidth[0])
        theirs = numeric_optimum(scenario, prices)
        assert min(bought.rendering[0], bought.bandwidth[0]) >= 0
        assert bought.payment[0] <= budget * (1 + 1e-12)
        assert ours >= theirs - 1e-10 * (budget + abs(theirs))
        agreed += ours <= theirs + 1e-6 * (budget + abs(theirs))
        cases[bought.case[0]] += 1
        spends_all = bought.payment[0] == pytest.approx(budget, rel=1e-9)
        digit = 1 + (bought.bandwidth[0] > 0) + 2 * (bought.rendering[0] > 0)
        assert bought.case[0] == ("1" if digit == 1 else f"{digit}-{1 + spends_all}")
    assert set(cases) == set(CASES) - {"irrational"}
    assert agreed > 270, "the optimiser itself must work, or beating it shows nothing"


@pytest.mark.parametrize("noise", [1e-6, 1e-12, 1e-20])
def test_case_4_2_keeps_its_digits_when_noise_is_tiny(noise):
    # As noise vanishes bandwidth's marginal utility is 60 throughout, which fixes rendering.
    bought = best_responses(one_user(noise=noise), (20, 30))
    assert bought.case[0] == "4-2"
    assert bought.rendering[0] == pytest.approx(32 / (20 * 2) - 1 / 4, rel=1e-14 + 10 * noise)


def test_an_irrational_user_splits_its_whole_budget_at_any_prices():
    bought = best_responses(one_user(budget=80, gamma=0.25), (1000, 2000))
    assert (bought.rendering[0], bought.bandwidth[0], bought.payment[0]) == (0.02, 0.03, 80)


@pytest.mark.parametrize("columns", [{"budget": 0}, {"alpha": 0, "beta": 0}])
def test_a_user_with_no_money_or_no_use_buys_nothing(columns):
    assert best_responses(one_user(**columns), (20, 10)).payment[0] == 0


def test_utility_is_the_papers_formula():
    scenario, prices = one_user(interference=0.9), Prices(40, 22)
    ours = utility(preferences_of(scenario), prices, np.array([0.7]), np.array([1.9]))
    assert ours[0] == pytest.approx(printed_utility(scenario, prices, 0.7, 1.9))


@pytest.mark.parametrize("prices", [(0, 1), (1, -1), (np.nan, 1), (1, np.inf), (1,)])
def test_unusable_prices_are_refused(prices):
    with pytest.raises(InputError, match="two finite numbers above 0"):
        best_responses(one_user(), prices)
