"""The cheapest way from the nearest server.

Ties go to the server whose name sorts first, then to fewer hops, then to the next node whose name
sorts first. So paths depend neither on row order nor on the unit of cost.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cacheopt.arrays import Floats, Ints, members, ranges, weighted_graph
from cacheopt.clock import watch

TIE = 1e-12  # relative difference below which two costs are equal
BLOCK = 2_000_000  # (server, link) cells worked on at once
FEW_REACHED = 0.2  # of the links: if one-way links let content reach no more, only those are looked at


def name_ranks(names: Sequence[str]) -> Ints:
    """Each name's place in sorted order."""
    return np.argsort(np.argsort(np.array(names, dtype=object), kind="stable"))


class ShortestPaths:
    def __init__(self, names: Sequence[str], source: Ints, target: Ints, cost: Floats) -> None:
        self.size = len(names)
        self.source, self.target, self.cost = source, target, cost
        self.rank = name_ranks(names)
        self.graph = weighted_graph(cost, source, target, self.size)

    @cached_property
    def onward(self) -> list[dict[int, float]]:
        """For each node, the cost to each node that a request may go on to. Requests travel against the links."""
        onward: list[dict[int, float]] = [{} for _ in range(self.size)]
        for near, far, cost in zip(self.target.tolist(), self.source.tolist(), self.cost.tolist(), strict=True):
            onward[near][far] = cost
        return onward

    def nearest_servers(self, node: Ints, item: Ints, server_item: Ints, server_node: Ints) -> Ints:
        """The nearest server of each request; if none can reach it, any of them."""
        order, start = members(server_item, int(server_item.max(initial=0)) + 1)
        counts = np.diff(start)[item]
        if (counts == 1).all():
            return server_node[order[start[item]]]
        request = np.repeat(np.arange(len(node)), counts)
        server = server_node[order[ranges(start[item], counts)]]
        distance = np.empty(len(server))
        for _, chosen, row, table in self._blocks(server):
            distance[chosen] = table[row, node[request[chosen]]]
        first = np.cumsum(counts) - counts
        tied = distance <= np.minimum.reduceat(distance, first)[request] * (1 + TIE)
        best_rank = np.minimum.reduceat(np.where(tied, self.rank[server], self.size), first)
        return np.argsort(self.rank)[best_rank]

    def walk(self, node: Ints, server: Ints) -> tuple[Ints, Ints]:
        """(hops of each request, or −1 if there is no way; the links of all paths, requester first)."""
        length = np.zeros(len(node), dtype=np.int64)
        steps = []
        for servers, chosen, row, table in self._blocks(server):
            inbound, depth = self._trees(servers, table)
            at = node[chosen]
            length[chosen] = depth[row, at]
            position = 0
            while (going := length[chosen] > position).any():
                chosen, row, at = chosen[going], row[going], at[going]
                link = inbound[row, at]
                steps.append((chosen.astype(np.int32), position, link))
                at, position = self.source[link], position + 1
        hops = np.maximum(length, 0)
        start = np.cumsum(hops) - hops
        links = np.empty(hops.sum(), dtype=np.int32)
        for chosen, position, link in steps:
            links[start[chosen] + position] = link
        return length, links

    def _blocks(self, server: Ints) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
        """(servers, the entries that name them, each entry's row, distances from each server)."""
        from scipy.sparse.csgraph import dijkstra

        distinct, row = np.unique(server, return_inverse=True)
        order, start = members(row, len(distinct))
        step = max(1, BLOCK // max(len(self.source), self.size))
        for low in range(0, len(distinct), step):
            watch()
            high = min(low + step, len(distinct))
            chosen = order[start[low] : start[high]]
            servers = distinct[low:high]
            yield servers, chosen, row[chosen] - low, dijkstra(self.graph, indices=servers)

    @cached_property
    def _leaving(self) -> tuple[Ints, Ints]:
        return members(self.source, self.size)

    def _tight_links(self, distance: Floats) -> tuple[Ints, Ints]:
        """(row, link) of the links that lie on a cheapest way."""
        order, start = self._leaving
        row, node = np.nonzero(np.isfinite(distance))
        counts = np.diff(start)[node]
        if counts.sum() > FEW_REACHED * len(distance) * len(self.source):
            arrival = distance[:, self.source] + self.cost
            row, link = np.nonzero(np.isfinite(arrival) & (arrival <= distance[:, self.target] * (1 + TIE)))
            return row, link
        row, link = np.repeat(row, counts), order[ranges(start[node], counts)]
        tight = distance[row, self.source[link]] + self.cost[link] <= distance[row, self.target[link]] * (1 + TIE)
        return row[tight], link[tight]

    def _trees(self, servers: Ints, distance: Floats) -> tuple[Ints, Ints]:
        """For each server and node: the link by which content arrives, and the number of hops."""
        from scipy.sparse.csgraph import dijkstra

        row, link = self._tight_links(distance)
        far, near = row * self.size + self.source[link], row * self.size + self.target[link]
        cheapest = weighted_graph(np.ones(len(far)), far, near, distance.size)
        roots = np.arange(len(servers)) * self.size + servers
        depth = dijkstra(cheapest, indices=roots, unweighted=True, min_only=True)
        direct = np.flatnonzero(depth[far] + 1 == depth[near])
        first_name = np.full(distance.size, self.size)
        np.minimum.at(first_name, near[direct], self.rank[self.source[link[direct]]])
        taken = direct[self.rank[self.source[link[direct]]] == first_name[near[direct]]]
        inbound = np.full(distance.size, -1, dtype=np.int32)
        inbound[near[taken]] = link[taken]
        hops = np.where(np.isfinite(depth), depth, -1).astype(np.int64)
        return inbound.reshape(distance.shape), hops.reshape(distance.shape)
