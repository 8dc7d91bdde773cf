"""Path replication, leave-copy-down and edge-only caching, and the gain paper's greedy path replication."""

import numpy as np

from cacheopt.arrays import Floats, Ints, starts
from cacheopt.errors import require_choice
from cacheopt.evaluation.packing import fitting
from cacheopt.instance import Placement
from cacheopt.simulation.caches import Caches, Served, Setting, positive, switch
from cacheopt.simulation.policies import eviction_heaps, eviction_lists

EVERYWHERE, ONE_DOWN, EDGE = range(3)
MEMORY = 100  # greedy's default 1 / β, in request intervals


class Replication(Caches):
    """Stores items as responses pass by. `copies` says at which of the nodes on their way."""

    def __init__(self, setting: Setting, copies: int) -> None:
        super().__init__(setting)
        paths, pairs = self.net.paths, self.net.pairs
        self.edge_only, self.one_copy = copies == EDGE, copies == ONE_DOWN
        self.start, self.links = paths.start.astype(np.int64), paths.link.astype(np.int32)
        self.size, self.used = self.net.item_size[pairs.item], np.zeros(len(self.net.nodes))

    def resize(self, capacity: Floats) -> None:
        """A hop's room is what its node may hold beside the item; negative where the item is not stored."""
        paths, pair = self.net.paths, self.net.pairs.of_hop
        cached = capacity[paths.node] > 0
        if self.edge_only:
            cached &= paths.along(cached.astype(int), np.add) == 1
        room = np.where(cached, fitting(capacity)[paths.node] - self.size[pair], -1.0)
        self.hops = (self.start, paths.node.astype(np.int32), pair.astype(np.int32), room)


class Listed(Replication):
    def __init__(self, setting: Setting, copies: int, renew: bool) -> None:
        super().__init__(setting, copies)
        pairs = len(self.size)
        older = np.arange(pairs + len(self.used), dtype=np.int32)
        older[:pairs] = -1
        self.lists, self.renew = eviction_lists.Lists(older, older.copy(), self.size, self.used), renew

    def serve(self, times: Floats, rows: Ints) -> Served:
        served = Served.on_paths(self.links, self.start, rows)
        eviction_lists.replicate(rows, self.hops, self.lists, self.renew, self.one_copy, served.crossed, served.hit)
        return served

    def content(self) -> Placement:
        return Placement.from_pairs(self.net, self.lists.older[: len(self.size)] >= 0)


class Scored(Replication):
    def __init__(self, setting: Setting, copies: int, rule: int, beta: float = 0.0) -> None:
        super().__init__(setting, copies)
        net, pairs = self.net, len(self.size)
        self.rule, self.beta, self.answered, self.hop_cost = rule, beta, 0, net.link_cost[self.links]
        at_node = np.bincount(net.pairs.node, minlength=len(net.nodes))
        self.heaps = eviction_heaps.Heaps(
            heap=np.zeros(pairs, dtype=np.int64),
            base=starts(at_node),
            length=np.zeros(len(net.nodes), dtype=np.int64),
            where=np.full(pairs, -1),
            score=np.full(pairs, -np.inf),
            stamp=np.zeros(pairs, dtype=np.int64),
            size=self.size,
            used=self.used,
        )
        self.scratch = np.zeros(at_node.max(initial=0), dtype=np.int64)

    def serve(self, times: Floats, rows: Ints) -> Served:
        served = Served.on_paths(self.links, self.start, rows)
        state = (self.hops, self.hop_cost, self.heaps, self.rule, self.one_copy, self.beta, self.answered, self.rng)
        eviction_heaps.replicate(times, rows, *state, served.crossed, served.hit, self.scratch)
        self.answered += len(rows)
        return served

    def content(self) -> Placement:
        return Placement.from_pairs(self.net, self.heaps.where >= 0)


def _evicting(setting: Setting, eviction: str, copies: int = EVERYWHERE) -> Caches:
    require_choice("eviction", eviction, ("lru", "lfu", "fifo", "random"))
    if eviction in ("lru", "fifo"):
        return Listed(setting, copies, renew=eviction == "lru")
    return Scored(setting, copies, eviction_heaps.LFU if eviction == "lfu" else eviction_heaps.RANDOM)


def lru(setting: Setting) -> Caches:
    return _evicting(setting, "lru")


def lfu(setting: Setting) -> Caches:
    return _evicting(setting, "lfu")


def fifo(setting: Setting) -> Caches:
    return _evicting(setting, "fifo")


def random_replacement(setting: Setting) -> Caches:
    return _evicting(setting, "random")


def leave_copy_down(setting: Setting, *, eviction: str = "lru") -> Caches:
    return _evicting(setting, eviction, ONE_DOWN)


def edge_only(setting: Setting, *, eviction: str = "lru") -> Caches:
    return _evicting(setting, eviction, EDGE)


def greedy(setting: Setting, *, beta: float | None = None, explore: bool = False) -> Caches:
    """Algorithm 3 of Adaptive Caching Networks. With `explore`, a hit also learns the cost to the next copy."""
    rule = eviction_heaps.EXPLORING if switch("explore", explore) else eviction_heaps.GREEDY
    return Scored(setting, EVERYWHERE, rule, positive("beta", beta, 1 / (MEMORY * setting.interval)))
