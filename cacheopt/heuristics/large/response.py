"""Local search: one node after another holds what is best given all the others."""

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.clock import Clock
from cacheopt.heuristics.continuous_greedy import best_vertex
from cacheopt.heuristics.large import kernels
from cacheopt.heuristics.large.shields import Shields
from cacheopt.instance import Placement
from cacheopt.models.room import Room, equal_sizes, rounding_slack
from cacheopt.models.separable import Separable

# Copies that share links are worth less together than apart. If a node's change does not pay, it
# is tried again with the present state favoured by the next of these factors.
INERTIA = (1 + 1e-9, 1.02, 1.1, 1.5, 3.0)


class BestResponse:
    """Minimises a separable cost within each node's room."""

    def __init__(self, room: Room, costs: Separable) -> None:
        net = self.net = room.net
        self.room, self.shields = room, Shields(net, costs.pooled())
        self.rents = None if costs.rent is None else costs.rents
        self.pinned, self.open = room.pinned.on_pairs(net) > 0, room.open_pairs(integer=True)
        self.pinned_room = room.pinned.stored(net)
        self.left = room.capacity + rounding_slack(room.capacity) / 2 - self.pinned_room
        self.uniform = equal_sizes(net)
        self.shields.hold(self.pinned)

    def improve(self, x: Bools, among: Bools, sweeps: int, clock: Clock) -> Bools:
        """From `x`, which may overfill caches, to a placement that does not; new copies come from `among`."""
        net, shields = self.net, self.shields
        shields.hold((x & self.open) | self.pinned)
        pairs = np.flatnonzero((among | x) & self.open)
        at_node = np.split(pairs, np.searchsorted(net.pairs.node[pairs], np.arange(1, len(net.nodes))))
        for sweep in range(sweeps):
            changed = False
            for node, here in enumerate(at_node):
                if clock.expired:
                    if sweep or not shields.x[here].any():
                        continue
                    here = here[shields.x[here]]  # only what it takes to fit
                    if net.item_size[net.pairs.item[here]].sum() <= self.left[node]:
                        continue
                changed |= len(here) > 0 and self._respond(node, here)
            if not changed or clock.expired:
                break
        return shields.x.copy()

    def topped_up(self, x: Bools, among: Bools) -> Floats:
        """`x` with parts of copies in the room that whole ones leave."""
        net, shields = self.net, self.shields
        shields.hold(x)
        spare = self.room.capacity - Placement.from_pairs(net, x).stored(net)
        spare = np.where(np.isfinite(spare), np.maximum(spare, 0.0), 0.0)
        pairs = np.flatnonzero(among & ~x & self.room.open_pairs(integer=False) & (spare > 0)[net.pairs.node])
        worth = np.zeros(len(x))
        worth[pairs] = shields.worth(pairs)
        return x + best_vertex(self.room, spare, worth)

    def _respond(self, node: int, here: Ints) -> bool:
        shields, size = self.shields, self.net.item_size[self.net.pairs.item[here]]
        worth, held = shields.worth(here), shields.x[here]
        overfull = size[held].sum() > self.left[node]
        for inertia in INERTIA:
            wanted = self._best_content(node, np.where(held, worth * inertia, worth / inertia), size)
            if not len(moves := here[wanted != held]):
                return False
            rise = 0.0
            if self.rents is not None:
                old, new = self.rents(self.pinned_room[node] + np.array([size @ held, size @ wanted]), node)
                rise = new - old
            if overfull or shields.linear:
                if better := overfull or worth[wanted & ~held].sum() - worth[held & ~wanted].sum() > rise:
                    shields.flip(moves)
                return bool(better)
            before = shields.cost()
            shields.flip(moves)
            if shields.cost() + rise < before:
                return True
            shields.flip(moves)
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
