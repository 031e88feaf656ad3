import pytest

from tests.contracts.standing.market import Market


@pytest.fixture
def market(chain):
    """A standing market in the native coin, with terms for two ample stations, in round 1."""
    deployed = Market(chain)
    deployed.open()
    return deployed


@pytest.fixture
def user(market):
    return market.users[0]
