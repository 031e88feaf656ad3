import math

import numpy as np
import pytest
from scipy.optimize import minimize

from edgemarket import InputError, best_responses, generate
from edgemarket.files.scenario import scenario_text

COLUMNS = ("budget", "alpha", "beta", "signal", "interference", "gamma", "rendering_costs")


def totals(scenario):
    return scenario.stations.rendering_capacity.sum(), scenario.stations.bandwidth_capacity.sum()


def test_the_default_is_the_papers_setting():
    scenario = generate()
    users = scenario.users
    assert (len(users), len(scenario.stations)) == (100, 10)
    assert np.count_nonzero(~np.isnan(users.gamma)) == 20
    assert scenario.market.rendering_price_band is scenario.market.bandwidth_price_band is None
    for column, low, high in (
        (users.alpha, 30, 35),
        (users.beta, 10, 15),
        (users.budget, 30, 100),
        (scenario.reach.rendering_cost, 4, 16),
        (scenario.reach.bandwidth_cost, 2, 9),
    ):
        tenth = (high - low) / 10
        assert low <= column.min() < low + tenth
        assert high - tenth < column.max() <= high


def test_the_seed_alone_decides_the_draws():
    assert scenario_text(generate(seed=1)) == scenario_text(generate(seed=1))
    assert scenario_text(generate(seed=1)) != scenario_text(generate(seed=2))


def test_more_users_or_another_range_leave_the_other_draws_alone():
    before, after = generate(30).users, generate(70, alpha=(50, 50)).users
    assert set(after.alpha) == {50}
    for name in set(COLUMNS) - {"alpha"}:
        np.testing.assert_equal(getattr(after, name)[:30], getattr(before, name))


def test_a_larger_irrational_share_is_met_exactly_and_keeps_the_earlier_picks():
    earlier = np.zeros(100, dtype=bool)
    for count in (0, 7, 20, 55, 100):
        picked = ~np.isnan(generate(irrational_share=count / 100).users.gamma)
        assert picked.sum() == count
        assert picked[earlier].all()
        earlier = picked


@pytest.mark.parametrize("alpha", [(30, 35), (60, 70)])
def test_capacity_is_the_ratio_times_demand_at_the_best_prices_for_ample_capacity(alpha):
    scenario = generate(alpha=alpha, capacity_ratio=(0.5, 1.5))
    costs = np.array(scenario.users.rendering_costs), np.array(scenario.users.bandwidth_costs)

    def loss(prices):
        bought = best_responses(scenario, tuple(prices))
        cost = costs[0] * bought.rendering[:, None] + costs[1] * bought.bandwidth[:, None]
        return (cost.min(axis=1) - bought.payment).sum()

    prices = minimize(loss, [50, 25], method="Nelder-Mead", bounds=scenario.bands).x
    bought = best_responses(scenario, tuple(prices))
    expected = 0.5 * bought.rendering.sum(), 1.5 * bought.bandwidth.sum()
    assert totals(scenario) == pytest.approx(expected, rel=0.01)


def test_total_capacity_does_not_follow_demand():
    assert totals(generate(300, total_capacity=(40, 0))) == pytest.approx((40, 0), rel=1e-5)


def test_reach_is_the_mean_number_of_stations_a_user_can_use():
    scenario = generate(4000, 400, reach=20)
    assert np.diff(scenario.reach.start).mean() == pytest.approx(20, rel=0.05)
    assert set(scenario.users.rendering_costs) == {None}


def test_users_are_scattered_among_given_sites():
    scenario = generate(50, station_positions=[(48.2, 16.3), (48.3, 16.4)], radius_km=3)
    assert scenario.stations.longitude.tolist() == [16.3, 16.4]
    assert scenario.stations.radius_km.tolist() == [3, 3]
    assert np.diff(scenario.reach.start).tolist() == [1] * 50
    assert set(scenario.reach.station) == {0, 1}


def test_fading_on_a_map_weakens_the_signal_of_distant_users():
    homes = [(0, 0.001)] * 200 + [(0, 0.002)] * 200
    signal = generate(station_positions=[(0, 0)], user_positions=homes, fading=True).users.signal
    assert signal[:200].mean() / signal[200:].mean() == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize(
    "options",
    [{"fading": True}, {"alpha": (0, 70)}, {"beta": (0.5, 1)}, {"radius_km": 0, "fading": True}],
)
def test_the_bands_reach_prices_at_which_most_users_stop_buying(options):
    scenario = generate(irrational_share=0, **options)
    lowest, highest = (best_responses(scenario, ends) for ends in zip(*scenario.bands, strict=True))
    for resource in ("rendering", "bandwidth"):
        assert np.mean(getattr(lowest, resource) > 0) > 0.5
        assert getattr(highest, resource).sum() < getattr(lowest, resource).sum() / 4


def test_a_given_band_is_kept():
    assert generate(fading=True, bandwidth_price_band=(20, 20)).bands.bandwidth == (20, 20)


@pytest.mark.parametrize("options", [{}, {"reach": 2, "fading": True}])
def test_a_market_may_have_no_users(options):
    assert totals(generate(0, 3, **options)) == (0, 0)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"users": -1}, "`users` is out of range"),
        ({"stations": 10_001}, "1 to 10,000"),
        ({"seed": 0.5}, "seed"),
        ({"alpha": (35, 30)}, "reversed"),
        ({"beta": 12}, "two numbers"),
        ({"irrational_share": 20}, "from 0 to 1"),
        ({"capacity_ratio": math.nan}, "`capacity_ratio`"),
        ({"capacity_ratio": 1, "total_capacity": (1, 1)}, "not both"),
        ({"reach": -1}, "reach"),
        ({"user_positions": [1, 2]}, "latitude and a longitude"),
        ({"users": 20_000, "stations": 1000}, "`reach`"),
    ],
)
def test_an_unusable_option_is_refused(options, expected):
    with pytest.raises(InputError, match=expected):
        generate(**options)
