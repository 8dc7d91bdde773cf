"""The loops of the dual by items, compiled. They make no array, which keeps compiling short."""

from typing import NamedTuple

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.compiled import uncounted
from cacheopt.program.program import Chains, Loads


class Trees(NamedTuple):
    """A vertex is a distinct end of one item's chains. Those of item i are start[i]:start[i + 1], parents first."""

    start: Ints
    parent: Ints  # −1 next to the server
    depth: Ints  # hops between its parent and the server
    cache: Ints
    link: Ints  # the row that a miss here loads
    copy: Ints
    traffic: Floats  # of all requests that pass it


class Growing(NamedTuple):
    """The vertices at each cache are a list, from its `latest` back through `earlier`."""

    of_hop: Ints
    latest: Ints
    earlier: Ints


class Savings(NamedTuple):
    """table[row[v] + d] is the hop cost that the requests through v save if served at depth d. It may be empty."""

    row: Ints
    table: Floats


class Prices(NamedTuple):
    """A unit of room costs `room`, plus `penalty` for each unit by which the cache is then over its `capacity`."""

    link: Floats
    room: Floats
    penalty: Floats
    capacity: Floats


class Charges(NamedTuple):
    """A vertex pays for its `share` of a copy, and is closed if that is negative."""

    share: Floats
    size: Floats  # by item
    copy_cost: Floats  # by copy; empty if there is none


class Holdings(NamedTuple):
    held: Bools  # by vertex
    used: Floats  # the room, by cache


class Scratch(NamedTuple):
    """By an item's vertex, then by its candidate for a copy; candidate 0 is the server."""

    distance: Floats
    nearest: Ints
    vertex: Ints
    above: Ints
    level: Ints
    offset: Ints
    held_within: Ints  # it is held if the nearest copy above has a lower level than this
    price: Floats
    below: Floats  # below[offset[k] + j]: the best net saving under k if the nearest copy has level j


@uncounted
def grow(trees: Trees, chains: Chains, first_request: Ints, cache_of: Ints, loads: Loads, work: Growing) -> None:
    """Merge each item's chains from the server's end. Item i has the requests from first_request[i] on."""
    start, parent, depth, cache, link, copy, passing = trees
    of_hop, latest, earlier = work
    count = 0
    for item in range(len(start) - 1):
        low = start[item] = count
        for request in range(first_request[item], first_request[item + 1]):
            above, end = -1, chains.end[request]
            for hop in range(end - 1, chains.first[request] - 1, -1):
                at = cache_of[chains.slot[hop]]
                vertex = latest[at]
                while vertex >= low and (parent[vertex] != above or link[vertex] != loads.row[hop]):
                    vertex = earlier[vertex]
                if vertex < low:
                    vertex = count
                    count += 1
                    parent[vertex], depth[vertex], cache[vertex] = above, end - 1 - hop, at
                    link[vertex], copy[vertex] = loads.row[hop], chains.slot[hop]
                    earlier[vertex], latest[at] = latest[at], vertex
                passing[vertex] += loads.traffic[request]
                of_hop[hop] = above = vertex
    start[len(start) - 1] = count


@uncounted
def lay_out_rows(parent: Ints, depth: Ints, requests: Ints, row: Ints) -> int:
    """Vertices that the same requests pass share a row. Returns the table's size."""
    size = 0
    for vertex in range(len(parent) - 1, -1, -1):
        if row[vertex] < 0:
            row[vertex] = size
            size += depth[vertex] + 1
        if parent[vertex] >= 0 and requests[parent[vertex]] == requests[vertex]:
            row[parent[vertex]] = row[vertex]
    return size


@uncounted
def tabulate(savings: Savings, chains: Chains, vertex_of_hop: Ints, hop_cost: Floats) -> None:
    row, table = savings
    for request in range(len(chains.first)):
        end, last_row = chains.end[request], -1
        for hop in range(chains.first[request], end):
            if row[vertex_of_hop[hop]] != last_row:
                last_row, saved = row[vertex_of_hop[hop]], 0.0
                for depth in range(end - hop):
                    saved += hop_cost[end - 1 - depth]
                    table[last_row + depth] += saved


