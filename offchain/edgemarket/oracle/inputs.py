"""The scenario that the oracle gives its solver, and the hash of it that a settlement records."""

import hashlib
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgemarket.contract.history import History
from edgemarket.contract.units import AMOUNT, choke_price, real_market, real_users
from edgemarket.model.errors import InputError
from edgemarket.model.parties import Stations, Users
from edgemarket.model.scenario import Scenario
from edgemarket.solvers.names import DEFAULT_SOLVER

# An input hash starts with its version and the settings in the clear, so that an auditor needs
# only the provider's file. SHA-256 of that header and the inputs fills its other 21 bytes.
_HASH_VERSION = 1
_HEADER = struct.Struct(">BB?Q")
# What the oracle falls back on if its solver fails. It cannot be chosen.
GREEDY = "greedy"
# The ledger keeps these positions for ever, so add new solvers at the end.
_SOLVER_CODES = ("certified", "gsrap", "fnse", "igs", "mmm", GREEDY)


class Settings(NamedTuple):
    """How the oracle solved. Under a time limit, a replay may find another answer."""

    solver: str = DEFAULT_SOLVER
    seed: int = 0
    time_limited: bool = False

    def header(self) -> bytes:
        code = _SOLVER_CODES.index(self.solver)
        try:
            return _HEADER.pack(_HASH_VERSION, code, self.time_limited, self.seed)
        except struct.error:
            problem = f"The ledger cannot record the seed {self.seed!r}"
            raise InputError(f"{problem}; give a whole number from 0 to 2^64 - 1.") from None


def recorded_settings(recorded: bytes) -> Settings | None:
    """The settings in an input hash; None if another kind of oracle wrote it."""
    version, solver, time_limited, seed = _HEADER.unpack_from(recorded)
    if version != _HASH_VERSION or solver >= len(_SOLVER_CODES):
        return None
    return Settings(_SOLVER_CODES[solver], seed, time_limited)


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
    choke_prices = [choke_price(placed.bid) for placed in history.bids.values()]
    yield from (users.budget, users.alpha, choke_prices, users.interference, users.interference)
    yield from (users.gamma, users.latitude, users.longitude)
    for costs in (*users.rendering_costs, *users.bandwidth_costs):
        yield () if costs is None else costs


def round_scenario(history: History, decimals: int, provider: Scenario | None) -> Scenario:
    """The round's market, with a user for each live bid, in that order and named by address.

    Terms, capacities and bids are the ledger's. The provider's scenario adds only costs, positions
    and reach: to stations by their order, and to users by their address. Without it, serving
    costs nothing and every station is in reach.
    """
    market = real_market(history.state.terms)
    users = real_users(list(history.bids), [each.bid for each in history.bids.values()], decimals)
    rendering = np.array([AMOUNT.real(capacity.rendering) for capacity in history.capacities])
    bandwidth = np.array([AMOUNT.real(capacity.bandwidth) for capacity in history.capacities])
    if provider is None:
        names, free = [str(n + 1) for n in range(len(rendering))], np.zeros(len(rendering))
        return Scenario(market, Stations(names, rendering, bandwidth, free, free), users)

    if len(provider.stations) != len(rendering):
        raise InputError(
            f"The scenario has {len(provider.stations)} stations, but round {history.number} has "
            f"{len(rendering)}. Give the scenario that the round was opened with.",
            code="scenario_mismatch",
        )
    return Scenario(
        replace(
            market,
            rendering_cost_per_km=provider.market.rendering_cost_per_km,
            bandwidth_cost_per_km=provider.market.bandwidth_cost_per_km,
        ),
        replace(provider.stations, rendering_capacity=rendering, bandwidth_capacity=bandwidth),
        _with_costs(users, provider.users),
    )


def rows_by_address(users: Users) -> dict[str, int]:
    """The row of each user that has an address, in lower case."""
    return {address.lower(): row for row, address in enumerate(users.address) if address}


def _with_costs(bidders: Users, known: Users) -> Users:
    by_address = rows_by_address(known)
    rows = [by_address.get(address, -1) for address in bidders.ids]  # -1 picks the blank below.
    rendering, bandwidth = (*known.rendering_costs, None), (*known.bandwidth_costs, None)
    return replace(
        bidders,
        latitude=np.append(known.latitude, np.nan)[rows],
        longitude=np.append(known.longitude, np.nan)[rows],
        rendering_costs=[rendering[row] for row in rows],
        bandwidth_costs=[bandwidth[row] for row in rows],
    )
