"""The network, its catalogue and its demand."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cacheopt.arrays import Bools, Floats, Ints, find, freeze, pair_key
from cacheopt.errors import InputError, require_number, suggestion
from cacheopt.instance.paths import Pairs, Paths
from cacheopt.instance.table import as_name

if TYPE_CHECKING:
    import networkx as nx

PerNode = float | Mapping[Any, float]


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """An immutable, validated instance. Make one with `read`, `scenario`, `from_graph` or `from_tables`.

    Arrays refer to nodes and items by their position in `nodes` and `items`. Links are directed the
    way content travels, and both directions are present.
    """

    name: str
    nodes: tuple[str, ...]
    items: tuple[str, ...]
    cache: Floats | None  # None if the column is absent
    cache_price: Floats | None  # NaN where blank
    position: Floats | None  # (longitude, latitude) of each node, NaN where unknown
    link_source: Ints
    link_target: Ints
    link_cost: Floats
    link_capacity: Floats  # inf if unlimited
    item_size: Floats
    server_item: Ints
    server_node: Ints
    request_item: Ints
    request_node: Ints
    request_rate: Floats
    paths: Paths
    notes: tuple[str, ...] = ()  # what was assumed or ignored on reading

    def __post_init__(self) -> None:
        freeze(self)

    def __repr__(self) -> str:
        return (
            f"<Instance {self.name!r}: {len(self.nodes):,} nodes, {len(self.link_source) // 2:,} links, "
            f"{len(self.items):,} items, {len(self.request_rate):,} requests>"
        )

    @staticmethod
    def from_tables(nodes: Any, links: Any, items: Any, requests: Any, *, name: str = "instance") -> "Instance":
        """From four DataFrames with the columns of the instance files. Reports every fault at once."""
        from cacheopt.instance.build import build_instance

        return build_instance(nodes, links, items, requests, name)

    @staticmethod
    def from_graph(graph: "nx.Graph", items: Any, requests: Any, *, name: str | None = None) -> "Instance":
        """From a networkx graph whose node and edge attributes are named like the files' columns."""
        from cacheopt.instance.graph import graph_tables

        return Instance.from_tables(*graph_tables(graph), items, requests, name=name or graph.name or "instance")

    def tables(self, *, paths: bool = True) -> dict[str, pd.DataFrame]:
        """The four tables, such that `from_tables(**tables)` gives this instance again."""
        from cacheopt.instance.frames import instance_tables

        return instance_tables(self, paths)

    def changed(
        self,
        *,
        cache: PerNode | None = None,
        cache_price: PerNode | None = None,
        demand_factor: float = 1.0,
        capacity_factor: float = 1.0,
    ) -> "Instance":
        """A copy with other caches or prices (one number, or some by node), or scaled rates or links."""
        rate = self.request_rate * require_number("demand_factor", demand_factor)
        capacity = self.link_capacity * require_number("capacity_factor", capacity_factor, least=1e-300)
        return replace(
            self,
            cache=self._per_node("cache", cache, self.cache, 0.0),
            cache_price=self._per_node("cache_price", cache_price, self.cache_price, np.nan),
            request_rate=rate,
            link_capacity=capacity,
        )

    def _per_node(self, what: str, new: PerNode | None, old: Floats | None, blank: float) -> Floats | None:
        if new is None:
            return old
        if not isinstance(new, Mapping):
            return np.full(len(self.nodes), require_number(what, new))
        values = np.full(len(self.nodes), blank) if old is None else old.copy()
        for node, value in new.items():
            values[self.node_number(node)] = require_number(f"{what} of {node!r}", value)
        return values

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.nodes)}

    @cached_property
    def item_index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.items)}

    def node_number(self, name: object) -> int:
        return _number("node", as_name(name), self.node_index)

    def item_number(self, name: object) -> int:
        return _number("item", as_name(name), self.item_index)

    def node_names(self, numbers: Ints) -> np.ndarray:
        return np.array(self.nodes, dtype=object)[numbers]

    def item_names(self, numbers: Ints) -> np.ndarray:
        return np.array(self.items, dtype=object)[numbers]

    @cached_property
    def links(self) -> tuple[tuple[str, str], ...]:
        """(source, target) names of each directed link."""
        return tuple(zip(self.node_names(self.link_source), self.node_names(self.link_target), strict=True))

    def link_numbers(self, source: Ints, target: Ints) -> Ints:
        """The link from each source to its target, or −1."""
        return link_numbers(self.link_source, self.link_target, len(self.nodes), source, target)

    def serves(self, node: Ints, item: Ints) -> Bools:
        """Whether each node is a designated server of its item."""
        count = len(self.items)
        return np.isin(pair_key(node, item, count), pair_key(self.server_node, self.server_item, count))

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.on(self.paths, self.request_item, len(self.nodes), len(self.items))

    @property
    def request_traffic(self) -> Floats:
        """Rate × item size: what each request loads onto a link that it crosses."""
        return self.request_rate * self.item_size[self.request_item]

    def describe_request(self, number: int) -> str:
        item, node = self.items[self.request_item[number]], self.nodes[self.request_node[number]]
        return f"request {number + 1} ({item!r} at {node!r})"


def link_numbers(sources: Ints, targets: Ints, nodes: int, source: Ints, target: Ints) -> Ints:
    keys = pair_key(sources, targets, nodes)
    order = np.argsort(keys)
    return np.append(order, -1)[find(keys[order], pair_key(source, target, nodes))]


def _number(kind: str, name: str, index: dict[str, int]) -> int:
    if name not in index:
        raise InputError(f"unknown {kind} {name!r}{suggestion(name, index)}")
    return index[name]