@uncounted
def choose_copies(
    items: Ints, trees: Trees, savings: Savings, charges: Charges, prices: Prices, holdings: Holdings, scratch: Scratch
) -> float:
    """Give each item in turn its best copies at the prices; return their savings less their prices.

    It is the dynamic program of facility location on a tree, over (vertex, the nearest copy above it).
    """
    start, parent, depth, cache, link, copy, traffic = trees
    row, table = savings
    share, size, copy_cost = charges
    link_price, room_price, penalty, capacity = prices
    held, used = holdings
    distance, nearest, vertex, above, level, offset, held_within, price, below = scratch
    has_table, has_links, total = len(table) > 0, len(link_price) > 0, 0.0
    for item in items:
        low, high = start[item], start[item + 1]
        # Only a vertex that would pay for itself as the item's sole copy is a candidate.
        count, filled = 1, 1
        level[0], offset[0], below[0] = 0, 0, 0.0
        for v in range(low, high):
            at, room = cache[v], share[v] * size[item]
            if held[v]:
                held[v] = False
                used[at] -= room
            k = nearest[v - low] = nearest[parent[v] - low] if parent[v] >= 0 else 0
            alone = table[row[v] + depth[v]] if has_table else 0.0
            if has_links:
                distance[v - low] = link_price[link[v]] + (distance[parent[v] - low] if parent[v] >= 0 else 0.0)
                alone += traffic[v] * distance[v - low]
            cost = room * max(room_price[at] + penalty[at] * (used[at] + room / 2 - capacity[at]), 0.0)
            if len(copy_cost):
                cost += share[v] * copy_cost[copy[v]]
            if alone > cost and room >= 0:
                vertex[count], above[count], level[count], offset[count] = v, k, level[k] + 1, filled
                price[count], nearest[v - low] = cost - alone, count
                for j in range(level[k] + 2):
                    below[filled + j] = 0.0
                count, filled = count + 1, filled + level[k] + 2

        # From the leaves up: what each candidate's subtree saves, for each level of the nearest copy above it.
        for k in range(count - 1, 0, -1):
            v, ancestor = vertex[k], above[k]
            own, onto = offset[k], offset[above[k]]
            holding = below[own + level[k]] - price[k]
            held_within[k] = 0
            for j in range(level[k] - 1, -1, -1):
                with_copy = holding
                if j:
                    u, ancestor = vertex[ancestor], above[ancestor]
                    with_copy -= table[row[v] + depth[u]] if has_table else 0.0
                    with_copy -= traffic[v] * distance[u - low] if has_links else 0.0
                if with_copy > below[own + j]:
                    below[onto + j] += with_copy
                    if not held_within[k]:
                        held_within[k] = j + 1
                else:
                    below[onto + j] += below[own + j]
        total += below[0]

        # From the server down. From here on `nearest` is by candidate: the level of the nearest copy.
        nearest[0] = 0
        for k in range(1, count):
            nearest[k] = nearest[above[k]]
            if nearest[k] < held_within[k]:
                v = vertex[k]
                nearest[k], held[v] = level[k], True
                used[cache[v]] += share[v] * size[item]
    return total


@uncounted
def add_relief(items: Ints, trees: Trees, held: Bools, relief: Floats) -> None:
    """Add the load that these items' held vertices take off each link."""
    start, parent, _, _, link, _, traffic = trees
    for item in items:
        for vertex in range(start[item], start[item + 1]):
            if held[vertex]:
                relief[link[vertex]] += traffic[vertex]
                above = parent[vertex]
                while above >= 0 and not held[above]:
                    relief[link[above]] += traffic[vertex]
                    above = parent[above]
