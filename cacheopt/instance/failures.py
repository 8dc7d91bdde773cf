"""The instance that is left when links or nodes fail."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cacheopt.errors import InputError, require_choice
from cacheopt.instance.attributes import at_rows
from cacheopt.instance.instance import Instance
from cacheopt.instance.paths import Paths
from cacheopt.instance.routes import cheapest_paths
from cacheopt.instance.table import as_name

SHAPE = "a failure is a node, a link as two nodes, or a table of `nodes`, `links` and perhaps a `name`"


@dataclass(frozen=True)
class Failure:
    name: str
    nodes: tuple[str, ...] = ()
    links: tuple[tuple[str, str], ...] = ()  # each fails in both directions

    @classmethod
    def of(cls, given: Any) -> "Failure":
        if not isinstance(given, Mapping):
            given = {"links" if isinstance(given, list | tuple) else "nodes": [given]}
        for key in given:
            require_choice("key of a failure", key, ("name", "nodes", "links"))
        nodes, links = given.get("nodes", []), given.get("links", [])
        listed = isinstance(nodes, list | tuple) and isinstance(links, list | tuple) and (nodes or links)
        if not listed or not all(isinstance(link, list | tuple) and len(link) == 2 for link in links):
            raise InputError(f"{SHAPE}, not {given!r}")
        nodes, links = tuple(map(as_name, nodes)), tuple((as_name(u), as_name(v)) for u, v in links)
        return cls(as_name(given.get("name", f"without {' and '.join([*nodes, *map('–'.join, links)])}")), nodes, links)

    def after(self, net: Instance) -> Instance:
        """A failed node keeps its name, and loses its links, its requests and its part as a server.

        Broken paths are found anew. A request that reaches no server any more is left without a path.
        """
        down = np.isin(np.arange(len(net.nodes)), [net.node_number(node) for node in self.nodes])
        failed = down[net.link_source] | down[net.link_target]
        for u, v in self.links:
            ends = np.array([net.node_number(u), net.node_number(v)])
            if (both := net.link_numbers(ends, ends[::-1])).max() < 0:
                raise InputError(f"there is no link between {u!r} and {v!r} that could fail")
            failed[both[both >= 0]] = True
        rows, kept, up = np.flatnonzero(~down[net.request_node]), np.flatnonzero(~failed), ~down[net.server_node]
        intact = net.with_requests(rows)
        left = replace(
            intact,
            **{name: getattr(net, name)[kept] for name in ("link_source", "link_target", "link_cost", "link_capacity")},
            server_item=net.server_item[up],
            server_node=net.server_node[up],
            attributes={**intact.attributes, "links": at_rows(net.columns("links"), kept)},
            request_number=np.array(net.requests, dtype=np.int64)[rows],
        )
        old = intact.paths
        broken = old.per_request(failed[old.link].astype(float)) > 0
        paths = Paths(old.start, old.node, np.cumsum(~failed)[old.link] - 1)
        paths = paths.of(np.arange(len(rows)), np.where(broken, 0, old.length))
        if len(anew := np.flatnonzero(broken & np.isin(left.request_item, left.server_item))):
            found, _ = cheapest_paths(left, left.request_node[anew], left.request_item[anew])
            source = np.arange(len(rows))
            source[anew] = len(rows) + np.arange(len(anew))
            paths = paths.joined(found).of(source)
        extra = paths.per_request(left.link_cost[paths.link]) - old.per_request(net.link_cost[old.link])
        return replace(left, paths=paths, detour=left.request_size * extra)
