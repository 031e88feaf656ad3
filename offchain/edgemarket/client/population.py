"""Simulated users: a scenario's users with a wallet each, who may join, move and leave."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgemarket.chain.keys import Key
from edgemarket.client.limits import stations_near
from edgemarket.contract.records import Bid, Order
from edgemarket.contract.units import ledger_bids
from edgemarket.model.scenario import Scenario

# What belongs to a place rather than to a user.
_OF_A_PLACE = (
    "latitude",
    "longitude",
    "signal",
    "interference",
    "rendering_costs",
    "bandwidth_costs",
)


class Changes(NamedTuple):
    """The rows of the users who place a bid, and of those who cancel theirs."""

    bidding: Sequence[int]
    leaving: Sequence[int] = ()


class Population:
    """`scenario` has the wallets' addresses, and follows the users as they move."""

    def __init__(
        self, scenario: Scenario, keys: Sequence[Key], decimals: int, seed: int = 0
    ) -> None:
        users = replace(scenario.users, address=[key.address for key in keys])
        self.scenario, self.keys = replace(scenario, users=users), keys
        self._decimals, self._random = decimals, np.random.default_rng(seed)
        self.bids = self._bids()
        self.rows = [
            row for row, bid in enumerate(self.bids) if bid.budget
        ]  # The others cannot bid.
        self._absent: list[int] = []

    def _bids(self) -> list[Bid]:
        return ledger_bids(self.scenario.users, self.scenario.market.noise, self._decimals)

    def order(self, row: int, rounds: int) -> Order:
        """A standing bid with an allowance for so many rounds. It names the stations in reach."""
        users, bid = self.scenario.users, self.bids[row]
        place = float(users.latitude[row]), float(users.longitude[row])
        stations = () if math.isnan(place[0]) else stations_near(self.scenario.stations, *place)
        return Order(bid, None, stations, rounds * bid.budget)

    def arrive(self, churn: float) -> Changes:
        """Everyone bids, but for those who are to join in the next round."""
        shuffled = self._random.permutation(self.rows).tolist()
        self._absent = shuffled[: self._counts(churn)[0]]
        return Changes(sorted(shuffled[len(self._absent) :]))

    def change(self, churn: float) -> Changes:
        """This share of the users changes: a third join, a third leave, and the rest move."""
        swaps, moves = self._counts(churn)
        present = self._random.permutation(sorted(set(self.rows) - set(self._absent))).tolist()
        joining, self._absent = self._absent, present[:swaps]
        moving = present[swaps : swaps + moves]
        if moving:
            self._move(moving)
        return Changes([*joining, *moving], self._absent)

    def _counts(self, churn: float) -> tuple[int, int]:
        changing = math.ceil(churn * len(self.rows))
        swaps = min((changing + 1) // 3, len(self.rows) // 2)
        return swaps, max(0, changing - 2 * swaps)

    def _move(self, rows: Sequence[int]) -> None:
        """Each goes to where some other user is, which keeps it within the network."""
        users = self.scenario.users
        source = np.arange(len(users))
        source[rows] = self._random.integers(len(users), size=len(rows))
        moved = {name: [getattr(users, name)[row] for row in source] for name in _OF_A_PLACE}
        self.scenario = replace(self.scenario, users=replace(users, **moved))  # type: ignore[arg-type]
        self.bids = self._bids()
