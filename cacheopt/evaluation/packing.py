"""Packing constraints: the limits that a placement heuristic can keep to by leaving copies out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.instance import Instance, Placement


def rounding_slack(size: Any) -> Any:
    """How far sizes that add up to `size` may overshoot it by rounding: 0.1 + 0.2 fits 0.3, and one byte never does."""
    size = np.minimum(size, 1e300)
    return np.minimum(1e-12 * size, np.maximum(1e-3, 4e-16 * size))


def fitting(capacity: Any) -> Any:
    """The most that a sum of sizes may come to within this capacity."""
    return capacity + rounding_slack(capacity)


def whole_slots(net: Instance, room: Floats) -> Floats:
    """The part of this room that whole items of one size can fill."""
    return np.floor(room / net.item_size[0]) * net.item_size[0]


@dataclass
class PackingLimits:
    net: Instance
    capacity: Floats  # of each node
    most_copies: Floats  # of each item
    budget: float
    pinned: Placement
    forbidden: Placement

    @classmethod
    def unlimited(cls, net: Instance) -> "PackingLimits":
        nodes, items = np.full(len(net.nodes), np.inf), np.full(len(net.items), np.inf)
        return cls(net, nodes, items, np.inf, Placement.empty(), Placement.empty())

    @property
    def per_node_only(self) -> bool:
        """No limit couples one node with another."""
        return self.budget == np.inf and bool(np.isinf(self.most_copies).all())

    @property
    def is_partition_matroid(self) -> bool:
        """The papers' setting: every node has a number of equal slots."""
        return self.per_node_only and equal_sizes(self.net)

    @property
    def left(self) -> Floats:
        """Each node's room beside its pinned copies."""
        return self.capacity - self.pinned.stored(self.net)

    def usable(self, integer: bool) -> Floats:
        """`left`, rounded down to whole slots where the items are whole and of one size."""
        left = np.maximum(self.left, 0.0)
        if not (integer and equal_sizes(self.net) and len(self.net.items)):
            return left
        return whole_slots(self.net, left + rounding_slack(self.capacity))

    def open_pairs(self, integer: bool) -> Bools:
        """The pairs that are still to be decided and could hold (part of) a copy."""
        net, pairs = self.net, self.net.pairs
        room = np.minimum(self.left + rounding_slack(self.capacity), fitting(self.budget))[pairs.node]
        fits = net.item_size[pairs.item] <= room if integer else room > 0
        decided = self.pinned.on_pairs(net) + self.forbidden.on_pairs(net) > 0
        return fits & ~decided & (self.most_copies[pairs.item] > 0)

    def could_hold(self, node: Ints, item: Ints) -> Bools:
        """Whether each of these whole copies is pinned, or fits beside those that are."""
        net, room = self.net, np.minimum(self.left + rounding_slack(self.capacity), fitting(self.budget))
        fits = (net.item_size[item] <= room[node]) & (self.most_copies[item] > 0)
        return (fits & (self.forbidden.at(net, node, item) == 0)) | (self.pinned.at(net, node, item) > 0)

    def placement(self, y: np.ndarray) -> Placement:
        """The copies that `y` has on the pairs, and the pinned ones."""
        chosen = Placement.from_pairs(self.net, y)
        return chosen.joined(self.pinned) if len(self.pinned) else chosen


def equal_sizes(net: Instance) -> bool:
    return bool((net.item_size == net.item_size[:1]).all())
