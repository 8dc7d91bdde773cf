"""A network without cycles, drawn as the tree that it is."""

import numpy as np
from scipy.sparse.csgraph import depth_first_order, shortest_path

from cacheopt.arrays import Floats, Ints, weighted_graph

LEAVES_IN_A_ROW = 12  # more of them go round the root
HEIGHT = 0.4  # of a tree in rows, whose width is 1


def tree_positions(count: int, ends: Ints, root: int | None) -> Floats | None:
    """None unless the links, one a row of `ends`, form a tree. Without a `root`, it hangs from its middle."""
    if count < 3 or len(ends) != count - 1:
        return None
    graph = weighted_graph(np.ones(len(ends)), ends[:, 0], ends[:, 1], count)

    def hops_from(node: int) -> Floats:
        return shortest_path(graph, directed=False, unweighted=True, indices=node)

    if np.isinf(hops_from(0)).any():
        return None
    if root is None:  # halfway along the longest path
        from_one_end = hops_from(int(hops_from(0).argmax()))
        root = int(np.maximum(from_one_end, hops_from(int(from_one_end.argmax()))).argmin())
    order, parent = depth_first_order(graph, root, directed=False)
    leaves = order[~np.isin(order, parent)]
    first, last = np.full(count, np.inf), np.full(count, -np.inf)  # of the leaves below each node
    first[leaves] = last[leaves] = np.arange(len(leaves))
    for node in order[:0:-1]:
        first[parent[node]] = min(first[parent[node]], first[node])
        last[parent[node]] = max(last[parent[node]], last[node])
    across, depth = (first + last) / (2 * len(leaves)), hops_from(root)
    if len(leaves) <= LEAVES_IN_A_ROW:
        return np.column_stack((across, -HEIGHT * depth / depth.max()))
    return depth[:, None] * np.column_stack((np.cos(2 * np.pi * across), np.sin(2 * np.pi * across)))
