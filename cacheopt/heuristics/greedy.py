"""Lazy greedy and random placement."""

import heapq

import numpy as np

from cacheopt.arrays import Bools
from cacheopt.clock import Clock
from cacheopt.evaluation import PackingLimits, SupermodularCost
from cacheopt.evaluation.packing import fitting
from cacheopt.heuristics.marginal_gains import MarginalGains
from cacheopt.instance import Placement

COMPILED_HOPS = 50_000  # below this, loading Numba takes longer than it saves


class ResidualCapacity:
    """What is left of a room as copies are added."""

    def __init__(self, packing: PackingLimits, held: Placement) -> None:
        net = packing.net
        self.size = net.item_size.tolist()
        stored = held.stored(net)
        self.left = (fitting(packing.capacity) - stored).tolist()
        self.budget = float(fitting(packing.budget)) - stored.sum()
        self.copies = (packing.most_copies - np.bincount(held.item, minlength=len(net.items))).tolist()

    def fits(self, node: int, item: int) -> bool:
        return self.size[item] <= self.left[node] and self.size[item] <= self.budget and self.copies[item] >= 1

    def take(self, node: int, item: int) -> None:
        self.left[node] -= self.size[item]
        self.budget -= self.size[item]
        self.copies[item] -= 1


def lazy_greedy(packing: PackingLimits, set_cost: SupermodularCost, clock: Clock, x: Bools | None = None) -> Bools:
    """To `x` and the pinned copies, add the copy with the largest gain for its size until none fits or gains.

    Gains only fall as copies are added, so a copy is re-evaluated only when its old gain leads.
    """
    net, pairs = packing.net, packing.net.pairs
    x = (packing.pinned.on_pairs(net) > 0) | (False if x is None else x)
    if len(net.paths) > COMPILED_HOPS:
        from cacheopt.heuristics.compiled_greedy import compiled_greedy

        return compiled_greedy(packing, set_cost, clock, x)
    marginals, residual = MarginalGains(net, set_cost), ResidualCapacity(packing, packing.placement(x))
    marginals.hold(x)
    size = net.item_size[pairs.item]
    density = marginals.worth() / size
    candidates = np.flatnonzero(packing.open_pairs(integer=True) & ~x & (density > 0))
    queue = list(zip((-density[candidates]).tolist(), candidates.tolist(), strict=True))
    heapq.heapify(queue)
    node, item = pairs.node.tolist(), pairs.item.tolist()
    while queue and not clock.expired:
        _, pair = heapq.heappop(queue)
        if not residual.fits(node[pair], item[pair]):
            continue
        entry = (-float(marginals.worth(pair, pair + 1)[0] / size[pair]), pair)
        if entry[0] >= 0:
            continue
        if queue and entry > queue[0]:
            heapq.heappush(queue, entry)
        else:
            marginals.add(pair)
            residual.take(node[pair], item[pair])
    return marginals.x


def random_placement(packing: PackingLimits, rng: np.random.Generator, clock: Clock) -> Placement:
    """Fill each cache with items drawn uniformly from the catalogue, whether or not requests pass by."""
    net, residual = packing.net, ResidualCapacity(packing, packing.pinned)
    smallest, chosen = net.item_size.min(initial=np.inf), []
    barred = [(held.node, held.item) for held in (packing.pinned, packing.forbidden)] + [
        (net.server_node, net.server_item)
    ]
    for node in rng.permutation(len(net.nodes)).tolist():
        if clock.expired:
            break
        allowed = np.ones(len(net.items), dtype=bool)
        for nodes, items in barred:
            allowed[items[nodes == node]] = False
        for item in rng.permutation(np.flatnonzero(allowed)):
            if min(residual.left[node], residual.budget) < smallest or clock.expired:
                break
            if residual.fits(node, item):
                residual.take(node, item)
                chosen.append((node, item))
    return Placement.of(*np.array(chosen, dtype=np.int32).reshape(-1, 2).T).joined(packing.pinned)
