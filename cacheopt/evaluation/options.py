"""A request's options under source and nearest routing: a node that answers it, and the way from there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cacheopt.arrays import Bools, Floats, Ints, find, members, pair_key, ranges, starts
from cacheopt.instance import Instance, Paths, Placement, Solution
from cacheopt.instance.candidates import Candidates, as_paths
from cacheopt.instance.routes import spelt_paths
from cacheopt.instance.shortest import ShortestPaths, name_ranks
from cacheopt.memory import require_memory

Holds = Callable[[Ints, Ints], Bools]  # (nodes, items) → whether each has a copy
BYTES_PER_OPTION = 250
MOST_CELLS = 200_000_000  # of a nodes × items table of bits; a larger one is searched as a list
MOST_PLACES = 20_000_000  # of a lists × nodes table of options
SHOWN = 20


@dataclass(frozen=True, eq=False)
class Options:
    """Requests share lists of options. List g is start[g]:start[g + 1], by cost, then hops, then the name
    of the node.

    An option is open to a request if its node is a server of the item, or is `in_reach` and has a copy.
    """

    net: Instance
    list_of: Ints  # by request
    start: Ints
    node: Ints
    cost: Floats  # for a unit of size
    ways: Paths  # from the requester to the node
    in_reach: Bools
    first_copy_answers: bool  # no way may pass a copy

    @classmethod
    def nearest(cls, net: Instance, reach: int | None) -> "Options":
        """Every node, over the cheapest way between the two."""
        list_of, requesters = pd.factorize(net.request_node)
        count = len(net.nodes)
        require_memory(BYTES_PER_OPTION * len(requesters) * count, "the ways from every node to every requester")
        owner, node = np.divmod(np.arange(len(requesters) * count), max(count, 1))
        router = ShortestPaths(net.nodes, net.link_source, net.link_target, net.link_cost)
        length, links = router.walk(requesters[owner], node)
        found = np.flatnonzero(length >= 0)
        ways = Paths(starts(length[found]), net.link_target[links], links)
        in_reach = ways.length <= (np.inf if reach is None else reach)
        return cls._sorted(net, list_of, owner[found], node[found], ways, in_reach, False)

    @classmethod
    def source(cls, net: Instance, candidates: Candidates) -> "Options":
        """Every node of every candidate path, over that path."""
        list_of, paths = candidates
        prefixes = [dict.fromkeys(way[:end] for way in ways for end in range(1, len(way) + 1)) for ways in paths]
        owner = np.repeat(np.arange(len(paths)), list(map(len, prefixes)))
        every = [way for ways in prefixes for way in ways]
        node = np.array([way[-1] for way in every], dtype=np.int32)
        return cls._sorted(net, list_of, owner, node, as_paths(net, every), np.ones(len(node), dtype=bool), True)

    @classmethod
    def _sorted(
        cls, net: Instance, list_of: Ints, owner: Ints, node: Ints, ways: Paths, in_reach: Bools, first_copy: bool
    ) -> "Options":
        cost = ways.per_request(net.link_cost[ways.link])
        order = np.lexsort((name_ranks(net.nodes)[node], ways.length, cost, owner))
        start, node = starts(np.bincount(owner)), node[order].astype(np.int32)
        return cls(net, list_of, start, node, cost[order], ways.of(order), in_reach[order], first_copy)

    @cached_property
    def serves(self) -> Holds:
        return holders(self.net, self.net.server_node, self.net.server_item)

    def cheapest(self, placement: Placement) -> Ints:
        """Each request's cheapest open option, or −1.

        A request whose item has few holders looks those up in its list. Any other goes down the list until one answers.
        """
        net = self.net
        node, item = np.append(net.server_node, placement.node), np.append(net.server_item, placement.item)
        order, start = members(item, len(net.items))
        count = np.diff(start)[net.request_item]
        lists = len(self.start) - 1
        looks_up = (count > 0) & (count * count <= np.diff(self.start)[self.list_of])
        looks_up &= lists * len(net.nodes) <= MOST_PLACES
        chosen = np.full(len(self.list_of), -1)
        if len(asking := np.flatnonzero(looks_up)):
            holder = order[ranges(start[net.request_item[asking]], count[asking])]
            option = self._first_at[np.repeat(self.list_of[asking], count[asking]), node[holder]]
            is_open = (option >= 0) & ((holder < len(net.server_node)) | self.in_reach[option])
            best = np.minimum.reduceat(np.where(is_open, option, len(self.node)), starts(count[asking])[:-1])
            chosen[asking] = np.where(best < len(self.node), best, -1)
        scanning = np.flatnonzero(~looks_up & (count > 0))
        chosen[scanning] = self.first_open(holders(net, placement.node, placement.item), scanning)
        return chosen

    def first_open(self, holds: Holds, requests: Ints) -> Ints:
        """The cheapest open option of each of these requests, or −1."""
        chosen, waiting = np.full(len(self.list_of), -1), requests
        option, end = self.start[self.list_of[waiting]], self.start[self.list_of[waiting] + 1]
        while len(waiting):
            node, item = self.node[option], self.net.request_item[waiting]
            answers = self.serves(node, item) | (self.in_reach[option] & holds(node, item))
            chosen[waiting[answers]] = option[answers]
            going = ~answers & (option + 1 < end)
            waiting, option, end = waiting[going], option[going] + 1, end[going]
        return chosen[requests]

    @cached_property
    def _first_at(self) -> Ints:
        """By list and node: the cheapest option there, or −1."""
        table = np.full((len(self.start) - 1, len(self.net.nodes)), -1, dtype=np.int32)
        owner = np.repeat(np.arange(len(table)), np.diff(self.start))
        places, first = np.unique(pair_key(owner, self.node, table.shape[1]), return_index=True)
        table.flat[places] = first
        return table

    def cheapest_ways(self, placement: Placement) -> Paths:
        return self.ways_of(self.cheapest(placement))

    def ways_of(self, option: Ints) -> Paths:
        return self.ways.of(option, np.where(option < 0, 0, self.ways.length[option]))

    @cached_property
    def fallback(self) -> Ints:
        """Each request's cheapest option at a server, or −1."""
        return self.cheapest(Placement.empty())

    def counts(self, up_to_server: bool) -> Ints:
        """The length of each request's list, in all or up to its fallback."""
        first, end = self.start[self.list_of], self.start[self.list_of + 1]
        return (np.where(self.fallback >= 0, self.fallback + 1, end) if up_to_server else end) - first

    def possible(self, could_hold: Holds, counts: Ints) -> tuple[Ints, Ints, Bools]:
        """(request, option, whether it is at a server) of the first `counts` options that some placement opens."""
        request, option = np.repeat(np.arange(len(counts)), counts), ranges(self.start[self.list_of], counts)
        node, item = self.node[option], self.net.request_item[request]
        at_server = self.serves(node, item)
        kept = at_server | (self.in_reach[option] & could_hold(node, item))
        return request[kept], option[kept], at_server[kept]

    def taken(self, ways: Paths) -> Ints:
        """The option that each request's way is, or −1."""
        keys, order = self._keys
        option = np.append(order, -1)[find(keys, _fingerprints(self.list_of, ways))]
        found = self.ways_of(option)
        option[found.length != ways.length] = -1
        alike = np.flatnonzero(option >= 0)
        theirs, ours = ways.of(alike), found.of(alike)
        option[alike[theirs.request[theirs.link != ours.link]]] = -1
        return np.where((option >= self.start[self.list_of]) & (option < self.start[self.list_of + 1]), option, -1)

    @cached_property
    def _keys(self) -> tuple[Ints, Ints]:
        keys = _fingerprints(np.repeat(np.arange(len(self.start) - 1), np.diff(self.start)), self.ways)
        order = np.argsort(keys)
        return keys[order], order

    def stopping_at_first_copy(self, placement: Placement, ways: Paths) -> Paths:
        held = holders(self.net, placement.node, placement.item)(ways.node, self.net.request_item[ways.request])
        length = np.bincount(ways.request[~ways.along(held, np.logical_or)], minlength=len(ways.length))
        return ways.of(np.arange(len(length)), length)

    def faults(self, solution: Solution) -> list[str]:
        net, ways, placement = self.net, solution.ways, solution.placement
        assert ways is not None
        option, end = self.taken(ways), ways.ends(net.request_node, net.link_source)
        served, held = self.serves(end, net.request_item), placement.at(net, end, net.request_item) > 0
        passes = self.stopping_at_first_copy(placement, ways).length < ways.length if self.first_copy_answers else False
        other = "is on none of its candidate paths" if self.first_copy_answers else "is not the cheapest one to there"
        faults = []
        for bad, cause in (
            (~served & ~held, "ends where the item is not held"),
            (option < 0, other),
            ((option >= 0) & ~served & ~self.in_reach[option], "is longer than the reach"),
            (passes, "passes a copy, which would answer first"),
        ):
            rows = np.flatnonzero(bad)[:SHOWN]
            texts = spelt_paths(net, net.request_node[rows], ways.of(rows)) if len(rows) else ()
            faults += [f"the way {t!r} of {net.describe_request(r)} {cause}" for r, t in zip(rows, texts, strict=True)]
        return faults


def holders(net: Instance, node: Ints, item: Ints) -> Holds:
    """A test for being one of these (node, item) pairs."""
    count = len(net.items)
    if len(net.nodes) * count > min(MOST_CELLS, 1000 * len(net.request_rate)):
        keys = np.sort(pair_key(node, item, count))
        return lambda nodes, items: find(keys, pair_key(nodes, items, count)) >= 0
    table = np.zeros((len(net.nodes), count), dtype=bool)
    table[node, item] = True
    return lambda nodes, items: table[nodes, items]


def _fingerprints(owner: Ints, ways: Paths) -> Ints:
    """A loop-free way is known by its set of links. Sums wrap around."""
    sums = np.concatenate((np.zeros(1, dtype=np.uint64), np.cumsum(_mixed(2 * ways.link.astype(np.uint64)))))
    return (sums[ways.start[1:]] - sums[ways.start[:-1]] + _mixed(2 * owner.astype(np.uint64) + 1)).view(np.int64)


def _mixed(numbers: np.ndarray) -> np.ndarray:
    return pd.util.hash_array(numbers + np.uint64(1))
