"""The model's quantities for one solution: its numbers under the documented names, so that one formula serves both."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from cacheopt.evaluation.traffic import Traffic


class Lookup:
    def __init__(self, get: Callable[[Any], float]) -> None:
        self.get = get

    def __getitem__(self, key: Any) -> float:
        return float(self.get(key))


class Quantities:
    def __init__(self, traffic: Traffic) -> None:
        self.traffic, net = traffic, traffic.net
        self.nodes, self.catalog, self.links = net.nodes, net.items, net.links
        self.requests = net.requests
        self.x = Lookup(lambda pair: self.held.get(pair, 0.0))
        self.stored = Lookup(lambda node: traffic.stored[net.node_index[node]])
        self.copies = Lookup(lambda item: traffic.copies[net.item_index[item]])
        self.link_load = Lookup(lambda link: self._loads.get(link, 0.0))  # a failed link carries nothing
        self.open = Lookup(lambda node: traffic.open[net.node_index[node]])
        self.served = Lookup(lambda node: traffic.served[net.node_index[node]])
        self.rate = Lookup(lambda request: traffic.rate[net.request_row(request)])
        self.cost = Lookup(lambda request: traffic.cost[net.request_row(request)])
        self.gain = Lookup(lambda request: traffic.gain[net.request_row(request)])
        self.hit = Lookup(lambda request: traffic.hit[net.request_row(request)])

    @cached_property
    def held(self) -> dict[tuple[str, str], float]:
        net, placement = self.traffic.net, self.traffic.solution.placement
        pairs = zip(net.node_names(placement.node), net.item_names(placement.item), strict=True)
        return dict(zip(pairs, placement.probability.tolist(), strict=True))

    @cached_property
    def _loads(self) -> dict[tuple[str, str], float]:
        return dict(zip(self.links, self.traffic.load.tolist(), strict=True))

    @property
    def total_rate(self) -> float:
        return float(self.traffic.rate.sum())

    @property
    def total_hits(self) -> float:
        return self.traffic.total_hits
