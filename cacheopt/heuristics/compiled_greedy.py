"""Lazy greedy on arrays. It takes the same copies as the plain one."""

import numpy as np

from cacheopt.arrays import Bools
from cacheopt.clock import Clock
from cacheopt.evaluation import PackingLimits, SupermodularCost
from cacheopt.evaluation.packing import fitting
from cacheopt.heuristics import kernels
from cacheopt.heuristics.incremental_gains import IncrementalGains

STEPS = 50_000  # between two looks at the clock
REVALUED = 63  # the top of the heap: a cost that is not linear is evaluated by NumPy, which needs batches


def compiled_greedy(packing: PackingLimits, set_cost: SupermodularCost, clock: Clock, x: Bools) -> Bools:
    net, pairs = packing.net, packing.net.pairs
    gains, held = IncrementalGains(net, set_cost), packing.placement(x)
    gains.hold(x)
    stored = held.stored(net)
    copies = packing.most_copies - np.bincount(held.item, minlength=len(net.items))
    budget = np.array([fitting(packing.budget) - stored.sum()])
    stock = kernels.Stock(fitting(packing.capacity) - stored, copies, budget, pairs.node, pairs.item, net.item_size)
    if clock.expired:
        return x

    pair = np.flatnonzero(packing.open_pairs(integer=True) & ~x)
    density = gains.worth(pair, clock) / net.item_size[pairs.item[pair]]
    counts = np.array([len(pair), 0])
    queue = kernels.Queue(density, pair, np.zeros(len(pairs), dtype=np.int64), counts)
    kernels.sift(density, pair, len(pair), len(pair) // 2)
    while counts[0] and not clock.expired:
        kernels.take_best(gains.hops, gains.state, gains.cells, queue, stock, STEPS)
        if not gains.linear:
            top = min(REVALUED, int(counts[0]))
            stale = np.flatnonzero(queue.valued_at[pair[:top]] != counts[1])
            density[stale] = gains.worth(pair[stale]) / net.item_size[pairs.item[pair[stale]]]
            queue.valued_at[pair[stale]] = counts[1]
            kernels.sift(density, pair, counts[0], top)
    return gains.x
