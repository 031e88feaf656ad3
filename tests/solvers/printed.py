"""The paper's algorithms in plain Python on dense matrices: slow, and shares no solver code."""

import itertools

import numpy as np

from edgemarket import best_responses


class Table:
    """G_u and G_v at some prices; NaN where a pair is out of reach or earns nothing."""

    def __init__(self, scenario, prices):
        bought = best_responses(scenario, prices)
        self.wants = np.column_stack([bought.rendering, bought.bandwidth])
        stations = scenario.stations
        self.capacity = np.column_stack([stations.rendering_capacity, stations.bandwidth_capacity])
        reach, costs = scenario.reach, np.full((len(scenario.users), len(stations), 2), np.nan)
        costs[reach.link_users(), reach.station] = np.c_[reach.rendering_cost, reach.bandwidth_cost]
        self.u = ((np.array(prices) - costs) * self.wants[:, None, :]).sum(axis=2)
        self.u[~(self.u > 0)] = np.nan
        self.v = np.where(np.isnan(self.u), np.nan, (np.array(prices) - costs).mean(axis=2))

    def fits(self, b):
        return all(
            (self.wants[b == j].sum(axis=0) <= capacity).all()
            for j, capacity in enumerate(self.capacity)
        )

    def profit(self, b):
        return sum(self.u[i, j] for i, j in enumerate(b) if j >= 0)


def changed(b, changes):
    b = b.copy()
    b[list(changes)] = list(changes.values())
    return b


def algorithm_1(table, matrix):
    u, (users, stations) = table.u, table.u.shape
    b = np.full(users, -1)
    pairs = itertools.product(range(users), range(stations))
    for i, j in sorted((p for p in pairs if u[p] > 0), key=lambda pair: -matrix[pair]):
        if b[i] < 0 and table.fits(changed(b, {i: j})):
            b[i] = j
    served = np.flatnonzero(b >= 0)
    for i in served:
        tag = 1
        while tag:
            tag = 0
            for other in served:
                phi = (u[i, b[other]] + u[other, b[i]]) - (u[i, b[i]] + u[other, b[other]])
                if phi > 1e-12 and table.fits(swapped := changed(b, {i: b[other], other: b[i]})):
                    b, tag = swapped, 1
            for k in range(stations):
                if u[i, k] - u[i, b[i]] > 0 and table.fits(changed(b, {i: k})):
                    b, tag = changed(b, {i: k}), 1
    return b


def algorithm_2(profit_at, bands, seed):
    rng = np.random.default_rng(seed)
    ranges, probes = [list(band) for band in bands], [list(band) for band in bands]
    prices = [band[0] for band in bands]
    while any(right - left >= 0.001 for left, right in ranges):
        for k in (1, 0):
            values = []
            for probe in probes[k]:
                prices[k] = probe
                values.append(profit_at(tuple(prices)))
            end = int(values[0] > values[1])
            ranges[k][end] = probes[k][end]
            ranges[k][end] += rng.uniform(-0.1, 0.1) * (ranges[k][1] - ranges[k][0])
            left, right = ranges[k] = np.clip(ranges[k], *bands[k])
            probes[k] = [left + 0.382 * (right - left), left + 0.618 * (right - left)]
    return tuple(sum(ends) / 2 for ends in ranges)


def matching(table):
    """Deferred acceptance; then rejected users take what room is left."""
    users, stations = table.u.shape
    density = table.u / (table.wants[:, None, :] / table.capacity).max(axis=2).clip(1e-100)
    wishes = [[j for j in np.argsort(-row) if row[j] > 0] for row in table.u]

    def admit(b, pairs):
        for i, j in sorted(pairs, key=lambda pair: -density[pair]):
            if b[i] < 0 and table.fits(changed(b, {i: j})):
                b[i] = j
        return b

    while True:
        b = admit(np.full(users, -1), [(i, row[0]) for i, row in enumerate(wishes) if row])
        rejected = [row for i, row in enumerate(wishes) if row and b[i] < 0]
        if not rejected:
            pairs = itertools.product(range(users), range(stations))
            return admit(b, [pair for pair in pairs if table.u[pair] > 0])
        for row in rejected:
            row.pop(0)
