"""Find the instance's requests for what a log asks, and add those that it lacks."""

import numpy as np
import pandas as pd

from cacheopt.arrays import Floats, Ints, find, pair_key
from cacheopt.errors import InputError, suggestion
from cacheopt.instance import Instance
from cacheopt.io.assembly import spelt_alike

NAMES_SHOWN = 10


def match(
    net: Instance, pairs: list[tuple[str, str]], size: Floats, counts: Floats, notes: list[str]
) -> tuple[Instance, Ints, Ints]:
    """(the instance, the group of each of its rows, the group of each logged pair or −1).

    A group is the rows that share a node and an item.
    """
    log = pd.DataFrame(pairs, columns=["site", "item"], dtype=object).assign(size=size[: len(pairs)], count=counts)
    node = log["site"].map(_nodes(net, log["site"].unique().tolist(), notes)).to_numpy(dtype=np.int64)
    log["node"] = net.node_names(node)
    if not log["item"].isin(net.items).any():
        raise InputError(f"none of the log's items, such as {pairs[0][1]!r}, is an item of {net.name!r}")
    if (lacking := _groups(net, node, log["item"])[1] < 0).any():
        net = _extended(net, log[lacking], notes)
    return net, *_groups(net, node, log["item"])


def _groups(net: Instance, node: Ints, names: pd.Series) -> tuple[Ints, Ints]:
    item = np.array([net.item_index.get(name, -1) for name in names])
    keys, of_row = np.unique(pair_key(net.request_node, net.request_item, len(net.items)), return_inverse=True)
    return of_row, np.where(item < 0, -1, find(keys, pair_key(node, item, len(net.items))))


def _nodes(net: Instance, sites: list[str], notes: list[str]) -> dict[str, int]:
    requesters = np.unique(net.request_node)
    if len(sites) == len(requesters) == 1 and sites[0] not in net.node_index:
        notes.append(f"the log's requests are made at {net.nodes[requesters[0]]!r}, the only node with any")
        return {sites[0]: int(requesters[0])}
    alike = spelt_alike(sites, list(net.nodes))
    notes += [f"the log's site {site!r} is taken to be the node {node!r}" for site, node in alike.items()]
    found = {site: net.node_index.get(alike.get(site, site), -1) for site in sites}
    if unknown := [site for site, number in found.items() if number < 0][:NAMES_SHOWN]:
        raise InputError(
            f"the log has requests at {site!r}, which is no node{suggestion(site, net.nodes)}; "
            "give it a node column, or name its node with --log NODE=FILE or log={node: file}"
            for site in unknown
        )
    return found


def _extended(net: Instance, lacking: pd.DataFrame, notes: list[str]) -> Instance:
    """New rows have rate 0 and the cheapest path. A new item needs servers, which are known if all items share them."""
    tables, servers = net.tables(), np.unique(net.server_node)
    new = ~lacking["item"].isin(net.items)
    if new.any():
        sizes = lacking[new].groupby("item", sort=False)["size"].max()
        facts = f"{lacking['count'][new].sum():,.0f} logged requests for {len(sizes):,} items that the instance lacks"
        if len(net.server_node) != len(servers) * len(net.items):
            notes.append(f"{facts} are left out, as their servers are unknown")
            lacking = lacking[~new]
        else:
            notes.append(f"{facts} are served like the other items")
            alike = (net.item_size == net.item_size[0]).all()
            size = np.full(len(sizes), net.item_size[0]) if alike else sizes.fillna(net.item_size.mean()).to_numpy()
            rows = {"item": sizes.index.repeat(len(servers)), "size": size.repeat(len(servers))}
            added = pd.DataFrame(rows).assign(server=np.tile(net.node_names(servers), len(sizes)))
            tables["items"] = pd.concat([tables["items"].assign(size=net.item_size[net.server_item]), added])
    if lacking.empty:
        return net
    requests = lacking[["item", "node"]].drop_duplicates().assign(rate=0.0, path="")
    tables["requests"] = pd.concat([tables["requests"], requests])
    return Instance.from_tables(**{kind: frame.reset_index(drop=True) for kind, frame in tables.items()}, name=net.name)
