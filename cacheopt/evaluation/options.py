"""A request's options, where it has a choice: a node that answers it, and the way from there."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cacheopt.arrays import Bools, Floats, Ints, find, joined, members, pair_key, ranges, starts
from cacheopt.clock import watch
from cacheopt.instance import Instance, Paths, Placement
from cacheopt.instance.candidates import Candidates, as_paths
from cacheopt.instance.shortest import ShortestPaths, name_ranks
from cacheopt.instance.solution import Holds
from cacheopt.memory import require_memory

BYTES_PER_OPTION = 250
MOST_PLACES = 20_000_000  # of a lists × nodes table of options
QUESTIONS_PER_REQUEST = 8  # about whether a node holds its item, as it goes down its list


class Possible(NamedTuple):
    """Options of requests, in the order of those. At one node, a request's own item comes before any substitute."""

    request: Ints
    option: Ints
    item: Ints  # that answers
    at_server: Bools

    def take(self, places: Ints | Bools) -> "Possible":
        return Possible(self.request[places], self.option[places], self.item[places], self.at_server[places])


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
        senders = np.unique(net.link_source)  # any other node can answer only itself
        count = len(requesters) * len(senders)
        require_memory(BYTES_PER_OPTION * count, "the ways from every node to every requester")
        owner, sender = np.divmod(np.arange(count), max(len(senders), 1))
        alone = np.flatnonzero(~np.isin(requesters, senders))
        router = ShortestPaths(net.nodes, net.link_source, net.link_target, net.link_cost)
        length, links = router.walk(requesters[owner], senders[sender])
        found = np.flatnonzero(length >= 0)
        owner, node = np.append(owner[found], alone), np.append(senders[sender[found]], requesters[alone])
        ways = Paths(starts(np.append(length[found], np.zeros_like(alone))), net.link_target[links], links)
        in_reach = ways.length <= (np.inf if reach is None else reach)
        return cls._sorted(net, list_of, owner, node, ways, in_reach, False)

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
        return self._holding(Placement.of(self.net.server_node, self.net.server_item))

    def _holding(self, placement: Placement) -> Holds:
        return placement.holding(self.net, QUESTIONS_PER_REQUEST * len(self.list_of))

    def cheapest(self, placement: Placement) -> Ints:
        """Each request's cheapest open option for its own item, or −1."""
        at_copy = self.cheapest_copies(placement, np.arange(len(self.list_of)), self.net.request_item, self.fallback)
        return self._or_fallback(at_copy)

    def cheapest_copies(self, placement: Placement, request: Ints, item: Ints, before: Ints | None = None) -> Ints:
        """For each request, the cheapest option in reach that has a copy of this item, or −1.

        Options from `before` on, unless that is −1, need not be found.
        """
        return self._cheapest_holder(placement, self.in_reach, request, item, before)

    def first_open(self, holds: Holds) -> Ints:
        """As `cheapest`, for copies that are given by a test."""
        everyone = np.arange(len(self.list_of))
        return self._or_fallback(self._scan(holds, self.in_reach, everyone, self.net.request_item, self.fallback))

    def _or_fallback(self, at_copy: Ints) -> Ints:
        is_cheaper = (at_copy >= 0) & ((at_copy < self.fallback) | (self.fallback < 0))
        return np.where(is_cheaper, at_copy, self.fallback)

    def _cheapest_holder(self, held: Placement, usable: Bools, request: Ints, item: Ints, before: Ints | None) -> Ints:
        """Where an item has few holders, those are looked up in the request's list. Otherwise it goes down the list."""
        net, lists = self.net, self.list_of[request]
        order, start = members(held.item, len(net.items))
        count = np.diff(start)[item]
        looks_up = (count > 0) & (count * count <= np.diff(self.start)[lists])
        looks_up &= (len(self.start) - 1) * len(net.nodes) <= MOST_PLACES
        chosen = np.full(len(request), -1)
        if len(asking := np.flatnonzero(looks_up)):
            holder = order[ranges(start[item[asking]], count[asking])]
            option = self._first_at[np.repeat(lists[asking], count[asking]), held.node[holder]]
            is_open = (option >= 0) & usable[option]
            best = np.minimum.reduceat(np.where(is_open, option, len(self.node)), starts(count[asking])[:-1])
            chosen[asking] = np.where(best < len(self.node), best, -1)
        if len(rest := np.flatnonzero(~looks_up & (count > 0))):
            ends = None if before is None else before[rest]
            chosen[rest] = self._scan(self._holding(held), usable, request[rest], item[rest], ends)
        return chosen

    def _scan(self, holds: Holds, usable: Bools, request: Ints, item: Ints, before: Ints | None) -> Ints:
        option, end = self.start[self.list_of[request]], self.start[self.list_of[request] + 1]
        end = end if before is None else np.where(before >= 0, before + 1, end)
        chosen, waiting = np.full(len(request), -1), np.arange(len(request))
        while len(waiting):
            answers = usable[option] & holds(self.node[option], item[waiting])
            chosen[waiting[answers]] = option[answers]
            going = ~answers & (option + 1 < end)
            waiting, option, end = waiting[going], option[going] + 1, end[going]
        return chosen

    @cached_property
    def _first_at(self) -> Ints:
        """By list and node: the cheapest option there, or −1."""
        table = np.full((len(self.start) - 1, len(self.net.nodes)), -1, dtype=np.int32)
        places, first = np.unique(pair_key(self._owner, self.node, table.shape[1]), return_index=True)
        table.flat[places] = first
        return table

    @property
    def _owner(self) -> Ints:
        """The list of each option."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def ways_of(self, option: Ints) -> Paths:
        return self.ways.of(option, np.where(option < 0, 0, self.ways.length[option]))

    def cost_of(self, request: Ints, option: Ints, item: Ints) -> Floats:
        """Of one request that takes this option to a copy of this item."""
        cost = self.net.request_size[request] * self.cost[option]
        return cost if self.net.substitutes is None else cost + self.net.surcharge(request, item)

    @cached_property
    def fallback(self) -> Ints:
        """Each request's cheapest option at a server, or −1."""
        net, anywhere = self.net, np.ones(len(self.node), dtype=bool)
        servers = Placement.of(net.server_node, net.server_item)
        return self._cheapest_holder(servers, anywhere, np.arange(len(self.list_of)), net.request_item, None)

    def counts(self, up_to_server: bool) -> Ints:
        """The length of each request's list, in all or up to its fallback."""
        first, end = self.start[self.list_of], self.start[self.list_of + 1]
        return (np.where(self.fallback >= 0, self.fallback + 1, end) if up_to_server else end) - first

    def total(self, up_to_server: bool) -> float:
        """The most options that `possible` lists."""
        net, counts = self.net, self.counts(up_to_server)
        return float(
            counts.sum() if net.substitutes is None else counts @ (1 + net.substitutes.counts(net.request_item))
        )

    def possible(self, could_hold: Holds, up_to_server: bool) -> Possible:
        """The options that some placement opens, in all or up to each request's fallback."""
        net, counts = self.net, self.counts(up_to_server)
        request, option = np.repeat(np.arange(len(counts)), counts), ranges(self.start[self.list_of], counts)
        node, item = self.node[option], net.request_item[request]
        listed = Possible(request, option, item, self.serves(node, item))
        watch()
        kept = listed.take(listed.at_server | (self.in_reach[option] & could_hold(node, item)))
        if net.substitutes is None:
            return kept
        place, by, _ = net.substitutes.of(item)
        others = Possible(request[place], option[place], by, np.zeros(len(by), dtype=bool))
        others = others.take(self.in_reach[others.option] & could_hold(node[place], by) & ~self.serves(node[place], by))
        both = joined(kept, others)
        watch()
        return both.take(np.argsort(pair_key(both.request, both.option, len(self.node)), kind="stable"))

    def passed(self, possible: Possible) -> Ints:
        """For each of these, the last of them whose copy would answer first on its way; or −1."""
        own = np.flatnonzero(possible.item == self.net.request_item[possible.request])
        own = own[~possible.at_server[own]]
        keys = pair_key(possible.request[own], possible.option[own], len(self.node))
        shorter = self.ways.of(np.arange(len(self.node)), np.maximum(self.ways.length - 1, 0))
        one_hop_less = np.where(self.ways.length > 0, self._matching(self._owner, shorter), -1)
        found, option = np.full(len(possible.option), -1), one_hop_less[possible.option]
        climbing = np.flatnonzero(option >= 0)
        while len(climbing):
            watch()
            place = find(keys, pair_key(possible.request[climbing], option[climbing], len(self.node)))
            found[climbing[place >= 0]] = own[place[place >= 0]]
            option[climbing] = one_hop_less[option[climbing]]
            climbing = climbing[(place < 0) & (option[climbing] >= 0)]
        return found

    def taken(self, ways: Paths, request: Ints) -> Ints:
        """The option that each way is for its request, or −1."""
        return self._matching(self.list_of[request], ways)

    def _matching(self, owner: Ints, ways: Paths) -> Ints:
        keys, order = self._keys
        option = np.append(order, -1)[find(keys, _fingerprints(owner, ways))]
        found = self.ways_of(option)
        option[found.length != ways.length] = -1
        alike = np.flatnonzero(option >= 0)
        theirs, ours = ways.of(alike), found.of(alike)
        option[alike[theirs.request[theirs.link != ours.link]]] = -1
        return np.where((option >= self.start[owner]) & (option < self.start[owner + 1]), option, -1)

    @cached_property
    def _keys(self) -> tuple[Ints, Ints]:
        keys = _fingerprints(self._owner, self.ways)
        order = np.argsort(keys)
        return keys[order], order


def _fingerprints(owner: Ints, ways: Paths) -> Ints:
    """A loop-free way is known by its set of links. Sums wrap around."""
    sums = np.concatenate((np.zeros(1, dtype=np.uint64), np.cumsum(_mixed(2 * ways.link.astype(np.uint64)))))
    return (sums[ways.start[1:]] - sums[ways.start[:-1]] + _mixed(2 * owner.astype(np.uint64) + 1)).view(np.int64)


def _mixed(numbers: np.ndarray) -> np.ndarray:
    return pd.util.hash_array(numbers + np.uint64(1))
