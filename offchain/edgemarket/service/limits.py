"""The service's limits. docs/service.md states them."""

from typing import NamedTuple

BODY_BYTES = 16 * 1024
RPC_BODY_BYTES = 256 * 1024
RPC_BATCH = 50
PAGE_ROWS, MOST_PAGE_ROWS = 50, 500
QUEUE, ACCOUNT_QUEUE = 10_000, 8
DAY = 24 * 3600
MESSAGES_KEPT_SECONDS = 7 * DAY
# The index keeps what became of each bid for about this many bids, and at least these rounds.
OUTCOMES_KEPT, ROUNDS_KEPT = 5_000_000, 100


class GasBudgets(NamedTuple):
    """The gas that the relayer spends in any 24 hours: in all, and for one account."""

    total: int = 200_000_000
    account: int = 5_000_000

    @property
    def with_exits(self) -> int:
        """The total that applies to a user's way out, so that bids cannot use its gas up."""
        return self.total + max(self.total, 10_000_000)
