"""A problem as arrays, in the one shape that prices decompose.

    min  constant + pair_cost·x + hop_cost·miss + Σ_j φ_j(activity_j),    activity = on_pairs·x + on_hops·miss

A pair is a copy that may be held. A request has a chain of hops, each at a pair, and `miss` is 1 at a hop until the
request has met a copy. `hop_cost` and `on_hops` are never negative. Each φ is convex and increasing: by default
`most_price` × max(0, activity − limit), which for an infinite price is a hard limit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from cacheopt.arrays import Bools, Floats, Ints, dot, pair_key, ranges, starts, sum_by
from cacheopt.evaluation.packing import rounding_slack
from cacheopt.instance import Paths
from cacheopt.relaxations.lagrangian import request_kernels as kernels

Curve = Callable[[Floats], Floats]  # of the activities of a block of rows


@dataclass(frozen=True)
class Curves:
    """Rows whose φ is smooth, such as a queue's cost. Their activity lies between 0 and `top`."""

    rows: slice
    cost: Curve
    slope: Curve
    top: Floats
    keys: Sequence[str] = ()  # as a certificate names them
    argument: Curve = np.positive  # the quantity that a certificate gives for an activity


@dataclass(frozen=True)
class Tail:
    """One row a scenario. Their φ is the largest Σ price × (activity − limit) with Σ price = 1 and price ≤ `caps`."""

    rows: slice
    caps: Floats

    def worst(self, excess: Floats) -> Floats:
        order, prices = np.argsort(-excess, kind="stable"), np.zeros(len(excess))
        prices[order] = np.diff(np.minimum(np.cumsum(self.caps[order]), 1.0), prepend=0.0)
        return prices

    def nearest(self, point: Floats, weight: Floats) -> Floats:
        """The nearest such prices, in the norm with these weights."""
        caps = self.caps
        low, high = ((point - caps) * weight).min(), (point * weight).max()
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if np.clip(point - middle / weight, 0.0, caps).sum() > 1 else (low, middle)
        # Between the two ends, so that the sum is 1 however fine the bisection is.
        more, less = (np.clip(point - level / weight, 0.0, caps) for level in (low, high))
        spread = more.sum() - less.sum()
        return less + (more - less) * ((1 - less.sum()) / spread if spread > 0 else 0.0)


