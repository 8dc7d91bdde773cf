"""The loops over items, compiled. They allocate nothing and call no NumPy, which keeps compiling short."""

from typing import NamedTuple

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.compiled import compiled


class Trees(NamedTuple):
    """A vertex is a distinct (item, way from a server). Those of item i are start[i]:start[i + 1], parents first."""

    start: Ints
    parent: Ints  # −1 next to the server
    depth: Ints  # links between its parent and the server
    node: Ints
    link: Ints  # from the parent
    pair: Ints
    traffic: Floats  # of all requests that pass it


class Savings(NamedTuple):
    """table[row[v] + d] is what the requests that pass v save if served at depth d. Empty if link prices say it."""

    row: Ints
    table: Floats


class Prices(NamedTuple):
    """A unit of room costs `room`, plus `crowding` for each unit by which the node is then over its `capacity`."""

    link: Floats
    room: Floats
    crowding: Floats
    capacity: Floats


class Scratch(NamedTuple):
    """By an item's vertex, then by its candidate for a copy; candidate 0 is the server."""

    distance: Floats
    nearest: Ints
    vertex: Ints
    above: Ints
    level: Ints
    offset: Ints
    reach: Ints  # it is held if the nearest copy above has a lower level than this
    price: Floats
    below: Floats  # below[offset[k] + j]: the best net saving under k if the nearest copy has level j


@compiled
def grow(
    trees: Trees, by_item: tuple[Ints, Ints], hops: tuple[Ints, ...], traffic: Floats, work: tuple[Ints, ...]
) -> None:
    """Merge each item's paths from the server end. `work` gets each hop's vertex, and holds two lists."""
    start, parent, depth, node, link, pair, passing = trees
    requests, first_request = by_item
    first_hop, hop_node, hop_link, hop_pair = hops
    hop_vertex, latest, earlier = work
    count = 0
    for item in range(len(start) - 1):
        low = start[item] = count
        for place in range(first_request[item], first_request[item + 1]):
            request, above = requests[place], -1
            end = first_hop[request + 1]
            for hop in range(end - 1, first_hop[request] - 1, -1):
                at = hop_node[hop]
                v = latest[at]
                while v >= low and (parent[v] != above or link[v] != hop_link[hop]):
                    v = earlier[v]
                if v < low:
                    v, count = count, count + 1
                    parent[v], depth[v], node[v] = above, end - 1 - hop, at
                    link[v], pair[v] = hop_link[hop], hop_pair[hop]
                    earlier[v], latest[at] = latest[at], v
                passing[v] += traffic[request]
                hop_vertex[hop] = above = v
    start[len(start) - 1] = count


@compiled
def lay_out_rows(parent: Ints, depth: Ints, requests: Ints, row: Ints) -> int:
    """Vertices that the same requests pass share a row. Returns the table's size."""
    size = 0
    for v in range(len(parent) - 1, -1, -1):
        if row[v] < 0:
            row[v] = size
            size += depth[v] + 1
        if parent[v] >= 0 and requests[parent[v]] == requests[v]:
            row[parent[v]] = row[v]
    return size


@compiled
def tabulate(savings: Savings, first_hop: Ints, hop_vertex: Ints, hop_costs: Floats) -> None:
    row, table = savings
    for request in range(len(first_hop) - 1):
        end, last_row = first_hop[request + 1], -1
        for hop in range(first_hop[request], end):
            if row[hop_vertex[hop]] != last_row:
                last_row, saved = row[hop_vertex[hop]], 0.0
                for depth in range(end - hop):
                    saved += hop_costs[end - 1 - depth]
                    table[last_row + depth] += saved


@compiled
def place(
    items: Ints,
    trees: Trees,
    savings: Savings,
    size: Floats,
    share: Floats,
    prices: Prices,
    scratch: Scratch,
    held: Bools,
    used: Floats,
) -> float:
    """Give each item in turn its best copies at the prices; return their savings less their prices.

    A vertex pays for its `share` of the item's size, and is closed if that is negative. `held` and
    the nodes' `used` room are updated.
    """
    start, parent, depth, node, link, _, traffic = trees
    row, table = savings
    link_price, room_price, crowding, capacity = prices
    distance, nearest, vertex, above, level, offset, reach, price, below = scratch
    tabulated, total = len(table) > 0, 0.0
    for item in items:
        low, high = start[item], start[item + 1]
        # Only a vertex that would pay for itself as the item's sole copy is a candidate.
        count, filled = 1, 1
        level[0], offset[0], below[0] = 0, 0, 0.0
        for v in range(low, high):
            at, room = node[v], share[v] * size[item]
            if held[v]:
                held[v] = False
                used[at] -= room
            far, k = link_price[link[v]], 0
            if parent[v] >= 0:
                far, k = far + distance[parent[v] - low], nearest[parent[v] - low]
            distance[v - low], nearest[v - low] = far, k
            alone = table[row[v] + depth[v]] if tabulated else traffic[v] * far
            unit = room_price[at] + crowding[at] * (used[at] + room / 2 - capacity[at])
            cost = room * unit if unit > 0 else 0.0
            if alone > cost and room >= 0:
                vertex[count], above[count], level[count], offset[count] = v, k, level[k] + 1, filled
                price[count], nearest[v - low] = cost - alone, count
                for j in range(level[k] + 2):
                    below[filled + j] = 0.0
                count, filled = count + 1, filled + level[k] + 2

        for k in range(count - 1, 0, -1):
            v, a, own, onto = vertex[k], above[k], offset[k], offset[above[k]]
            holding = below[own + level[k]] - price[k]
            reach[k] = 0
            for j in range(level[k] - 1, -1, -1):
                with_copy = holding
                if j:
                    u, a = vertex[a], above[a]
                    with_copy -= table[row[v] + depth[u]] if tabulated else traffic[v] * distance[u - low]
                if with_copy > below[own + j]:
                    below[onto + j] += with_copy
                    if not reach[k]:
                        reach[k] = j + 1
                else:
                    below[onto + j] += below[own + j]
        total += below[0]

        nearest[0] = 0  # from here on by candidate: the level of the nearest copy
        for k in range(1, count):
            nearest[k] = nearest[above[k]]
            if nearest[k] < reach[k]:
                v = vertex[k]
                nearest[k], held[v] = level[k], True
                used[node[v]] += share[v] * size[item]
    return total


@compiled
def relieve(items: Ints, trees: Trees, held: Bools, relief: Floats) -> None:
    """Add the load that these items' held vertices take off each link."""
    start, parent, _, _, link, _, traffic = trees
    for item in items:
        for v in range(start[item], start[item + 1]):
            if held[v]:
                relief[link[v]] += traffic[v]
                u = parent[v]
                while u >= 0 and not held[u]:
                    relief[link[u]] += traffic[v]
                    u = parent[u]
