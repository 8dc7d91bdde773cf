"""Local search on a ChainProgram, compiled. It allocates nothing, which keeps compiling short."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.compiled import uncounted

PARTNERS = 24  # the most pairs of the same item that are tried together with one


class Graph(NamedTuple):
    end: Ints  # by request, its hops' end
    request: Ints  # by hop
    pair: Ints
    before: Floats  # the cost of the request's earlier hops
    total: Floats  # by request, the cost of all its hops
    hops: Ints  # those at pair p are hops[first_hop[p]:first_hop[p + 1]]
    first_hop: Ints
    pair_cost: Floats


class Columns(NamedTuple):
    """The entries of a matrix, by pair or by hop."""

    first: Ints
    row: Ints
    entry: Floats


def columns(matrix: csr_array) -> Columns:
    by_column = matrix.tocsc()
    return Columns(by_column.indptr.astype(np.int64), by_column.indices.astype(np.int32), by_column.data)


class Penalty(NamedTuple):
    """A row's price is `level`, kept between 0 and `most`. The level rises by `steepness` for a unit of activity."""

    level: Floats
    steepness: Floats
    most: Floats


@uncounted
def _charge(penalty: Penalty, columns: Columns, low: int, high: int, sign: float) -> float:
    """Add or take away these columns; returns the integral of the prices over that change."""
    level, steepness, most = penalty
    first, row, entry = columns
    total = 0.0
    for at in range(first[low], first[high]):
        j, change = row[at], sign * entry[at]
        old = level[j]
        new = level[j] = old + steepness[j] * change
        if old > 0 or new > 0:
            a, b = min(max(old, 0.0), most[j]), min(max(new, 0.0), most[j])
            if a == old and b == new:
                total += (a + b) / 2 * change
            else:
                capped = (
                    most[j] * (max(new - most[j], 0.0) - max(old - most[j], 0.0)) if max(old, new) > most[j] else 0.0
                )
                total += ((a + b) / 2 * (b - a) + capped) / steepness[j]
    return total


@uncounted
def flip(p: int, graph: Graph, on_pairs: Columns, on_hops: Columns, penalty: Penalty, x: Bools, served: Ints) -> float:
    """Add or drop a copy; returns the change in cost and penalties. `served` is the hop that answers each request."""
    end, request, pair, before, total, hops, first_hop, pair_cost = graph
    x[p] = not x[p]
    sign = 1.0 if x[p] else -1.0
    change = sign * pair_cost[p] + _charge(penalty, on_pairs, p, p + 1, sign)
    for at in range(first_hop[p], first_hop[p + 1]):
        hop = hops[at]
        r = request[hop]
        later = served[r]
        if later < hop:
            continue
        if x[p]:
            served[r] = hop
        else:
            while later < end[r] and not x[pair[later]]:
                later += 1
            served[r] = later
        change -= sign * ((before[later] if later < end[r] else total[r]) - before[hop])
        if len(on_hops.row):
            change += _charge(penalty, on_hops, hop, later, -sign)
    return change


@uncounted
def sweep(
    order: Ints,
    siblings: tuple[Ints, Ints],
    allowance: Floats,
    graph: Graph,
    on_pairs: Columns,
    on_hops: Columns,
    penalty: Penalty,
    x: Bools,
    served: Ints,
    trail: Ints,
    turn: int,
) -> int:
    """Try each pair in `order`. One that costs less than its `allowance` is tried with the item's other pairs.

    Returns the number of moves that were kept.
    """
    low, high = siblings
    kept = 0
    for p in order:
        change = flip(p, graph, on_pairs, on_hops, penalty, x, served)
        least, count, others = -1e-9 * allowance[p], 1, high[p] - low[p] - 1
        trail[0] = p
        if least <= change < allowance[p]:
            for step in range(min(others, PARTNERS)):
                offset = step + 1 if others <= PARTNERS else (turn * PARTNERS + step) % others + 1
                q = low[p] + (p - low[p] + offset) % (others + 1)
                further = flip(q, graph, on_pairs, on_hops, penalty, x, served)
                if further < 0:
                    trail[count], change, count = q, change + further, count + 1
                else:
                    flip(q, graph, on_pairs, on_hops, penalty, x, served)
        if change < least:
            kept += 1
        else:
            for undone in range(count - 1, -1, -1):
                flip(trail[undone], graph, on_pairs, on_hops, penalty, x, served)
    return kept


@uncounted
def take_what_fits(pairs: Ints, on_pairs: Columns, room: Floats, taken: Bools) -> None:
    first, row, entry = on_pairs
    for p in pairs:
        taken[p] = True
        for at in range(first[p], first[p + 1]):
            taken[p] &= entry[at] <= room[row[at]]
        if taken[p]:
            for at in range(first[p], first[p + 1]):
                room[row[at]] -= entry[at]
