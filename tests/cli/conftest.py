import pytest

from tests.nodes import anvil
from tests.stage import Stage


@pytest.fixture
def fresh(tmp_path, short_pauses):
    """A market with an open round, on a chain of its own."""
    with anvil() as url:
        yield Stage(url, tmp_path).open()
