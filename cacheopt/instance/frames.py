"""An Instance as its four tables."""

import numpy as np
import pandas as pd

from cacheopt.instance.instance import Instance
from cacheopt.instance.routes import SEPARATOR


def instance_tables(net: Instance, paths: bool) -> dict[str, pd.DataFrame]:
    nodes = pd.DataFrame({"node": list(net.nodes)})
    if net.cache is not None:
        nodes["cache"] = net.cache
    if net.cache_price is not None:
        nodes["cache_price"] = net.cache_price
    if net.position is not None:
        nodes["longitude"], nodes["latitude"] = net.position.T

    items = pd.DataFrame({"item": net.item_names(net.server_item), "server": net.node_names(net.server_node)})
    if (net.item_size != 1).any():
        items["size"] = net.item_size[net.server_item]

    requests = pd.DataFrame(
        {
            "item": net.item_names(net.request_item),
            "node": net.node_names(net.request_node),
            "rate": net.request_rate,
        }
    )
    if paths:
        text = net.node_names(net.request_node)
        steps = np.array([SEPARATOR + name for name in net.nodes], dtype=object)
        for hops in net.paths.levels:
            text[net.paths.request[hops]] += steps[net.link_source[net.paths.link[hops]]]
        requests["path"] = text
    return {"nodes": nodes, "links": _links(net), "items": items, "requests": requests}


def _links(net: Instance) -> pd.DataFrame:
    """One row for a link that is the same both ways, two otherwise."""
    back = net.link_numbers(net.link_target, net.link_source)
    same = (net.link_cost == net.link_cost[back]) & (net.link_capacity == net.link_capacity[back])
    listed = ~same | (np.arange(len(back)) < back)
    links = pd.DataFrame(
        {
            "source": net.node_names(net.link_source[listed]),
            "target": net.node_names(net.link_target[listed]),
            "cost": net.link_cost[listed],
        }
    )
    limited = np.isfinite(net.link_capacity)
    if limited.any():
        links["capacity"] = np.where(limited, net.link_capacity, np.nan)[listed]
    return links
