"""Ejection chains: a user joins a station and may eject another, who joins a third, and so on.

The profit equals the Lagrangian bound less a sum of non-negative terms: each user's regret for its
link, and each station's slack cost (the multiplier on idle capacity, or the penalty on overload).
Because no term is negative, a chain that has already lost too much is abandoned at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.model.arrays import Floats
from edgemarket.model.compiled import compiled
from edgemarket.solvers.certified.problem import Links, UnsignedIndices

# The columns of the stations' array. EXCESS (load less capacity), MULTIPLIER and PENALTY each have
# one for rendering and one for bandwidth. A row is padded to fill one cache line.
EXCESS, MULTIPLIER, PENALTY, SLACK_COST, COLUMNS = 0, 2, 4, 6, 8
LONGEST_CHAIN = 4
# How many of a station's members are scanned for ejection, and how many are evaluated in full.
_SCANNED, _EVALUATED = 64, 12

# Metropolis acceptance thresholds: 256 quantiles of the exponential distribution. A move is
# accepted if its loss is below a random one of them, times the temperature.
THRESHOLDS = -np.log((np.arange(256) + 0.5) / 256)


class Membership(NamedTuple):
    """The assignment, indexed both by user and by station.

    The movable users of station j are `members[first[j] : first[j] + size[j]]`.
    """

    link: UnsignedIndices
    members: UnsignedIndices
    link_bits: NDArray[np.uint64]  # for each member, bit j % 64 marks a link to station j
    first: UnsignedIndices
    size: UnsignedIndices
    slot: UnsignedIndices  # each user's place in `members`


@compiled
def advance(state: np.uint64) -> np.uint64:
    """One step of a 64-bit linear congruential generator; use only its high bits."""
    return state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@compiled
def below(state: np.uint64, limit: int) -> np.uint64:
    """A random whole number from 0 to `limit` - 1, taken from the state's high bits."""
    return ((state >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32)


@compiled
def slack_cost(stations: Floats, station: int, rendering: float, bandwidth: float) -> float:
    """A station's slack cost if these amounts were added to its load."""
    r, w = stations[station, EXCESS] + rendering, stations[station, EXCESS + 1] + bandwidth
    total = max(-stations[station, MULTIPLIER] * r, stations[station, PENALTY] * r)
    total += max(-stations[station, MULTIPLIER + 1] * w, stations[station, PENALTY + 1] * w)
    return float(total)


@compiled
def move(
    links: Links, amounts: Floats, stations: Floats, membership: Membership, joining: np.uint32
) -> None:
    """Put a link's user on that link."""
    link, members, link_bits, first, size, slot = membership
    user = links.user[joining]
    old, new = links.station[link[user]], links.station[joining]
    for resource in range(2):
        stations[old, EXCESS + resource] -= amounts[user, resource]
        stations[new, EXCESS + resource] += amounts[user, resource]
    stations[old, SLACK_COST] = slack_cost(stations, old, 0.0, 0.0)
    stations[new, SLACK_COST] = slack_cost(stations, new, 0.0, 0.0)
    size[old] -= 1
    vacated, last, taken = slot[user], first[old] + size[old], first[new] + size[new]
    members[taken], link_bits[taken] = user, link_bits[vacated]
    members[vacated], link_bits[vacated] = members[last], link_bits[last]
    slot[members[vacated]] = vacated
    slot[user], link[user] = taken, joining
    size[new] += 1


@compiled
def try_chains(
    links: Links,
    proposals: UnsignedIndices,
    regret: Floats,
    amounts: Floats,
    stations: Floats,
    membership: Membership,
    random: NDArray[np.uint64],
    tries: int,
    temperature: float,
) -> None:
    """Build `tries` random chains, and apply each one that passes the Metropolis test."""
    start, user_of, station_of = links.start, links.user, links.station
    link, members, link_bits, first, size, _ = membership
    chain, state = np.empty(LONGEST_CHAIN, np.uint32), random[0]
    for _ in range(tries):
        state = advance(state)
        joining = proposals[below(state, len(proposals))]
        user = user_of[joining]
        if joining == link[user]:
            continue
        home, station = station_of[link[user]], station_of[joining]
        threshold = temperature * THRESHOLDS[(state >> np.uint64(24)) & np.uint64(255)]
        # The loss so far, without the new slack cost of the station that the first user leaves.
        loss = regret[joining] - regret[link[user]] - stations[home, SLACK_COST] - threshold
        if loss > 0:
            continue
        freed_r, freed_w = r, w = amounts[user, 0], amounts[user, 1]
        vacancy_cost = slack_cost(stations, home, -r, -w)
        chain[0], length = joining, 1
        while True:
            loss -= stations[station, SLACK_COST]
            accepted = loss + vacancy_cost + slack_cost(stations, station, r, w) < 0
            if accepted or length == LONGEST_CHAIN:
                break
            # Prefer to eject a member who can take the first user's place, which closes the chain.
            # Otherwise eject the first one whose loss leaves the chain within the threshold.
            state = advance(state)
            place, ejected, ejection_loss = below(state, size[station]), user, 0.0
            evaluated = 0
            for _ in range(min(size[station], _SCANNED)):
                at = first[station] + place
                place += np.uint64(1)
                place = np.uint64(0) if place == size[station] else place
                may_close = (link_bits[at] >> np.uint64(home % 64)) & np.uint64(1)
                if not may_close and ejected != user:
                    continue
                if evaluated == _EVALUATED:
                    break
                member, evaluated = members[at], evaluated + 1
                member_r, member_w = amounts[member, 0], amounts[member, 1]
                after = loss - regret[link[member]]
                after += slack_cost(stations, station, r - member_r, w - member_w)
                if after >= 0:
                    continue
                if ejected == user:
                    ejected, ejection_loss = member, after
                after += slack_cost(stations, home, member_r - freed_r, member_w - freed_w)
                if may_close and after < 0:
                    for closing in range(start[member], start[member + 1]):
                        if station_of[closing] == home:
                            chain[length], accepted = closing, after + regret[closing] < 0
                            break
                    if accepted:
                        length += 1
                        break
            if accepted or ejected == user:
                break
            # The lower of two draws favours the ejected user's better links.
            options = start[ejected + 1] - start[ejected]
            earlier, state = advance(state), advance(advance(state))
            rank = min(below(earlier, options), below(state, options))
            joining = np.uint32(start[ejected] + rank)
            station, loss = station_of[joining], ejection_loss + regret[joining]
            rejected = loss > 0 or station == home
            for step in range(length):
                rejected |= station_of[chain[step]] == station
            if rejected:
                break
            chain[length], length = joining, length + 1
            r, w = amounts[ejected, 0], amounts[ejected, 1]

        for step in range(length if accepted else 0):
            move(links, amounts, stations, membership, chain[step])
    random[0] = state
