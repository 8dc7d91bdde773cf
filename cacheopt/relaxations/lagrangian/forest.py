"""The Lagrangian subproblem: each item's paths as trees, and its best copies on them by dynamic programming."""

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints, members
from cacheopt.clock import Clock
from cacheopt.instance import Instance
from cacheopt.memory import require_memory
from cacheopt.relaxations.lagrangian import kernels
from cacheopt.relaxations.lagrangian.kernels import Prices, Savings, Scratch, Trees

BATCHES = 16  # between two, link prices move and the clock is read
THE_WORK = "the decomposition of paths this long"


class Forest:
    """Where an item's paths part and meet again, a (node, item) pair has several vertices.

    With `hop_costs` a request saves those from its first copy onward; without, its traffic × the link prices.
    """

    def __init__(self, net: Instance, hop_costs: Floats | None, clock: Clock) -> None:
        self.net = net
        self.trees, hop_vertex = _grow(net)
        clock.check()
        self.savings = Savings(np.zeros(0, dtype=np.int64), np.zeros(0))
        if hop_costs is not None:
            self.savings = _tabulate(net, self.trees, hop_vertex, hop_costs)
            clock.check()
        start = self.trees.start
        items = np.flatnonzero(np.diff(start))
        self.batches = [items[first::BATCHES].copy() for first in range(min(BATCHES, len(items)))]
        self._vertices = int(np.diff(start).max(initial=0)) + 1
        cells = np.add.reduceat(self.trees.depth + 2, start[items], dtype=np.int64) if len(self) else start[:0]
        self._cells = int(cells.max(initial=0)) + 1
        require_memory(2 * 8 * self._cells, THE_WORK)

    def __len__(self) -> int:
        return len(self.trees.node)

    def place(self, items: Ints, share: Floats, prices: Prices, held: Bools, used: Floats) -> float:
        """These items one after another, each seeing the room that the others use. Two threads may call at once."""
        count = self._vertices
        indices = (np.empty(count, dtype=np.int64) for _ in range(6))
        scratch = Scratch._make((np.empty(count), *indices, np.empty(count), np.empty(self._cells)))
        size = self.net.item_size
        return kernels.place(items, self.trees, self.savings, size, share, prices, scratch, held, used)

    def relief(self, items: Ints, held: Bools) -> Floats:
        """The load that these items' held vertices take off each link."""
        relief = np.zeros(len(self.net.link_cost))
        kernels.relieve(items, self.trees, held, relief)
        return relief


def _grow(net: Instance) -> tuple[Trees, Ints]:
    paths, most = net.paths, len(net.paths)  # pages that stay untouched take no memory
    parent, depth, node, link, pair, hop_vertex, earlier = (np.empty(most, dtype=np.int32) for _ in range(7))
    trees = Trees(np.empty(len(net.items) + 1, dtype=np.int64), parent, depth, node, link, pair, np.zeros(most))
    kernels.grow(
        trees,
        members(net.request_item, len(net.items)),
        (paths.start, paths.node, paths.link, net.pairs.of_hop),
        net.request_traffic,
        (hop_vertex, np.full(len(net.nodes), -1, dtype=np.int32), earlier),
    )
    return Trees._make((trees.start, *(column[: trees.start[-1]] for column in trees[1:]))), hop_vertex


def _tabulate(net: Instance, trees: Trees, hop_vertex: Ints, hop_costs: Floats) -> Savings:
    row = np.full(len(trees.node), -1)
    size = kernels.lay_out_rows(trees.parent, trees.depth, np.bincount(hop_vertex), row)
    require_memory(8 * size, THE_WORK)
    savings = Savings(row, np.zeros(size))
    kernels.tabulate(savings, net.paths.start, hop_vertex, hop_costs)
    return savings
