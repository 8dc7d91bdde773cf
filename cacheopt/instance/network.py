"""The network, its catalogue and its demand, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints, find, freeze, pair_key
from cacheopt.errors import InputError, suggestion
from cacheopt.instance.paths import Pairs, Paths
from cacheopt.instance.table import as_name


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Arrays refer to nodes and items by their position in `nodes` and `items`. Links are directed the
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
