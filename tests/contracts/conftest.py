import pytest

from tests.contracts.chain import anvil_chain, embedded_chain
from tests.contracts.market import Market


@pytest.fixture(scope="session")
def chain():
    """The mutation run builds larger code. The gas test and the local chain keep the limit."""
    with anvil_chain("--auto-impersonate", "--disable-code-size-limit") as started:
        yield started


@pytest.fixture(params=["anvil", "eth-tester"])
def either_chain(request):
    return request.getfixturevalue("chain") if request.param == "anvil" else embedded_chain()


@pytest.fixture
def market(chain):
    """A market in the native coin, with its first round open for bids."""
    deployed = Market(chain)
    deployed.open()
    return deployed
