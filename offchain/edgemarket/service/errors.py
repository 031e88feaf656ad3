"""The refusals that the API gives. Their messages are safe to show to anyone."""

from edgemarket.model.errors import EdgemarketError


class ApiError(EdgemarketError):
    """A refusal with its HTTP status, and the seconds after which it is worth asking again."""

    def __init__(self, status: int, code: str, message: str, retry_after: int = 0) -> None:
        super().__init__(message, code=code)
        self.status, self.retry_after = status, retry_after


def node_unavailable() -> ApiError:
    """The node's own errors are never passed on, since they name its address."""
    problem = "The market's server cannot reach its blockchain node. Try again in a moment."
    return ApiError(503, "node_unavailable", problem, retry_after=5)
