"""Symmetric hash-routing, from "Hash-routing Schemes for Information Centric Networking"."""

import zlib
from dataclasses import replace

import numpy as np

from cacheopt.arrays import Floats, Ints, starts
from cacheopt.errors import InputError
from cacheopt.evaluation import Traffic
from cacheopt.instance import Instance, Paths, Placement, Solution
from cacheopt.instance.routes import cheapest_paths
from cacheopt.simulation.caches import Setting, Wrapping
from cacheopt.simulation.flows import Flows
from cacheopt.simulation.policies.replication import evicting


class HashRouting(Wrapping):
    """One cache is in charge of each item. Requests go there first, and on a miss from there to a server."""

    def __init__(self, setting: Setting, *, eviction: str = "lru") -> None:
        net = setting.net
        if net.cache is None or not net.cache.any():
            raise InputError("hash-routing needs some node with a cache")
        # A cache is in charge of items in proportion to its room.
        hashes = np.array([zlib.crc32(item.encode(errors="replace")) for item in net.items], dtype=np.uint64)
        spread = (hashes * np.uint64(2654435761) % np.uint64(2**32)) / 2**32  # crc32 is linear in similar names
        home = np.searchsorted(np.cumsum(net.cache) / net.cache.sum(), spread, side="right").clip(
            max=len(net.nodes) - 1
        )
        rows = np.arange(len(net.request_rate))
        self.detoured = net.with_requests(rows, _through(net, home[net.request_item]))
        inner = evicting(replace(setting, net=self.detoured), eviction)
        inner.barred = self.detoured.paths.node != home[net.request_item][self.detoured.paths.request]
        super().__init__(setting, inner)

    def flows(self, placement: Placement, rate: Floats) -> Flows:
        traffic = Traffic(self.detoured, Solution(placement, rate))
        return Flows.rerouted(self.net, rate, rate * traffic.cost, traffic.load, traffic.stored, traffic.total_hits)


def _through(net: Instance, home: Ints) -> Paths:
    """Each request's way to its home and on to a server; its own if it is made at one, or if there is no such way."""
    every = np.arange(len(net.nodes), dtype=np.int32)
    to_nodes = replace(net, items=net.nodes, server_item=every, server_node=every)
    (there, reached), (onward, served) = (
        cheapest_paths(to_nodes, net.request_node, home),
        cheapest_paths(net, home, net.request_item),
    )
    rows, own = np.arange(len(home)), (net.paths.length == 0) | ~reached | ~served
    legs = np.column_stack((np.where(own, 2 * len(rows) + rows, rows), len(rows) + rows)).ravel()
    length = np.column_stack((np.where(own, net.paths.length, there.length), onward.length * ~own))
    hops = there.joined(onward).joined(net.paths).of(legs, length.ravel())
    return Paths(starts(length.sum(axis=1)), hops.node, hops.link)
