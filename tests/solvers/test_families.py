import numpy as np
import pytest

from edgemarket import InputError, best_responses
from edgemarket.model.families import FAMILIES, family_market


def columns(scenario):
    return np.concatenate([scenario.users.budget, scenario.stations.rendering_capacity])


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_has_the_size_asked_for_and_depends_on_the_seed_alone(name):
    for users, stations in [(0, 1), (1, 1), (40, 6)]:
        scenario = family_market(name, users, stations, 1)
        assert (len(scenario.users), len(scenario.stations)) == (users, stations)
    assert (columns(scenario) == columns(family_market(name, 40, 6, 1))).all()
    assert (columns(scenario) != columns(family_market(name, 40, 6, 2))).any()


def test_each_family_has_the_trait_that_it_is_named_for():
    markets = {name: family_market(name, 2000, 50, 3) for name in FAMILIES}

    budget = markets["heavy-tailed"].users.budget
    assert budget.max() > 100 * np.median(budget)
    assert np.diff(np.sort(markets["two-class"].users.alpha)).max() > 250
    few = markets["few-users"]
    room = few.stations.rendering_capacity / best_responses(few, (61.5, 34.5)).rendering.mean()
    assert 0.999 < room.min() < room.max() < 4.001
    starved = markets["starved"]
    wanted = best_responses(starved, (41, 23)).bandwidth.sum()
    assert starved.stations.bandwidth_capacity.sum() == pytest.approx(0.05 * wanted)
    in_reach = np.bincount(markets["hot-spots"].reach.station)
    assert in_reach.max() > 2.5 * np.median(in_reach)
    assert not np.isnan(markets["irrational"].users.gamma).any()
    assert markets["radio"].users.interference.max() < 1e-10


@pytest.mark.parametrize("arguments", [("whales",), (3,), ("radio", -1), ("hot-spots", 5, 0)])
def test_wrong_arguments_are_refused(arguments):
    with pytest.raises(InputError, match=r"choose|give"):
        family_market(*arguments)
