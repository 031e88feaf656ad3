import pytest


@pytest.fixture
def short_pauses(monkeypatch):
    """Make every retry of a request as often as usual, but without the wait."""
    from edgemarket.chain import connection, node, pending

    monkeypatch.setattr(connection, "FIRST_PAUSE", 0.0001)
    monkeypatch.setattr(node, "LAG_PAUSES", (0.001,) * len(node.LAG_PAUSES))
    monkeypatch.setattr(pending, "REFUSAL_PAUSE", 0)
