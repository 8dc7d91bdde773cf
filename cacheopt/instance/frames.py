"""An Instance as its four tables."""

import numpy as np
import pandas as pd

from cacheopt.arrays import pair_key
from cacheopt.instance.network import Network
from cacheopt.instance.routes import SEPARATOR


def instance_tables(net: Network, paths: bool) -> dict[str, pd.DataFrame]:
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
        {"item": net.item_names(net.request_item), "node": net.node_names(net.request_node), "rate": net.request_rate}
    )
    if paths:
        requests["path"] = _path_texts(net)
    return {"nodes": nodes, "links": _links(net), "items": items, "requests": requests}


def _path_texts(net: Network) -> np.ndarray:
    """Many requests share a path, so each distinct beginning is spelt once."""
    steps = np.array([SEPARATOR + name for name in net.nodes], dtype=object)
    text, spelt = net.node_names(net.request_node), np.array(net.nodes, dtype=object)
    going, beginning = np.arange(len(text)), net.request_node
    for depth in range(int(net.paths.length.max(initial=0)) + 1):
        ended = net.paths.length[going] == depth
        text[going[ended]] = spelt[beginning[ended]]
        going, beginning = going[~ended], beginning[~ended]
        following = net.link_source[net.paths.link[net.paths.start[going] + depth]]
        beginning, keys = pd.factorize(pair_key(beginning, following, len(steps)))
        spelt = spelt[keys // len(steps)] + steps[keys % len(steps)]
    return text


def _links(net: Network) -> pd.DataFrame:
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
