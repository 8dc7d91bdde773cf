"""Marginal gains F(x + copy) − F(x − copy), kept up to date by compiled loops as copies come and go."""

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints, sum_by
from cacheopt.clock import Clock
from cacheopt.evaluation import SupermodularCost
from cacheopt.heuristics import kernels
from cacheopt.instance import Instance

CELLS = 30_000  # worked on at once; they stay in the processor's cache


class IncrementalGains:
    """`MarginalGains` in memory that is linear in the hops. It starts with no copy."""

    def __init__(self, net: Instance, set_cost: SupermodularCost) -> None:
        paths, self.set_cost, self.linear = net.paths, set_cost, set_cost.linear
        group = np.zeros(0, dtype=np.int32) if self.linear else set_cost.group.astype(np.int32)
        self.hops = kernels.Hops(paths.start, paths.request, net.pairs.of_hop, group, set_cost.weight, *net.pairs.hops)
        amount = (
            np.zeros(set_cost.size)
            if set_cost.on_hits or self.linear
            else sum_by(group, set_cost.weight, set_cost.size)
        )
        self.x: Bools = np.zeros(len(net.pairs), dtype=bool)
        self.state = kernels.State(self.x, paths.start[1:].copy(), amount, 1.0 if set_cost.on_hits else -1.0)
        room = CELLS + set_cost.size
        owner, cell_group, of_group = (np.zeros(length, dtype=np.int64) for length in (room, room, set_cost.size))
        self.cells = kernels.Cells(owner, cell_group, np.zeros(2 * room), of_group)

    def flip(self, pairs: Ints) -> None:
        kernels.flip(self.hops, self.state, pairs)

    def hold(self, x: Bools) -> None:
        self.flip(np.flatnonzero(x != self.x))

    def worth(self, pairs: Ints, clock: Clock | None = None) -> Floats:
        """The cost without each of these copies less the cost with it; 0 for those that the clock cuts off."""
        worth, low, cells = np.zeros(len(pairs)), 0, self.cells
        while low < len(pairs) and not (clock and clock.expired):
            done, count = kernels.covered(self.hops, self.state, pairs[low : low + CELLS], cells, worth[low:])
            if not self.linear:
                costs = self.set_cost.cost(np.maximum(cells.amounts[: 2 * count], 0.0), cells.group[:count].repeat(2))
                with np.errstate(invalid="ignore"):  # a pinned copy may be all that keeps a queue stable
                    worth[low : low + done] = sum_by(cells.owner[:count], costs[::2] - costs[1::2], done)
            low += done
        return worth

    def cost(self) -> float:
        """The cost of the placement, if it is not linear."""
        return float(self.set_cost.cost(np.maximum(self.state.amount, 0.0), np.arange(self.set_cost.size)).sum())
