"""The 32 bytes that a settlement records: how the oracle solved, and a hash of what it solved.

They start with a version and the settings in the clear, so that an auditor needs only the
provider's file. SHA-256 of that header and the inputs fills the rest.
"""

import hashlib
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgemarket.contract.history import History
from edgemarket.contract.units import choke_price
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.inputs import warm_start
from edgemarket.solvers.names import DEFAULT_EFFORT, DEFAULT_SOLVER, REVISION

# What the oracle falls back on if its solver fails. It cannot be chosen.
GREEDY = "greedy"

# Ledgers keep these layouts and positions for ever, so only add to them.
_HEADERS = {1: struct.Struct(">BB?Q"), 2: struct.Struct(">BB?QBB")}
_SOLVER_CODES = ("certified", "gsrap", "fnse", "igs", "mmm", GREEDY)
_EFFORT_CODES = ("normal", "quick", "thorough")


class Settings(NamedTuple):
    """How the oracle solved. Under a time limit or another revision, a replay may differ."""

    solver: str = DEFAULT_SOLVER
    seed: int = 0
    time_limited: bool = False
    effort: str = DEFAULT_EFFORT
    revision: int = REVISION
    version: int = max(_HEADERS)

    @property
    def can_be_replayed(self) -> bool:
        return not self.time_limited and self.revision == REVISION

    def header(self) -> bytes:
        fields = [self.version, _SOLVER_CODES.index(self.solver), self.time_limited, self.seed]
        if self.version > 1:
            fields += [_EFFORT_CODES.index(self.effort), self.revision]
        try:
            return _HEADERS[self.version].pack(*fields)
        except struct.error:
            problem = f"The ledger cannot record the seed {self.seed!r}"
            raise InputError(f"{problem}; give a whole number from 0 to 2^64 - 1.") from None


def recorded_settings(recorded: bytes) -> Settings | None:
    """The settings in an input hash; None if another kind of oracle wrote it."""
    try:
        version, solver, time_limited, seed, *later = _HEADERS[recorded[0]].unpack_from(recorded)
        effort, revision = later or (0, 1)
        names = _SOLVER_CODES[solver], _EFFORT_CODES[effort]
    except LookupError:
        return None
    return Settings(names[0], seed, time_limited, names[1], revision, version)


def input_hash(history: History, scenario: Scenario, settings: Settings) -> bytes:
    """The 32 bytes that commit to the settings and to every number of the `round_scenario`."""
    header = settings.header()
    digest = hashlib.sha256(header)
    for column in _columns(history, scenario):
        numbers = np.asarray(column, dtype=np.float64).ravel()
        # Adding 0 turns -0 into 0; NaN has many bit patterns, and no valid number is infinite.
        canonical = np.where(np.isnan(numbers), np.inf, numbers + 0.0)
        digest.update(len(numbers).to_bytes(8) + canonical.astype("<f8").tobytes())
    return (header + digest.digest())[:32]


def _columns(history: History, scenario: Scenario) -> Iterator[ArrayLike]:
    """The numbers that are hashed. Ledgers hold these hashes, so the list must never change."""
    market, stations, users = scenario.market, scenario.stations, scenario.users
    yield market.mu, market.noise, market.rendering_cost_per_km, market.bandwidth_cost_per_km
    yield from scenario.bands
    yield from (stations.rendering_capacity, stations.bandwidth_capacity)
    yield from (stations.rendering_cost, stations.bandwidth_cost)
    yield from (stations.latitude, stations.longitude, stations.radius_km)
    choke_prices = [choke_price(order.bid) for order in history.bids.values()]
    yield from (users.budget, users.alpha, choke_prices, users.interference, users.interference)
    yield from (users.gamma, users.latitude, users.longitude)
    for costs in (*users.rendering_costs, *users.bandwidth_costs):
        yield () if costs is None else costs
    if history.listing is not None:
        yield [each for order in history.bids.values() for each in (*order.stations, 0)]
        yield from warm_start(history) or ()
