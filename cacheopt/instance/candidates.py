"""The paths that a request may choose among under source routing."""

from collections import defaultdict
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cacheopt.arrays import Ints, pair_key, split_by, starts
from cacheopt.instance.network import Network
from cacheopt.instance.paths import Paths
from cacheopt.instance.routes import SEPARATOR, read_paths
from cacheopt.instance.table import Faults, Table

if TYPE_CHECKING:
    import networkx as nx

Walk = tuple[int, ...]  # nodes, from the requester to a server
Candidates = tuple[Ints, list[list[Walk]]]  # the group of each request, and the paths of each group
SINK = -1  # stands behind every server


def cheapest_candidates(net: Network, most: int) -> Candidates:
    """Each request's cheapest loop-free paths to a server, by Yen's algorithm. None passes another server."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(net.nodes)))
    graph.add_weighted_edges_from(zip(net.link_target.tolist(), net.link_source.tolist(), net.link_cost, strict=True))
    kind, servers = pd.factorize(pd.Series(_servers(net), dtype=object))
    group, keys = pd.factorize(pair_key(kind[net.request_item], net.request_node, len(net.nodes)))
    wanted = (divmod(key, len(net.nodes)) for key in keys.tolist())
    return group, [_cheapest(graph, node, servers[which], most) for which, node in wanted]


def _servers(net: Network) -> list[frozenset[int]]:
    return [frozenset(net.server_node[rows].tolist()) for rows in split_by(net.server_item, len(net.items))]


def _cheapest(graph: "nx.DiGraph", node: int, servers: frozenset[int], most: int) -> list[Walk]:
    import networkx as nx

    if node in servers:
        return [(node,)]

    def cost(near: int, far: int, link: dict[str, float]) -> float | None:
        return 0.0 if far == SINK else None if near in servers else link["weight"]

    graph.add_edges_from((server, SINK) for server in sorted(servers))
    ways = [tuple(way[:-1]) for way in islice(nx.shortest_simple_paths(graph, node, SINK, cost), most)]
    graph.remove_node(SINK)
    return ways


def read_candidates(net: Network, data: Any) -> list[tuple[Walk, int]]:
    """(path, its item or −1 for any) from paths as text or as lists of nodes, or from a table of path and item."""
    if isinstance(data, list | tuple):
        data = {"path": [SEPARATOR.join(map(str, way)) if isinstance(way, list | tuple) else way for way in data]}
    table, faults = Table.of(data, "paths"), Faults()
    table.require(("path",), faults)
    faults.raise_any()
    first, paths = read_paths(net, table, faults)
    item = table.lookup("item", {"": len(net.items), **net.item_index}, "item", faults)
    faults.raise_any()
    item = np.where(item == len(net.items), -1, item)
    last = paths.ends(first, net.link_source)
    useless = np.where(item < 0, ~np.isin(last, net.server_node), ~net.serves(last, item))
    faults.at_rows(table, useless, lambda row: f"the path ends at {net.nodes[last[row]]!r}, which is no server for it")
    faults.raise_any()
    return list(zip(walks(net, first, paths), item.tolist(), strict=True))


def listed_candidates(net: Network, listed: list[tuple[Walk, int]]) -> Candidates:
    """The listed paths that lead from the requester to a server of the item. Without any, a request keeps its own."""
    linked, servers = set(zip(net.link_target.tolist(), net.link_source.tolist(), strict=True)), _servers(net)
    starting = defaultdict(list)
    for walk, item in listed:
        if linked.issuperset(pairwise(walk)):  # a link may have failed
            starting[walk[0], item].append(walk)
    found = []
    for own, item in zip(walks(net, net.request_node, net.paths), net.request_item.tolist(), strict=True):
        offered = starting[own[0], -1] + starting[own[0], item]
        fitting = [walk for walk in offered if walk[-1] in servers[item] and servers[item].isdisjoint(walk[:-1])]
        found.append(tuple(fitting) or (own,))
    group, distinct = pd.factorize(pd.Series(found, dtype=object))
    return group, list(map(list, distinct))


def walks(net: Network, first: Ints, paths: Paths) -> list[Walk]:
    onward, start = net.link_source[paths.link].tolist(), paths.start.tolist()
    return [(node, *onward[start[n] : start[n + 1]]) for n, node in enumerate(first.tolist())]


def as_paths(net: Network, ways: list[Walk]) -> Paths:
    near = np.array([node for way in ways for node in way[:-1]], dtype=np.int32)
    far = np.array([node for way in ways for node in way[1:]], dtype=np.int32)
    return Paths(starts(np.array([len(way) - 1 for way in ways], dtype=np.int64)), near, net.link_numbers(far, near))
