"""A placement that changes copy by copy, and what each copy is worth in it."""

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints, sum_by
from cacheopt.clock import Clock
from cacheopt.heuristics.large import kernels
from cacheopt.instance import Instance
from cacheopt.models.parts import Pooled

CELLS = 30_000  # worked on at once; they stay in the processor's cache


class Shields:
    """`Marginals` in memory that is linear in the hops. It starts with no copy."""

    def __init__(self, net: Instance, pooled: Pooled) -> None:
        paths, self.pooled, self.linear = net.paths, pooled, pooled.linear
        group = np.zeros(0, dtype=np.int32) if self.linear else pooled.group.astype(np.int32)
        self.hops = kernels.Hops(paths.start, paths.request, net.pairs.of_hop, group, pooled.weight, *net.pairs.hops)
        amount = np.zeros(pooled.size) if pooled.on_hits or self.linear else sum_by(group, pooled.weight, pooled.size)
        self.x: Bools = np.zeros(len(net.pairs), dtype=bool)
        self.state = kernels.State(self.x, paths.start[1:].copy(), amount, 1.0 if pooled.on_hits else -1.0)
        room = CELLS + pooled.size
        owner, cell_group, of_group = (np.zeros(length, dtype=np.int64) for length in (room, room, pooled.size))
        self.cells = kernels.Cells(owner, cell_group, np.zeros(2 * room), of_group)

    def flip(self, pairs: Ints) -> None:
        kernels.flip(self.hops, self.state, pairs)

    def hold(self, x: Bools) -> None:
        self.flip(np.flatnonzero(x != self.x))

    def worth(self, pairs: Ints, clock: Clock | None = None) -> Floats:
        """The cost without each of these copies less the cost with it; 0 for those that the clock cuts off."""
        worth, low, cells = np.zeros(len(pairs)), 0, self.cells
        while low < len(pairs) and not (clock and clock.expired):
            done, count = kernels.shielded(self.hops, self.state, pairs[low : low + CELLS], cells, worth[low:])
            if not self.linear:
                costs = self.pooled.cost(np.maximum(cells.amounts[: 2 * count], 0.0), cells.group[:count].repeat(2))
                with np.errstate(invalid="ignore"):  # a pinned copy may be all that keeps a queue stable
                    worth[low : low + done] = sum_by(cells.owner[:count], costs[::2] - costs[1::2], done)
            low += done
        return worth

    def cost(self) -> float:
        """The cost of the placement, if it is not linear."""
        return float(self.pooled.cost(np.maximum(self.state.amount, 0.0), np.arange(self.pooled.size)).sum())