@dataclass(frozen=True, eq=False)
class ChainProgram:
    start: Ints  # the hops of request r are start[r]:start[r + 1]
    pair: Ints  # by hop
    hop_cost: Floats
    item: Ints  # by pair, ascending
    pair_cost: Floats
    pinned: Bools
    possible: Bools  # a pinned pair is possible
    constant: float
    on_pairs: csr_array
    on_hops: csr_array
    base: Floats  # by row: the activity that no decision changes
    limit: Floats
    most_price: Floats
    curves: tuple[Curves, ...] = ()
    tail: Tail | None = None

    def __post_init__(self) -> None:
        for matrix in (self.on_pairs, self.on_hops):
            matrix.sum_duplicates()  # or else SciPy would, in place, under the kernels' hands

    @cached_property
    def hard(self) -> Bools:
        hard = np.isinf(self.most_price)
        for rows in [block.rows for block in self.curves] + ([self.tail.rows] if self.tail else []):
            hard[rows] = False
        return hard

    @cached_property
    def counts_misses(self) -> Bools:
        """The rows that have an entry at some hop."""
        return np.diff(self.on_hops.indptr) > 0

    @cached_property
    def covering(self) -> Bools:
        """The hard rows that dropping copies does not always mend."""
        return self.hard & (self.counts_misses | (np.diff(csr_array(self.on_pairs < 0).indptr) > 0))

    @cached_property
    def slack(self) -> Floats:
        """What rounding may add to each row's activity."""
        return rounding_slack(np.abs(self.limit)) / 2

    def misses(self, x: np.ndarray) -> Floats:
        miss = np.empty(len(self.pair))
        kernels.misses(self.start, self.pair, x.astype(np.float64, copy=False), miss)
        return miss

    def activity(self, x: np.ndarray, miss: Floats | None = None) -> Floats:
        activity = self.base + self.on_pairs @ x
        return activity + self.on_hops @ (self.misses(x) if miss is None else miss) if self.on_hops.nnz else activity

    def cost(self, x: np.ndarray) -> tuple[float, Floats]:
        """(the objective without the hard limits, the activity)."""
        miss = self.misses(x)
        activity = self.activity(x, miss)
        excess, soft = activity - self.limit, np.isfinite(self.most_price)
        cost = self.constant + dot(self.pair_cost, x) + dot(self.hop_cost, miss)
        cost += dot(self.most_price[soft], np.maximum(excess[soft], 0.0))
        cost += sum(block.cost(activity[block.rows]).sum() for block in self.curves)
        if self.tail is not None:
            cost += dot(self.tail.worst(excess[self.tail.rows]), excess[self.tail.rows])
        return float(cost), activity

    def feasible(self, activity: Floats) -> bool:
        return not (self.hard & (activity > self.limit + self.slack)).any()

    def restricted(self, x: Bools, free: Ints) -> "ChainProgram":
        """The same program in the pairs `free`, ascending, with the others as in x. Equal chains become one."""
        place = np.full(len(x), -1, dtype=np.int32)
        place[free] = np.arange(len(free))
        fixed = x & (place < 0)
        # Each hop joins the last free one before it, is always missed (−1), or never (−2).
        joins, pair, length = (
            np.empty(len(self.pair), np.int32),
            np.empty(len(self.pair), np.int32),
            np.diff(self.start),
        )
        count = kernels.restrict(self.start, self.pair, place, fixed, joins, pair, length)
        kept, always = np.flatnonzero(joins >= 0), (joins == -1).astype(float)
        length, pair = length[length > 0], pair[:count]
        start = starts(length)
        _, first, chain = np.unique(prefixes(start, pair)[0][start[1:] - 1], return_index=True, return_inverse=True)
        order = np.argsort(first)  # keep each item's chains together
        first, chain = first[order], np.argsort(order)[chain]
        joins[kept] = ranges(starts(length[first])[chain], length)[joins[kept]]
        pair, count = pair[ranges(start[first], length[first])], int(length[first].sum())
        on_hops = csr_array((self.on_hops.shape[0], count))
        if self.on_hops.nnz:
            merge = csr_array((np.ones(len(kept)), joins[kept], starts(joins >= 0)), shape=(len(joins), count))
            on_hops = self.on_hops @ merge
        return replace(
            self,
            start=starts(length[first]),
            pair=pair,
            hop_cost=sum_by(joins[kept], self.hop_cost[kept], count),
            item=self.item[free],
            pair_cost=self.pair_cost[free],
            pinned=self.pinned[free],
            possible=self.possible[free],
            constant=float(self.constant + dot(self.pair_cost, fixed) + dot(self.hop_cost, always)),
            on_pairs=csr_array(self.on_pairs[:, free]),
            on_hops=on_hops,
            base=self.base + self.on_pairs @ fixed + self.on_hops @ always,
        )


def prefixes(start: Ints, pair: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct beginnings of chains: (the one that each hop ends; each one's parent or −1; its last pair)."""
    prefix, count, pairs = np.full(len(pair), -1), 0, int(pair.max(initial=0)) + 1
    found = [np.zeros(0, dtype=np.int64)]
    for depth, hops in enumerate(Paths(start, pair, pair).levels):
        codes, keys = pd.factorize(pair_key(prefix[hops - 1] + 1 if depth else 0 * hops, pair[hops], pairs))
        prefix[hops], count = count + codes, count + len(keys)
        found.append(keys)
    parent, last = np.divmod(np.concatenate(found), pairs)
    return prefix, parent - 1, last
