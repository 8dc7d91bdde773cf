"""Path replication, leave-copy-down and edge-only caching, and the gain paper's greedy path replication."""

import numpy as np

from cacheopt.arrays import Floats, Ints, starts
from cacheopt.errors import require_choice
from cacheopt.instance import Placement
from cacheopt.models.room import FIT
from cacheopt.simulation import eviction as kernel
from cacheopt.simulation.caches import Caches, Served, Setting, positive, switch

RULES = {"lru": kernel.LRU, "lfu": kernel.LFU, "fifo": kernel.FIFO, "random": kernel.RANDOM}
MEMORY = 100  # greedy's default 1 / β, in request intervals


class Replication(Caches):
    def __init__(self, setting: Setting, rule: int, copies: int = kernel.EVERYWHERE, beta: float = 0.0) -> None:
        super().__init__(setting)
        net, paths, pairs = self.net, self.net.paths, self.net.pairs
        self.rule, self.copies, self.beta, self.answered = rule, copies, beta, 0
        self.hops = kernel.Hops(
            paths.start.astype(np.int64),
            paths.node.astype(np.int32),
            pairs.of_hop.astype(np.int32),
            net.link_cost[paths.link],
        )
        self.links = paths.link.astype(np.int32)
        at_node = np.bincount(pairs.node, minlength=len(net.nodes))
        self.heaps = kernel.Heaps(
            heap=np.zeros(len(pairs), dtype=np.int64),
            base=starts(at_node),
            count=np.zeros(len(net.nodes), dtype=np.int64),
            where=np.full(len(pairs), -1),
            score=np.full(len(pairs), -np.inf),
            stamp=np.zeros(len(pairs), dtype=np.int64),
            size=net.item_size[pairs.item],
            used=np.zeros(len(net.nodes)),
        )
        self.scratch = np.zeros(at_node.max(initial=0), dtype=np.int64)

    def resize(self, capacity: Floats) -> None:
        super().resize(capacity * FIT)

    def serve(self, times: Floats, rows: Ints) -> Served:
        served = Served(self.links, self.hops.start[rows], np.empty_like(rows), np.empty(len(rows), dtype=bool))
        state = (self.hops, self.heaps, self.capacity, self.rule, self.copies, self.beta, self.answered, self.rng)
        kernel.replicate(times, rows, *state, served.crossed, served.hit, self.scratch)
        self.answered += len(rows)
        return served

    def content(self) -> Placement:
        return Placement.from_pairs(self.net, self.heaps.where >= 0)


def lru(setting: Setting) -> Caches:
    return Replication(setting, kernel.LRU)


def lfu(setting: Setting) -> Caches:
    return Replication(setting, kernel.LFU)


def fifo(setting: Setting) -> Caches:
    return Replication(setting, kernel.FIFO)


def random_replacement(setting: Setting) -> Caches:
    return Replication(setting, kernel.RANDOM)


def leave_copy_down(setting: Setting, *, eviction: str = "lru") -> Caches:
    require_choice("eviction", eviction, RULES)
    return Replication(setting, RULES[eviction], kernel.ONE_DOWN)


def edge_only(setting: Setting, *, eviction: str = "lru") -> Caches:
    require_choice("eviction", eviction, RULES)
    return Replication(setting, RULES[eviction], kernel.EDGE)


def greedy(setting: Setting, *, beta: float | None = None, explore: bool = False) -> Caches:
    """Algorithm 3 of Adaptive Caching Networks. With `explore`, a hit also learns the cost to the next copy."""
    rule = kernel.EXPLORING if switch("explore", explore) else kernel.GREEDY
    return Replication(setting, rule, beta=positive("beta", beta, 1 / (MEMORY * setting.interval)))
