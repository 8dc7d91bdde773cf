"""Block coordinate descent: one node after another solves its knapsack, given what all the others hold."""

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.clock import Clock
from cacheopt.evaluation import PackingLimits
from cacheopt.evaluation.packing import equal_sizes, rounding_slack
from cacheopt.heuristics import kernels
from cacheopt.heuristics.continuous_greedy import best_vertex
from cacheopt.heuristics.incremental_gains import IncrementalGains
from cacheopt.instance import Placement
from cacheopt.relaxations.lagrangian.separable import Separable

# Copies that share links are worth less together than apart. If a node's change does not pay, it
# is tried again with the present state favoured by the next of these factors.
INERTIA = (1 + 1e-9, 1.02, 1.1, 1.5, 3.0)


class BestResponse:
    """Minimises a separable cost within each node's room."""

    def __init__(self, packing: PackingLimits, costs: Separable) -> None:
        net = self.net = packing.net
        self.packing, self.gains = packing, IncrementalGains(net, costs.supermodular())
        self.rents = None if costs.rent is None else costs.rents
        self.pinned, self.open = packing.pinned.on_pairs(net) > 0, packing.open_pairs(integer=True)
        self.pinned_room = packing.pinned.stored(net)
        self.left = packing.capacity + rounding_slack(packing.capacity) / 2 - self.pinned_room
        self.uniform = equal_sizes(net)
        self.gains.hold(self.pinned)

    def improve(self, x: Bools, among: Bools, sweeps: int, clock: Clock) -> Bools:
        """From `x`, which may overfill caches, to a placement that does not; new copies come from `among`."""
        net, gains = self.net, self.gains
        gains.hold((x & self.open) | self.pinned)
        pairs = np.flatnonzero((among | x) & self.open)
        at_node = np.split(pairs, np.searchsorted(net.pairs.node[pairs], np.arange(1, len(net.nodes))))
        for sweep in range(sweeps):
            changed = False
            for node, here in enumerate(at_node):
                if clock.expired:
                    if sweep or not gains.x[here].any():
                        continue
                    here = here[gains.x[here]]  # only what it takes to fit
                    if net.item_size[net.pairs.item[here]].sum() <= self.left[node]:
                        continue
                changed |= len(here) > 0 and self._respond(node, here)
            if not changed or clock.expired:
                break
        return gains.x.copy()

    def topped_up(self, x: Bools, among: Bools) -> Floats:
        """`x` with parts of copies in the room that whole ones leave."""
        net, gains = self.net, self.gains
        gains.hold(x)
        spare = self.packing.capacity - Placement.from_pairs(net, x).stored(net)
        spare = np.where(np.isfinite(spare), np.maximum(spare, 0.0), 0.0)
        pairs = np.flatnonzero(among & ~x & self.packing.open_pairs(integer=False) & (spare > 0)[net.pairs.node])
        worth = np.zeros(len(x))
        worth[pairs] = gains.worth(pairs)
        return x + best_vertex(self.packing, spare, worth)

    def _respond(self, node: int, here: Ints) -> bool:
        gains, size = self.gains, self.net.item_size[self.net.pairs.item[here]]
        worth, held = gains.worth(here), gains.x[here]
        overfull = size[held].sum() > self.left[node]
        for inertia in INERTIA:
            wanted = self._best_content(node, np.where(held, worth * inertia, worth / inertia), size)
            if not len(moves := here[wanted != held]):
                return False
            rise = 0.0
            if self.rents is not None:
                old, new = self.rents(self.pinned_room[node] + np.array([size @ held, size @ wanted]), node)
                rise = new - old
            if overfull or gains.linear:
                if better := overfull or worth[wanted & ~held].sum() - worth[held & ~wanted].sum() > rise:
                    gains.flip(moves)
                return bool(better)
            before = gains.cost()
            gains.flip(moves)
            if gains.cost() + rise < before:
                return True
            gains.flip(moves)
        return False

    def _best_content(self, node: int, worth: Floats, size: Floats) -> Bools:
        density, left = worth / size, self.left[node]
        order = np.flatnonzero(worth > 0)
        if self.uniform and len(order) > (slots := left / size[0]) + 2:
            order = order[np.argpartition(-density[order], int(slots) + 1)[: int(slots) + 2]]
        order = order[np.argsort(-density[order], kind="stable")]
        worth, filled = worth[order], np.cumsum(size[order])
        fitting = int(np.searchsorted(filled, left, side="right"))
        if self.rents is not None:
            worth = worth - np.diff(self.rents(self.pinned_room[node] + np.append(0.0, filled), node))
            order, worth = order[worth > 0], worth[worth > 0]
        wanted = np.zeros(len(size), dtype=bool)
        if self.uniform or fitting >= len(order):
            wanted[order[:fitting]] = True
        else:
            trial, best = np.zeros(len(order), dtype=bool), np.zeros(len(order), dtype=bool)
            kernels.pack(worth, size[order], left, trial, best)
            wanted[order[best]] = True
        return wanted
