"""A ChainProgram, usually restricted to the pairs that are in doubt, as a MILP whose first columns are its pairs."""

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, diags_array, eye_array

from cacheopt.arrays import Floats, Ints, sum_by
from cacheopt.backends.program import LinearProgram
from cacheopt.relaxations.lagrangian.program import ChainProgram, prefixes

# A curve is replaced by its tangents at these shares of the way from the anchor to either end. They lie below it.
TANGENTS = np.array([0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.0])


def core_milp(lp: ChainProgram, anchor: Floats) -> LinearProgram:
    """Its optimum is at most the program's, and the same without curves."""
    prefix, parent, last = prefixes(lp.start, lp.pair)
    pairs, count, later = len(lp.item), len(parent), np.flatnonzero(parent >= 0)
    merged = lp.on_hops @ _selection(np.arange(len(prefix)), prefix, (len(prefix), count))
    activity = csr_array(block_array([[lp.on_pairs, merged]]))
    most = lp.base + activity.maximum(0).sum(axis=1)
    least = lp.base + activity.minimum(0).sum(axis=1)
    steps = _selection(later, parent[later], (count, count)) - eye_array(count)
    answered = block_array([[-_selection(np.arange(count), last, (count, pairs)), steps]])
    hard = np.flatnonzero(lp.hard & (most > lp.limit))
    # Each block is: on x and miss, on its own columns, the most that both come to, those columns' cost and range.
    blocks = [
        (answered, None, np.where(parent < 0, -1.0, 0.0)),
        (activity[hard], None, (lp.limit + lp.slack - lp.base)[hard]),
    ]
    costs, lower, upper = (
        [lp.pair_cost, sum_by(prefix, lp.hop_cost, count)],
        [lp.pinned, np.zeros(count)],
        [lp.possible, np.ones(count)],
    )

    def add(rows: csr_array, own: csr_array, limit: Floats, cost: Floats, low: Floats, high: Floats) -> None:
        blocks.append((rows, own, limit))
        for listed, values in ((costs, cost), (lower, low), (upper, high)):
            listed.append(values)

    if len(soft := np.flatnonzero(np.isfinite(lp.most_price) & (most > lp.limit))):
        top = (most - lp.limit)[soft]
        add(activity[soft], -eye_array(len(soft)), (lp.limit - lp.base)[soft], lp.most_price[soft], 0 * top, top)
    for block in lp.curves:
        low, high, rows = least[block.rows], most[block.rows], activity[block.rows]
        at = np.clip(anchor[block.rows], low, high)
        points = [at, *(at + share * (end - at) for share in TANGENTS for end in (low, high))]
        tangents = csr_array(block_array([[diags_array(block.slope(point)) @ rows] for point in points]))
        limit = np.concatenate([block.slope(y) * (y - lp.base[block.rows]) - block.cost(y) for y in points])
        own = csr_array(block_array([[-eye_array(len(at))]] * len(points)))
        add(tangents, own, limit, np.ones(len(at)), block.cost(low), block.cost(high))
    if (tail := lp.tail) is not None:  # the least level + Σ cap × excess over it
        low, high, ones = (
            (least - lp.limit)[tail.rows].min(),
            (most - lp.limit)[tail.rows].max(),
            np.ones(len(tail.caps)),
        )
        own = -csr_array(np.column_stack((ones, np.diag(ones))))
        ranges = np.append(low, 0 * ones), np.append(high, (high - low) * ones)
        add(activity[tail.rows], own, (lp.limit - lp.base)[tail.rows], np.append(1.0, tail.caps), *ranges)

    extra = [number for number, (_, own, _) in enumerate(blocks) if own is not None]
    grid = [[rows, *(own if number == n else None for n in extra)] for number, (rows, own, _) in enumerate(blocks)]
    cost, limit = np.concatenate(costs), np.concatenate([limit for *_, limit in blocks])
    return LinearProgram(
        cost=cost,
        offset=lp.constant,
        lower=np.concatenate(lower).astype(float),
        upper=np.concatenate(upper).astype(float),
        integer=np.arange(len(cost)) < pairs,
        matrix=csr_array(block_array(grid, format="csr")),
        row_lower=np.full(len(limit), -np.inf),
        row_upper=limit,
    )


def _selection(row: Ints, column: Ints, shape: tuple[int, int]) -> csr_array:
    return csr_array(coo_array((np.ones(len(row)), (row, column)), shape=shape))
