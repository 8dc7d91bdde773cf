"""A user's Policy at every node, run in plain Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.evaluation.packing import fitting
from cacheopt.instance import Placement
from cacheopt.simulation.caches import Caches, Served, Setting
from cacheopt.simulation.policies.policy import Policy


class OwnCaches(Caches):
    def __init__(self, setting: Setting, kind: type[Policy], options: Mapping[str, Any]) -> None:
        super().__init__(setting)
        net = self.net
        self.kind, self.options = kind, options
        self.at_node: dict[int, Policy] = {}
        self.links = net.paths.link.astype(np.int32)
        self.start, self.hop_cost = net.paths.start.tolist(), setting.hop_cost.tolist()
        self.back = setting.back.tolist()
        self.item, self.size = net.item_names(net.request_item).tolist(), net.item_size[net.request_item].tolist()

    def resize(self, capacity: Floats) -> None:
        for node in np.flatnonzero(capacity > 0).tolist():
            room = float(capacity[node])
            if node not in self.at_node:
                self.at_node[node] = self.kind._at(self.net, self.net.nodes[node], room, self.rng, self.options)
            self.at_node[node].capacity = room
        self.room = fitting(capacity)[self.net.paths.node].tolist()
        self.at_hop = [self.at_node.get(node) for node in self.net.paths.node.tolist()]

    def serve(self, times: Floats, rows: Ints) -> Served:
        paths = self.net.paths
        crossed = np.array(list(map(self._answer, times.tolist(), rows.tolist())), dtype=np.int64)
        return Served(self.links, paths.start[rows], crossed, crossed < paths.length[rows])

    def _answer(self, time: float, row: int) -> int:
        item, low, high = self.item[row], self.start[row], self.start[row + 1]
        found, cost = high, 0.0
        for hop in range(low, high):
            if (cache := self.at_hop[hop]) is not None and item in cache.items:
                cache.on_hit(item, time)
                found = hop
                break
        next_on_the_way = self.back[found + row] if self.back else -1
        for hop in range(found - 1, low - 1, -1):
            cost += self.hop_cost[hop]
            if self.back:
                if hop != next_on_the_way:
                    continue
                next_on_the_way = self.back[hop + row]
            if (cache := self.at_hop[hop]) is not None and self.size[row] <= self.room[hop]:
                cache._passing = item
                cache.on_miss(item, cost, time)
                cache._passing = None
        return found - low

    def content(self) -> Placement:
        copies = [(node, self.net.item_number(item)) for node, cache in self.at_node.items() for item in cache.items]
        return Placement.of(*np.array(copies, dtype=np.int32).reshape(-1, 2).T)

    @property
    def on_demand(self) -> bool:
        return not any(cache._prefetched for cache in self.at_node.values())
