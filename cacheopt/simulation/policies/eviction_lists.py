"""The kernel of LRU and FIFO: each node keeps its copies in a linked list, and evicts the oldest."""

from typing import NamedTuple

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.compiled import compiled


class Lists(NamedTuple):
    """Rings of pairs. That of node v is closed by the place len(size) + v; `older` is −1 for a pair not held."""

    older: Ints
    newer: Ints
    size: Floats  # of each pair
    used: Floats  # at each node


@compiled
def replicate(
    rows: Ints,
    hops: tuple[Ints, Ints, Ints, Floats],
    lists: Lists,
    renew: bool,
    one_copy: bool,
    crossed: Ints,
    hit: Bools,
) -> None:
    """With `renew`, a hit makes its copy the newest."""
    start, hop_node, hop_pair, hop_room = hops
    older, newer, size, used = lists
    for j in range(len(rows)):
        low, high = start[rows[j]], start[rows[j] + 1]
        found = low
        while found < high and older[hop_pair[found]] < 0:
            found += 1
        crossed[j], hit[j] = found - low, found < high

        for hop in range(found if renew and found < high else found - 1, low - 1, -1):
            node, pair = hop_node[hop], hop_pair[hop]
            ring = len(size) + node
            if hop == found:
                newer[older[pair]], older[newer[pair]] = newer[pair], older[pair]
            elif hop_room[hop] < 0:
                continue
            else:
                while used[node] > hop_room[hop]:
                    victim = newer[ring]
                    following = newer[victim]
                    newer[ring], older[following], older[victim] = following, ring, -1
                    used[node] = 0.0 if following == ring else used[node] - size[victim]
                used[node] += size[pair]
            newest = older[ring]
            older[pair], newer[pair], newer[newest], older[ring] = newest, ring, pair, pair
            if one_copy and hop < found:
                break
