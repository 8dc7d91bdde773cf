"""A request's options, sorted by cost, behave like one path (FemtoCaching). So the heuristics for paths serve them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cacheopt.arrays import Floats, Ints, pair_key, starts
from cacheopt.evaluation import SolutionSpace
from cacheopt.instance import Instance, Paths


def as_one_demand(net: Instance, spaces: Sequence[SolutionSpace], weights: Floats) -> Instance:
    """An instance on which any whole copies gain what they gain in these spaces, weighted, over empty caches.

    Each hop has a link of its own, which costs what the next option is dearer by. They are no real links.
    """
    length, node, cost = map(np.concatenate, zip(*map(_chains, spaces), strict=True))
    nets = [space.instance for space in spaces]
    return replace(
        net,
        link_source=node,
        link_target=node,
        link_cost=cost,
        link_capacity=np.broadcast_to(np.inf, len(node)),
        request_item=np.concatenate([part.request_item for part in nets]),
        request_node=np.concatenate([part.request_node for part in nets]),
        request_rate=np.concatenate([weight * part.request_rate for weight, part in zip(weights, nets, strict=True)]),
        paths=Paths(starts(length), node, np.arange(len(node), dtype=np.int32)),
        attributes={},
    )


def _chains(space: SolutionSpace) -> tuple[Ints, Ints, Floats]:
    """(the hops of each request, each hop's node, its cost)."""
    net = space.instance
    if not space.has_options:
        return net.paths.length, net.paths.node, net.link_cost[net.paths.link]
    options = space.route_options
    request, option, at_server = options.possible(space.packing.could_hold, options.counts(up_to_server=True))
    if options.first_copy_answers:  # a node may lie on several candidate paths; its cheapest counts
        first = np.sort(np.unique(pair_key(request, options.node[option], len(net.nodes)), return_index=True)[1])
        request, option, at_server = request[first], option[first], at_server[first]
    hop = np.flatnonzero(~at_server[:-1] & (request[:-1] == request[1:]))
    extra = options.cost[option[hop + 1]] - options.cost[option[hop]]
    return np.bincount(request[hop], minlength=len(net.requests)), options.node[option[hop]], extra
