"""Che's approximation of LRU with a copy left everywhere, under Poisson demand.

A cache v keeps an item for a characteristic time T_v after its last request, where Σ_i s_i (1 − e^(−λ_vi T_v)) is its
size. The misses of a cache u below come at least T_u apart, so they find the item at v only by a request of their own
in the last T_v − T_u: the refinement of "A Unified Approach to the Performance Analysis of Caching Systems".
"""

import numpy as np
import pandas as pd

from cacheopt.arrays import Floats, Ints, pair_key, sum_by
from cacheopt.errors import InputError
from cacheopt.evaluation.packing import equal_sizes, fitting, whole_slots
from cacheopt.instance import Instance

ROUNDS = 200  # of the fixed-point iteration, at most
PRECISION = 1e-7  # at which it ends


def che(instance: Instance) -> pd.DataFrame:
    """A row for each node: the rate of requests that reach it, of its hits, its hit_ratio and characteristic_time.

    `attrs` has the network's hit_ratio, byte_hit_ratio and gain. It is an estimate, and no bound.
    """
    net = instance
    if not isinstance(net, Instance) or net.cache is None:
        raise InputError("che needs an Instance whose nodes table has a 'cache' column")
    paths, pairs, nodes = net.paths, net.pairs, len(net.nodes)
    room = fitting(net.cache)
    size = np.where(net.item_size[pairs.item] <= room[pairs.node], net.item_size[pairs.item], 0.0)
    room = whole_slots(net, room) if equal_sizes(net) and len(net.items) else net.cache
    stores = size[pairs.of_hop] > 0
    # The requests that reach a pair from the same cache below form one stream of misses.
    below = paths.before(paths.along(np.where(stores, np.arange(len(paths)), -1), np.maximum), -1).astype(np.int64)
    stream = np.unique(
        pair_key(pairs.of_hop, np.where(below < 0, 0, paths.node[below] + 1), nodes + 1), return_inverse=True
    )[1]
    hit, time = np.zeros(len(paths)), np.ones(nodes)
    for _ in range(ROUNDS):
        arriving = net.request_rate[paths.request] * paths.before(paths.along(1 - hit, np.multiply), 1.0)
        rate, own = sum_by(pairs.of_hop, arriving, len(pairs)), sum_by(stream, arriving, len(paths))[stream]
        time = _characteristic_times(pairs.node, rate, size, room)
        here, spacing = time[paths.node], paths.before(paths.along(time[paths.node] * stores, np.maximum), 0.0)
        expected = np.maximum(rate[pairs.of_hop] - own, 0.0) * here + own * np.maximum(here - spacing, 0.0)
        change = -np.expm1(-expected) * stores - hit
        hit += change * (1.0 if _ < paths.length.max(initial=0) else 0.5)
        if np.abs(change).max(initial=0.0) < PRECISION:
            break
    miss = paths.along(1 - hit, np.multiply)
    reached = paths.before(miss, 1.0)
    asked, hits = (
        sum_by(paths.node, net.request_rate[paths.request] * share, nodes) for share in (reached, reached * hit)
    )
    traffic = net.request_traffic[paths.request]
    with np.errstate(invalid="ignore"):
        columns = {"rate": asked, "hits": hits, "hit_ratio": hits / asked}
        table = pd.DataFrame({"node": net.nodes, **columns, "characteristic_time": np.where(time < 1e99, time, np.inf)})
        table.attrs["hit_ratio"] = float(hits.sum() / net.request_rate.sum())
        table.attrs["byte_hit_ratio"] = float(traffic @ (reached * hit) / net.request_traffic.sum())
    table.attrs["gain"] = float(traffic @ (net.link_cost[paths.link] * (1 - miss)))
    return table


def _characteristic_times(node: Ints, rate: Floats, size: Floats, room: Floats) -> Floats:
    """Newton's method from 0, which rises to the root of a concave function. 1e100 where everything fits."""
    ample = sum_by(node, size * (rate > 0), len(room)) <= room
    time = np.zeros(len(room))
    for _ in range(100):
        absent = np.exp(-rate * time[node])
        left, slope = room - sum_by(node, size * (1 - absent), len(room)), sum_by(node, size * rate * absent, len(room))
        if ((left <= PRECISION / 10 * room) | ample).all():
            break
        time += np.divide(left, slope, out=np.zeros(len(room)), where=~ample & (slope > 1e-100))
    return np.where(ample & (room > 0), 1e100, time)
