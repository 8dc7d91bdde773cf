"""The loops over a program's chains."""

from typing import NamedTuple

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.tiered import Tiered

ALWAYS_MISSED = -1  # no free copy comes before this hop
NEVER_MISSED = -2  # a copy that is fixed answers before it


class Chains(NamedTuple):
    """Request r tries the hops first[r]:end[r] in turn, and after them a server. Requests are in their items' order.

    At a hop it needs the copy offset[r] + slot[hop], and a miss there weighs scale[r] × the hop's weight. So the
    requests of one node can share their hops. Where they do not, every offset is 0 and every scale is 1.
    """

    first: Ints
    end: Ints
    slot: Ints
    offset: Ints
    scale: Floats


class Shortened(NamedTuple):
    """Chains without the hops at copies that are fixed."""

    length: Ints  # by request
    copy: Ints  # by new hop
    hop_cost: Floats
    joins: Ints  # by old hop, if it is not empty: the new hop that it is missed with, or one of the two constants


@Tiered
def misses(chains: Chains, x: Floats, miss: Floats) -> None:
    first, end, slot, offset, _ = chains
    for request in range(len(first)):
        left = 1.0
        for hop in range(first[request], end[request]):
            if left > 0:
                left = max(left - x[offset[request] + slot[hop]], 0.0)
            miss[hop] = left


@Tiered
def cost_of_misses(chains: Chains, hop_cost: Floats, x: Floats) -> float:
    first, end, slot, offset, scale = chains
    total = 0.0
    for request in range(len(first)):
        left, cost = 1.0, 0.0
        for hop in range(first[request], end[request]):
            left -= x[offset[request] + slot[hop]]
            if left <= 0:
                break
            cost += left * hop_cost[hop]
        total += scale[request] * cost
    return total


@Tiered
def first_held(chains: Chains, x: Bools, answered_at: Ints) -> None:
    """The hop at which each request meets a copy, or its chain's end."""
    first, end, slot, offset, _ = chains
    for request in range(len(first)):
        hop = first[request]
        while hop < end[request] and not x[offset[request] + slot[hop]]:
            hop += 1
        answered_at[request] = hop


@Tiered
def end_beyond(chains: Chains, weight: Floats, most: Floats, new_end: Ints) -> None:
    for request in range(len(most)):
        hop, so_far = chains.first[request], 0.0
        while hop < chains.end[request] and so_far <= most[request]:
            so_far += chains.scale[request] * weight[hop]
            hop += 1
        new_end[request] = hop


@Tiered
def shorten(chains: Chains, hop_cost: Floats, place: Ints, held: Bools, out: Shortened) -> float:
    """Keep the hops at copies that have a `place`, up to the first that is `held`. Returns the cost that is left over.

    If `out.copy` is empty, only the lengths are counted.
    """
    first, end, slot, offset, scale = chains
    length, new_copy, new_cost, joins = out
    writes, count, certain = len(new_copy) > 0, 0, 0.0
    for request in range(len(first)):
        last, begun = ALWAYS_MISSED, count
        for hop in range(first[request], end[request]):
            copy = offset[request] + slot[hop]
            if held[copy]:
                break
            if place[copy] >= 0:
                last = count
                count += 1
                if writes:
                    new_copy[last] = place[copy]
            if last == ALWAYS_MISSED:
                certain += scale[request] * hop_cost[hop]
            elif writes:
                new_cost[last] += scale[request] * hop_cost[hop]
            if len(joins):
                joins[hop] = last
        length[request] = count - begun
    return certain
