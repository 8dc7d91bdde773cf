"""The instance's own numbers and attributes, as a user's function reads them: m.size[i], m.region[v]."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from cacheopt.instance import Instance
from cacheopt.instance.attributes import cells
from cacheopt.instance.candidates import walks

SINGULAR = {"nodes": "node", "links": "link", "items": "item", "requests": "request"}


def data_names(net: Instance) -> dict[str, Callable[[], dict[Any, Any]]]:
    """Each name, and what makes its dict. An attribute is also named with its table, as in m.node_region."""

    def by(table: str, values: Callable[[], Sequence[Any]]) -> Callable[[], dict[Any, Any]]:
        return lambda: dict(zip(getattr(net, table), values(), strict=True))

    def paths() -> list[tuple[str, ...]]:
        return [tuple(net.nodes[node] for node in walk) for walk in walks(net, net.request_node, net.paths)]

    def servers() -> list[tuple[str, ...]]:
        found: list[tuple[str, ...]] = [()] * len(net.items)
        for item, node in zip(net.server_item.tolist(), net.server_node.tolist(), strict=True):
            found[item] += (net.nodes[node],)
        return found

    names = {
        "size": by("items", net.item_size.tolist),
        "servers": by("items", servers),
        "link_cost": by("links", net.link_cost.tolist),
        "capacity": by("links", net.link_capacity.tolist),
        "item": by("requests", lambda: net.item_names(net.request_item).tolist()),
        "node": by("requests", lambda: net.node_names(net.request_node).tolist()),
        "demand": by("requests", net.request_rate.tolist),
        "sent": by("requests", net.request_size.tolist),
        "path": by("requests", paths),
    }
    of_nodes: dict[str, np.ndarray | None] = {"cache": net.cache, "cache_price": net.cache_price}
    names |= {name: by("nodes", partial(cells, values)) for name, values in of_nodes.items() if values is not None}
    further = [(table, name, values) for table in SINGULAR for name, values in net.columns(table).items()]
    plain = [name for _, name, _ in further]
    for table, name, values in further:
        for spelling in (f"{SINGULAR[table]}_{name}", *[name] * (plain.count(name) == 1)):
            names.setdefault(spelling, by(table, partial(cells, values)))
    return names
