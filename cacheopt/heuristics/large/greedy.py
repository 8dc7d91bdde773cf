"""Lazy greedy on arrays. It takes the same copies as the plain one."""

import numpy as np

from cacheopt.arrays import Bools
from cacheopt.clock import Clock
from cacheopt.heuristics.large import kernels
from cacheopt.heuristics.large.shields import Shields
from cacheopt.models.parts import Pooled
from cacheopt.models.room import Room, fitting

STEPS = 50_000  # between two looks at the clock
REVALUED = 63  # the top of the heap: a cost that is not linear is evaluated by NumPy, which needs batches


def compiled_greedy(room: Room, pooled: Pooled, clock: Clock, x: Bools) -> Bools:
    net, pairs = room.net, room.net.pairs
    shields, held = Shields(net, pooled), room.placement(x)
    shields.hold(x)
    stored = held.stored(net)
    copies = room.most_copies - np.bincount(held.item, minlength=len(net.items))
    budget = np.array([fitting(room.budget) - stored.sum()])
    stock = kernels.Stock(fitting(room.capacity) - stored, copies, budget, pairs.node, pairs.item, net.item_size)
    if clock.expired:
        return x

    pair = np.flatnonzero(room.open_pairs(integer=True) & ~x)
    density = shields.worth(pair, clock) / net.item_size[pairs.item[pair]]
    counts = np.array([len(pair), 0])
    queue = kernels.Queue(density, pair, np.zeros(len(pairs), dtype=np.int64), counts)
    kernels.sift(density, pair, len(pair), len(pair) // 2)
    while counts[0] and not clock.expired:
        kernels.take_best(shields.hops, shields.state, shields.cells, queue, stock, STEPS)
        if not shields.linear:
            top = min(REVALUED, int(counts[0]))
            stale = np.flatnonzero(queue.valued_at[pair[:top]] != counts[1])
            density[stale] = shields.worth(pair[stale]) / net.item_size[pairs.item[pair[stale]]]
            queue.valued_at[pair[stale]] = counts[1]
            kernels.sift(density, pair, counts[0], top)
    return shields.x
