"""A request's options, sorted by cost, behave like one path (FemtoCaching). So the methods for paths serve them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cacheopt.arrays import Floats, Ints, pair_key, starts
from cacheopt.evaluation.space import SolutionSpace
from cacheopt.instance import Instance, Paths
from cacheopt.memory import require_memory

BYTES_PER_HOP = 120


@dataclass(frozen=True)
class Chains:
    """A request tries the `node` of each of its hops in turn. For a unit of size, it costs `least` if the first
    one answers, and each miss adds that hop's `cost`. After the last hop a server answers, if there is any.
    """

    length: Ints
    node: Ints
    cost: Floats
    least: Floats

    @classmethod
    def of(cls, space: SolutionSpace) -> "Chains":
        net, count = space.instance, len(space.instance.requests)
        if not space.has_options:
            return cls(net.paths.length, net.paths.node, net.link_cost[net.paths.link], np.zeros(count))
        options = space.route_options
        counts = options.counts(up_to_server=True)
        require_memory(BYTES_PER_HOP * float(counts.sum()), "the list of every request's options", "; set a `reach`")
        request, option, at_server = options.possible(space.packing.could_hold, counts)
        if options.first_copy_answers:  # a node may lie on several candidate paths; its cheapest counts
            first = np.sort(np.unique(pair_key(request, options.node[option], len(net.nodes)), return_index=True)[1])
            request, option, at_server = request[first], option[first], at_server[first]
        cost, least, hop = options.cost[option], np.zeros(count), ~at_server
        least[request[::-1]] = cost[::-1]
        extra = np.append(np.where(request[:-1] == request[1:], np.diff(cost), 0.0), 0.0)[: len(cost)]
        return cls(np.bincount(request[hop], minlength=count), options.node[option[hop]], extra[hop], least)


def as_one_demand(net: Instance, spaces: Sequence[SolutionSpace], weights: Floats) -> Instance:
    """An instance on which any whole copies gain what they gain in these spaces, weighted, over empty caches.

    Each hop has a link of its own, which is no real link.
    """
    chains, nets = list(map(Chains.of, spaces)), [space.instance for space in spaces]
    length, node, cost = (
        np.concatenate([getattr(some, name) for some in chains]) for name in ("length", "node", "cost")
    )
    return replace(
        net,
        link_source=node,
        link_target=node,
        link_cost=cost,
        link_capacity=np.broadcast_to(np.inf, len(node)),
        request_item=np.concatenate([part.request_item for part in nets]),
        request_node=np.concatenate([part.request_node for part in nets]),
        request_rate=np.concatenate([weight * part.request_rate for weight, part in zip(weights, nets, strict=True)]),
        request_sent=None if net.request_sent is None else np.concatenate([part.request_size for part in nets]),
        paths=Paths(starts(length), node, np.arange(len(node), dtype=np.int32)),
        attributes={},
    )
