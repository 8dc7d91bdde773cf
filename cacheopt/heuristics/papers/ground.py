"""The ground set of the papers' submodular problems: the copies that requests meet, and the room for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints, split_by
from cacheopt.evaluation import PackingLimits
from cacheopt.instance import Placement


@dataclass(frozen=True, eq=False)
class Ground:
    packing: PackingLimits
    node: Ints  # by copy
    item: Ints

    @staticmethod
    def on_paths(packing: PackingLimits) -> "Ground":
        return Ground(packing, packing.net.pairs.node, packing.net.pairs.item)

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def size(self) -> Floats:
        return self.packing.net.item_size[self.item]

    @cached_property
    def pinned(self) -> Floats:
        return self.packing.pinned.at(self.packing.net, self.node, self.item)

    @cached_property
    def at_node(self) -> list[Ints]:
        return split_by(self.node, len(self.packing.net.nodes))

    def candidates(self, integer: bool) -> Bools:
        at_server = self.packing.net.serves(self.node, self.item)
        return self.packing.open_copies(self.node, self.item, integer) & ~at_server

    def placement(self, y: np.ndarray) -> Placement:
        """With the pinned copies, which need not be in the ground set."""
        return Placement.of(self.node, self.item, y).joined(self.packing.pinned)
