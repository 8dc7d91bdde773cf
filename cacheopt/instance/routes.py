"""Give every request its path: check those that the table spells out, compute the rest."""

from itertools import pairwise

import numpy as np

from cacheopt.arrays import Bools, Ints, ranges, starts
from cacheopt.errors import suggestion
from cacheopt.instance.instance import Instance
from cacheopt.instance.paths import Paths
from cacheopt.instance.shortest import ShortestPaths
from cacheopt.instance.table import Faults, Table

SEPARATOR = ">"


def route_requests(net: Instance, table: Table, faults: Faults) -> Paths:
    codes, texts = table.distinct("path")
    given = np.array([bool(text) for text in texts])[codes]
    usable = (net.request_node >= 0) & np.isin(net.request_item, net.server_item)
    length = np.zeros(len(table), dtype=np.int64)
    pieces = []
    for rows, (hops, links) in (
        (given & usable, _given(net, table, given & usable, codes, texts, faults)),
        (~given & usable, _computed(net, table, ~given & usable, faults)),
    ):
        length[rows] = hops
        pieces.append((rows, links))
    start = starts(length)
    link = np.empty(start[-1], dtype=np.int32)
    for rows, links in pieces:
        link[np.repeat(rows, length)] = links
    return Paths(start, net.link_target[link], link)


def _computed(net: Instance, table: Table, rows: Bools, faults: Faults) -> tuple[Ints, Ints]:
    node, item = net.request_node[rows], net.request_item[rows]
    if not len(node):
        return node, node
    router = ShortestPaths(net.nodes, net.link_source, net.link_target, net.link_cost)
    length, links = router.walk(node, router.nearest_servers(node, item, net.server_item, net.server_node))
    stranded = np.zeros(len(table), dtype=bool)
    stranded[rows] = length < 0
    faults.at_rows(
        table,
        stranded,
        lambda row: (
            f"no way from {net.nodes[net.request_node[row]]!r} "
            f"to a server of {net.items[net.request_item[row]]!r}"
        ),
    )
    length = np.maximum(length, 0)
    if len(net.server_item) == len(net.items) or net.link_cost.all():
        return length, links
    # Over links that cost nothing, the way to one server can lead through another.
    paths = Paths(starts(length), net.link_target[links], links)
    kept = ~paths.along(net.serves(paths.node, item[paths.request]), np.logical_or)
    return np.bincount(paths.request[kept], minlength=len(node)), links[kept]


def _given(
    net: Instance, table: Table, rows: Bools, codes: Ints, texts: list[str], faults: Faults
) -> tuple[Ints, Ints]:
    if not rows.any():
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int32)
    link_index = {link: number for number, link in enumerate(net.links)}
    parsed = [_parse(text, net, link_index) if text else (-1, [], "") for text in texts]
    first = np.array([start for start, _, _ in parsed])[codes]
    broken = np.array([bool(fault) for _, _, fault in parsed])[codes] & rows
    counts = np.array([len(links) for _, links, _ in parsed])
    length = np.where(rows, counts[codes], 0)
    distinct_links = np.array([link for _, links, _ in parsed for link in links], dtype=np.int32)
    links = distinct_links[ranges(starts(counts)[codes], length)]

    def report(bad: Bools, cause: str) -> None:
        def describe(row: int) -> str:
            node, item = net.nodes[net.request_node[row]], net.items[net.request_item[row]]
            return f"path {texts[codes[row]]!r} {cause.format(node=repr(node), item=repr(item))}"

        faults.at_rows(table, bad & rows & ~broken, describe)

    faults.at_rows(table, broken, lambda row: f"path {texts[codes[row]]!r} {parsed[codes[row]][2]}")
    report(first != net.request_node, "does not start at the requester {node}")
    last = first.copy()
    last[length > 0] = net.link_source[links[np.cumsum(length)[length > 0] - 1]]
    report(~net.serves(last, net.request_item), "does not end at a server of {item}")
    request = np.repeat(np.arange(len(table)), length)
    passed = request[net.serves(net.link_target[links], net.request_item[request])]
    report(np.bincount(passed, minlength=len(table)) > 0, "passes a server of {item} before its end")
    return length[rows], links


def _parse(text: str, net: Instance, link_index: dict[tuple[str, str], int]) -> tuple[int, list[int], str]:
    """(first node, links, fault) of a path as written."""
    names = [name.strip() for name in text.split(SEPARATOR)]
    for name in names:
        if name not in net.node_index:
            return -1, [], f"names the unknown node {name!r}{suggestion(name, net.nodes)}"
    if len(set(names)) < len(names):
        return -1, [], f"loops through {next(name for name in names if names.count(name) > 1)!r}"
    links = []
    for near, far in pairwise(names):
        if (far, near) not in link_index:
            return -1, [], f"has no link between {near!r} and {far!r}"
        links.append(link_index[far, near])
    return net.node_index[names[0]], links, ""
