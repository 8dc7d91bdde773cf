"""Relaxation-induced neighbourhood search (RINS): a MILP over the copies on which relaxation and incumbent differ.

It is written as a matrix, since a Pyomo model would have to span the whole instance.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array

from cacheopt.arrays import Bools, Floats, Ints, pair_key, ranges, sum_by
from cacheopt.backends.program import LinearProgram
from cacheopt.evaluation import PackingLimits, Traffic
from cacheopt.instance import Instance, Solution
from cacheopt.relaxations.lagrangian.separable import Separable

# A convex cost is replaced by its chords, with a corner at the present value and at these shares of
# the way to either end. Chords lie above the cost, so what improves the MILP improves the placement.
CORNERS = np.array([0.0, 0.03, 0.1, 0.25, 0.5, 1.0])


class RestrictedMilp:
    """The first columns of `program` are the `free` pairs. At `start`, the placement x, its objective is `cost`."""

    def __init__(self, costs: Separable, packing: PackingLimits, x: Bools, free: Ints, cost: float) -> None:
        net, self.x, self.free = packing.net, x, free
        self._columns: list[tuple[Floats, Floats, Floats]] = []  # (cost, upper, start)
        self._entries: list[tuple[Ints, Ints, Floats]] = []  # (row, column, value) of rows Σ value × column ≤ limit
        self._limits: list[Floats] = []
        held, traffic = x[free].astype(float), Traffic(net, Solution(packing.placement(x)))
        copy = self._add_columns(np.zeros(len(free)), np.ones(len(free)), held)

        hop, prefix, parent, last = _prefixes(net, x, free)
        missing = np.zeros(len(parent))
        missing[prefix] = traffic.miss[hop]
        weight = np.zeros(len(hop)) if costs.hop_costs is None else costs.hop_costs[hop]
        miss = self._add_columns(sum_by(prefix, weight, len(parent)), np.ones(len(parent)), missing)
        row, later = self._add_rows(np.where(parent < 0, -1.0, 0.0)), parent >= 0
        self._entries += [
            (row, miss, -np.ones(len(row))),
            (row, copy[last], -np.ones(len(row))),
            (row[later], miss[parent[later]], np.ones(later.sum())),
        ]

        node, size = net.pairs.node[free], net.item_size[net.pairs.item[free]]
        left = packing.capacity - traffic.stored + sum_by(node, size * held, len(net.nodes))
        self._entries.append((self._add_rows(left)[node], copy, size))
        if costs.rent is not None:
            self._add_chords(node, copy, size, traffic.stored, costs.rents)
        if costs.links is not None:
            load = net.request_traffic[net.paths.request[hop]]
            self._add_chords(net.paths.link[hop], miss[prefix], load, traffic.load, costs.link_costs, costs.most_load)

        price, upper, self.start = map(np.concatenate, zip(*self._columns, strict=True))
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        limit = np.concatenate(self._limits)
        self.program = LinearProgram(
            cost=price,
            offset=cost - float(price @ self.start),
            lower=np.zeros(len(price)),
            upper=upper,
            integer=np.arange(len(price)) < len(free),
            matrix=csr_array(coo_array((values, (rows, columns)), shape=(len(limit), len(price)))),
            row_lower=np.full(len(limit), -np.inf),
            row_upper=limit,
        )

    def placement(self, point: Floats) -> Bools:
        x = self.x.copy()
        x[self.free] = point[: len(self.free)] > 0.5
        return x

    def _add_columns(self, cost: Floats, upper: Floats, start: Floats) -> Ints:
        first = sum(len(block[0]) for block in self._columns)
        self._columns.append((cost, upper, start))
        return first + np.arange(len(cost))

    def _add_rows(self, limit: Floats) -> Ints:
        first = sum(map(len, self._limits))
        self._limits.append(limit)
        return first + np.arange(len(limit))

    def _add_chords(
        self,
        owner: Ints,
        column: Ints,
        weight: Floats,
        now: Floats,
        cost: Callable[[Floats, Ints], Floats],
        most: Floats | float = np.inf,
    ) -> None:
        """Charge for each owner's amount, which is `now` and changes with Σ weight × column."""
        start = np.concatenate([block[2] for block in self._columns])[column]
        fall, rise = (sum_by(owner, weight * part, len(now)) for part in (start, 1 - start))
        rise = np.clip(most - now, 0.0, rise)
        owners, place = np.unique(owner, return_inverse=True)
        offsets = np.hstack((-np.outer(fall[owners], CORNERS[:0:-1]), np.outer(rise[owners], CORNERS)))
        amounts = np.maximum(now[owners, None] + offsets, 0.0)
        heights = cost(amounts.ravel(), owners.repeat(offsets.shape[1])).reshape(offsets.shape)
        which, piece = np.nonzero(np.diff(offsets) > 0)
        width = np.diff(offsets)[which, piece]
        below_now = (piece < len(CORNERS) - 1).astype(float)
        chord = self._add_columns(np.diff(heights)[which, piece], np.ones(len(width)), below_now)
        row = self._add_rows(np.zeros(len(owners)))
        self._entries += [(row[place], column, weight), (row[which], chord, -width)]


def _prefixes(net: Instance, x: Bools, free: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The hops whose miss is undecided, and the prefix of each: the free pairs that a request has met by then.

    Returns those two, then for each prefix its parent, or −1, and the position in `free` of its last pair.
    """
    position = np.full(len(x), -1)
    position[free] = np.arange(len(free))
    order, first = net.pairs.hops
    requests = np.unique(net.paths.request[order[ranges(first[free], first[free + 1] - first[free])]])
    hop, paths = ranges(net.paths.start[requests], net.paths.length[requests]), net.paths.of(requests)
    pair = net.pairs.of_hop[hop]
    reached = ~paths.along(x[pair] & (position[pair] < 0), np.logical_or)
    prefix = np.full(len(hop), -1)
    parents, lasts, count = [], [], 0
    for depth, level in enumerate(paths.levels):
        if depth:
            prefix[level] = prefix[level - 1]
        met = level[reached[level] & (position[pair[level]] >= 0)]
        codes, keys = pd.factorize(pair_key(prefix[met] + 1, position[pair[met]], len(free)))
        prefix[met], count = count + codes, count + len(keys)
        parents.append(keys // len(free) - 1)
        lasts.append(keys % len(free))
    undecided = reached & (prefix >= 0)
    return hop[undecided], prefix[undecided], np.concatenate(parents), np.concatenate(lasts)
