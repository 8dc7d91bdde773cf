"""AC-R: gradient ascent on the caches and on each request's choice among its cheapest paths."""

from dataclasses import replace
from itertools import islice

import networkx as nx
import numpy as np

from cacheopt.arrays import Floats, Ints, split_by, starts, sum_by
from cacheopt.errors import require_number
from cacheopt.evaluation import Traffic
from cacheopt.instance import Instance, Paths, Placement, Solution
from cacheopt.simulation.caches import Served, Setting, positive
from cacheopt.simulation.choice import Choice
from cacheopt.simulation.flows import Flows
from cacheopt.simulation.policies.ascent import SLOT, Ascent
from cacheopt.simulation.policies.projection import project

SINK = -1  # stands behind every server


class SourceRouting(Ascent):
    """Runs on an instance with one row for each request and path; `share` is the chance of each."""

    def __init__(self, setting: Setting, *, paths: int = 3, slot: float = SLOT, step: float | None = None) -> None:
        self.original = setting.net
        options, self.owner = path_options(setting.net, int(require_number("paths", paths, least=1, whole=True)))
        super().__init__(replace(setting, net=options), period=positive("slot", slot), step=step)
        self.first = starts(np.bincount(self.owner))
        self.share = np.zeros(len(self.owner))
        self.share[self.first[:-1]] = 1.0
        self.choice = Choice(self.owner, self.share)

    def serve(self, times: Floats, rows: Ints) -> Served:
        return super().serve(times, self.choice.draw(rows, self.rng))

    def adapt(self) -> None:
        """Ascend Σ rate × cost × min(1, 1 − share + Σ y). A request sends control messages down all its paths."""
        paths, count = self.net.paths, len(self.first) - 1
        rate = sum_by(self.owner, self.asked, count)[self.owner] / self.period
        self.asked[:] = 0.0
        uncovered = paths.per_request(self.climb(rate, self.share[paths.request]))
        moved = self.share - self.gain(self.steps) * rate * uncovered
        # With its largest entry lifted to 1, the projection on Σ ≤ 1 is the one on Σ = 1.
        moved += 1 - np.maximum.reduceat(moved, self.first[:-1])[self.owner]
        self.share = project(moved, np.ones(len(moved)), self.first, np.ones(count))
        self.choice = Choice(self.owner, self.share)

    def flows(self, placement: Placement, rate: Floats) -> Flows:
        traffic = Traffic(self.net, Solution(placement, rate[self.owner] * self.share))
        cost = sum_by(self.owner, traffic.rate * traffic.cost, len(rate))
        return Flows.rerouted(self.original, rate, cost, traffic.load, traffic.stored, traffic.total_hits)


def path_options(net: Instance, most: int) -> tuple[Instance, Ints]:
    """(the instance with a row for each of a request's cheapest simple paths, the request of each row)."""
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(zip(net.link_target.tolist(), net.link_source.tolist(), net.link_cost, strict=True))
    servers = [frozenset(net.server_node[rows].tolist()) for rows in split_by(net.server_item, len(net.items))]
    wanted = [(node, servers[item]) for node, item in zip(net.request_node.tolist(), net.request_item, strict=True)]
    found = {key: _cheapest(graph, *key, most) for key in set(wanted)}
    ways = [way for key in wanted for way in found[key]]
    owner = np.repeat(np.arange(len(wanted)), [len(found[key]) for key in wanted])
    near = np.array([node for way in ways for node in way[:-1]], dtype=np.int32)
    far = np.array([node for way in ways for node in way[1:]], dtype=np.int32)
    paths = Paths(starts(np.array([len(way) - 1 for way in ways])), near, net.link_numbers(far, near))
    rows = {name: getattr(net, name)[owner] for name in ("request_item", "request_node", "request_rate")}
    return replace(net, paths=paths, **rows), owner


def _cheapest(graph: nx.DiGraph, node: int, servers: frozenset[int], most: int) -> list[list[int]]:
    if node in servers:
        return [[node]]

    def cost(near: int, far: int, link: dict[str, float]) -> float | None:
        return 0.0 if far == SINK else None if near in servers else link["weight"]

    graph.add_edges_from((server, SINK) for server in sorted(servers))
    ways = [way[:-1] for way in islice(nx.shortest_simple_paths(graph, node, SINK, cost), most)]
    graph.remove_node(SINK)
    return ways
