"""The papers' synthetic topologies. Each takes a size and a seed; random ones are drawn until connected."""

import math
from collections.abc import Callable
from itertools import pairwise

import networkx as nx
import numpy as np

from cacheopt.errors import InputError

Builder = Callable[[int, int], nx.Graph]
DRAWS = 1000


def synthetic(name: str, nodes: int, rng: np.random.Generator) -> nx.Graph:
    """The named topology with about `nodes` nodes, called n0, n1, …"""
    for _ in range(DRAWS):
        try:
            graph = nx.Graph(BUILDERS[name](nodes, int(rng.integers(2**31))))
        except nx.NetworkXError as error:
            raise InputError(f"there is no {name} graph of {nodes} nodes: {error}") from None
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        if nx.is_connected(graph):
            names = {node: f"n{number}" for number, node in enumerate(graph)}
            bare = nx.Graph()
            bare.add_nodes_from(names.values())
            bare.add_edges_from((names[u], names[v]) for u, v in graph.edges)
            return bare
    raise InputError(f"no connected {name} graph of {nodes} nodes in {DRAWS} draws; ask for more nodes")


def _side(nodes: int) -> int:
    return max(2, round(math.sqrt(nodes)))


def _fog(nodes: int, _: int) -> nx.Graph:
    """A ternary tree in which siblings are chained."""
    graph = nx.full_rary_tree(3, nodes)
    for parent in range(nodes):
        graph.add_edges_from(pairwise(range(3 * parent + 1, min(3 * parent + 4, nodes))))
    return graph


def _ring_with_shortcuts(nodes: int, seed: int) -> nx.Graph:
    """A ring with second neighbours, and one long link for each node."""
    return nx.newman_watts_strogatz_graph(nodes, 4, 0.5, seed=seed)


BUILDERS: dict[str, Builder] = {
    "cycle": lambda n, _: nx.cycle_graph(n),
    "lollipop": lambda n, _: nx.lollipop_graph(n // 2, n - n // 2),
    "grid": lambda n, _: nx.grid_2d_graph(_side(n), _side(n)),
    "binary-tree": lambda n, _: nx.full_rary_tree(2, n),
    "4-ary-tree": lambda n, _: nx.full_rary_tree(4, n),
    "star": lambda n, _: nx.star_graph(n - 1),
    "fog": _fog,
    "hypercube": lambda n, _: nx.hypercube_graph(round(math.log2(n))),
    "expander": lambda n, _: nx.margulis_gabber_galil_graph(_side(n)),
    "erdos-renyi": lambda n, seed: nx.fast_gnp_random_graph(n, 0.1, seed=seed),
    "sparse-erdos-renyi": lambda n, seed: nx.fast_gnp_random_graph(n, 0.07, seed=seed),
    "backbone-erdos-renyi": lambda n, seed: nx.compose(nx.path_graph(n), nx.fast_gnp_random_graph(n, 0.07, seed=seed)),
    "regular": lambda n, seed: nx.random_regular_graph(3, n, seed=seed),
    "watts-strogatz": lambda n, seed: nx.watts_strogatz_graph(n, 4, 0.1, seed=seed),
    "kleinberg": lambda n, seed: nx.navigable_small_world_graph(_side(n), seed=seed),
    "barabasi-albert": lambda n, seed: nx.barabasi_albert_graph(n, 4, seed=seed),
    "ring-with-shortcuts": _ring_with_shortcuts,
    "mesh": lambda n, seed: nx.gnm_random_graph(n, 2 * n - 1, seed=seed),
}
