import pytest

from tests.nodes import anvil
from tests.standing.town import Town


@pytest.fixture
def url():
    with anvil() as url:
        yield url


@pytest.fixture
def town(url):
    return Town(url)
