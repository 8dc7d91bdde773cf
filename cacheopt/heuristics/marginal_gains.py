"""Marginal gains F(x + copy) − F(x − copy) of a submodular gain, in NumPy."""

import numpy as np
import pandas as pd

from cacheopt.arrays import Bools, Floats, Ints, pair_key, ranges, starts, sum_by
from cacheopt.evaluation import SupermodularCost
from cacheopt.instance import Instance


class MarginalGains:
    """A copy covers the hops from its node onward. A cell gathers those of one copy in one group."""

    def __init__(self, net: Instance, set_cost: SupermodularCost) -> None:
        self.paths, self.pairs, self.set_cost = net.paths, net.pairs, set_cost
        hops, _ = net.pairs.hops
        onward = (net.paths.length[net.paths.request] - net.paths.depth)[hops]
        self.covered = ranges(hops, onward)
        self.coverer = np.repeat(net.pairs.of_hop[hops], onward)
        self.start = starts(np.bincount(self.coverer, minlength=len(net.pairs)))
        self.cell, keys = pd.factorize(pair_key(self.coverer, set_cost.group[self.covered], set_cost.size), sort=True)
        self.cell_pair, self.cell_group = np.divmod(keys, max(set_cost.size, 1))
        self.cell_start = starts(np.bincount(self.cell_pair, minlength=len(net.pairs)))
        self.hold(np.zeros(len(net.pairs), dtype=bool))

    def hold(self, x: Bools) -> None:
        self.x = x.copy()
        self.copies_met: Ints = self.paths.along(x[self.pairs.of_hop].astype(np.int32), np.add)
        counted = (self.copies_met > 0) == self.set_cost.on_hits
        self.amount = sum_by(self.set_cost.group, self.set_cost.weight * counted, self.set_cost.size)

    def add(self, pair: int) -> None:
        groups, _, with_it = self._amounts(pair, pair + 1)
        self.amount[groups] = with_it
        self.copies_met[self.covered[self.start[pair] : self.start[pair + 1]]] += 1
        self.x[pair] = True

    def worth(self, first: int = 0, end: int | None = None) -> Floats:
        """The cost without each copy less the cost with it, for the pairs from `first` up to `end`."""
        end = len(self.x) if end is None else end
        groups, without, with_it = self._amounts(first, end)
        with np.errstate(invalid="ignore"):  # a pinned copy may be all that keeps a queue stable
            saved = self.set_cost.cost(without, groups) - self.set_cost.cost(with_it, groups)
        return sum_by(self.cell_pair[self.cell_start[first] : self.cell_start[end]] - first, saved, end - first)

    def _amounts(self, first: int, end: int) -> tuple[Ints, Floats, Floats]:
        """For each cell: its group, and the group's amount without and with the cell's copy."""
        entries, cells = (
            slice(self.start[first], self.start[end]),
            slice(self.cell_start[first], self.cell_start[end]),
        )
        hops = self.covered[entries]
        alone = self.copies_met[hops] == self.x[self.coverer[entries]]
        change = sum_by(self.cell[entries] - cells.start, self.set_cost.weight[hops] * alone, cells.stop - cells.start)
        change = change if self.set_cost.on_hits else -change
        groups = self.cell_group[cells]
        now, held = self.amount[groups], self.x[self.cell_pair[cells]]
        return (
            groups,
            np.maximum(np.where(held, now - change, now), 0.0),
            np.maximum(np.where(held, now, now + change), 0.0),
        )
