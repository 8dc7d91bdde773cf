"""The Lagrangian dual with a price on every request and every row, climbed by proximal coordinate ascent.

Rows at the prices μ add on_pairsᵀμ to the cost c of each pair, and on_hopsᵀμ to the weight of each hop. If request r
pays u_r, and d_rp is the weight of its hops before the pair p, then for any u and μ

    cost ≥ constant + Σ_r u_r − Σ_j φ*_j(μ_j) − Σ_p max(0, Σ_r max(0, u_r − d_rp) − c_p),

and the best of these bounds is the linear relaxation's. Each pass adds (x_p − x̄_p)² / (2 give_p) to the cost. That
makes the last sum smooth, so that one price at a time can be set to its best; x̄ then moves to the new x.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints, dot
from cacheopt.relaxations.lagrangian import request_kernels as kernels
from cacheopt.relaxations.lagrangian.program import ChainProgram, Curves

ROUNDING = 1e-12  # of the sizes of the bound's terms, which may cancel
BISECTIONS = 50
STIFFEST, LONGEST_STRIDE = 0.8, 10.0
TAIL_STEP = 20  # the scenarios' prices move against each other, so most of their response cancels


@dataclass(frozen=True)
class Proof:
    """A bound, and the prices that prove it."""

    bound: float
    depth: Floats
    price: Floats
    anchor: Floats  # the activity at which each curve's tangent is taken
    profit: Floats  # by pair: what requests offer for it, less its cost
    weight: Floats  # by hop


def intercepts(lp: ChainProgram, price: Floats, anchor: Floats) -> Floats:
    """φ_j(activity) ≥ intercept_j + price_j × (activity − base_j), for every activity that the row allows."""
    found = price * (lp.base - lp.limit - np.where(lp.hard, 2 * lp.slack, 0.0))
    for block in lp.curves:
        at = anchor[block.rows]
        found[block.rows] = block.cost(at) + price[block.rows] * (lp.base[block.rows] - at)
    return found


class RequestDual:
    def __init__(self, program: ChainProgram, start: Bools | None = None) -> None:
        self.program = lp = program
        self.free, self.pinned = lp.possible & ~lp.pinned, lp.pinned.copy()
        self.x = np.where(self.free & (start is not None), start is not None and start, lp.pinned).astype(float)
        self.price, self.anchor = np.zeros(len(lp.limit)), np.zeros(len(lp.limit))
        self.aim = lp.limit  # what the steps aim at; a bound is always for the limits themselves
        self.depth, self.passes, self.stiffness = np.zeros(len(lp.start) - 1), 0, STIFFEST
        self.jointly = jointly = lp.counts_misses | (np.isinf(lp.most_price) & ~lp.hard)
        self.joint, self.single = np.flatnonzero(jointly), np.flatnonzero(~jointly)
        self.matrix = lp.on_pairs.indptr.astype(np.int64), lp.on_pairs.indices.astype(np.int32), lp.on_pairs.data
        self.magnitudes = abs(lp.on_pairs) if (lp.on_pairs.data < 0).any() else lp.on_pairs
        total = lp.on_hops.sum(axis=1) + self.magnitudes.sum(axis=1)
        self.reach, self.response = np.where(total > 0, total, 1.0), np.ones(len(total))
        self.stride, self.excess = np.ones(len(total)), np.zeros(len(total))
        activity = lp.activity(self.x)
        for block in lp.curves:
            self.anchor[block.rows] = np.minimum(activity[block.rows], block.top) / 2
            self.price[block.rows] = block.slope(self.anchor[block.rows])
        if lp.tail is not None:
            self.price[lp.tail.rows] = lp.tail.caps / lp.tail.caps.sum()
        self.weight = self._weights()
        alone = self._offers(self.weight, np.diff(lp.start).astype(float))[0] + np.abs(lp.pair_cost)
        self.least = 1e-3 * (float(np.median(alone[alone > 0])) if alone.any() else 1.0)
        self.scale = 0.3 * alone + self.least  # of the sums that each pair's profit is the difference of

    @property
    def worth(self) -> Floats:
        """The order of magnitude of what holding each pair, or not, decides."""
        return self.scale * min(1.0, 10 * self.stiffness)

    def restricted(self, program: ChainProgram, free: Ints) -> "RequestDual":
        """The dual of the program's restriction to these pairs, going on from the present prices."""
        part = RequestDual(program)
        part.x, part.scale, part.stiffness = self.x[free], self.scale[free], self.stiffness
        part.price, part.anchor, part.least = self.price.copy(), self.anchor.copy(), self.least
        part.weight = part._weights()
        if len(part.depth):
            part.depth = np.maximum(np.add.reduceat((program.misses(part.x) > 1e-3) * 1.0, program.start[:-1]), 0.5)
        return part

    @property
    def overshoot(self) -> float:
        """By how much the rows on hops were broken in the last pass, at their prices."""
        return dot(self.price * self.program.hard, np.maximum(self.excess, 0.0))

    def fork(self) -> "RequestDual":
        twin = copy(self)
        for name in ("x", "free", "pinned", "price", "anchor", "depth", "scale"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def settle(self, pairs: Ints, held: Bools) -> None:
        """Fix these pairs. Later bounds hold only for the solutions that have them so."""
        self.x[pairs], self.pinned[pairs], self.free[pairs] = held, held, False

    def activity(self, x: Floats) -> Floats:
        return self.program.activity(x)

    def _weights(self) -> Floats:
        lp = self.program
        return lp.hop_cost + lp.on_hops.T @ self.price if lp.on_hops.nnz else lp.hop_cost

    def _offers(self, weight: Floats, depth: Floats) -> tuple[Floats, float]:
        lp, offered = self.program, np.zeros(len(self.x))
        return offered, kernels.offers(lp.start, lp.pair, weight, depth, offered)

    def step(self) -> None:
        """One pass over all prices."""
        lp, (offered, _) = self.program, self._offers(self.weight, self.depth)
        cost = lp.pair_cost + lp.on_pairs.T @ self.price
        gross = np.abs(cost if self.magnitudes is lp.on_pairs else lp.pair_cost + self.magnitudes.T @ self.price)
        self.scale += 0.2 * (np.minimum(np.maximum(gross, offered) + self.least, 1.5 * self.scale) - self.scale)
        give = self.free / (self.stiffness * self.scale)
        wish = self.x + give * (offered - cost)
        unbalanced = kernels.balance_requests(lp.start, lp.pair, self.weight, self.depth, wish, give)
        if len(self.joint):
            unbalanced += self._step_jointly(wish, give)
        room = self.aim - lp.base
        unbalanced += kernels.balance_rows(self.single, self.matrix, room, lp.most_price, self.price, wish, give)
        x, profit = np.clip(wish, 0.0, 1.0), (wish - self.x) * self.scale * self.stiffness
        # Residual balancing: a low stiffness moves x fast, and the prices slowly.
        unclaimed = np.maximum(profit, 0.0).sum() - dot(profit, x)
        if unclaimed > 0.6 * unbalanced + 1e-8 * dot(self.scale, x):
            self.stiffness = max(0.85 * self.stiffness, 1e-9)
        elif unclaimed <= 0.15 * unbalanced:
            self.stiffness = min(1.1 * self.stiffness, STIFFEST)
        self.x, self.passes = x, self.passes + 1

    def _step_jointly(self, wish: Floats, give: Floats) -> float:
        """A diagonally scaled Newton step for the rows on hops and the curves. Each request keeps its depth.

        Returns how far those rows were from balance, as Σ price × excess.
        """
        lp, rows, old = self.program, self.joint, self.price.copy()
        activity = self.activity(np.clip(wish, 0.0, 1.0))
        if self.passes % 4 == 0 or self.passes < 8:
            self.response = self._response(wish, give)
        response, excess = self.response / self.stiffness, activity - self.aim
        for block in lp.curves:
            excess[block.rows] -= self.anchor[block.rows]
        # The response is an upper estimate. A row's steps lengthen while it keeps missing on the same side.
        trend, self.excess = np.sign(excess) * np.sign(self.excess), excess * self.jointly * ((old > 0) | (excess > 0))
        self.stride = np.clip(
            self.stride * np.where(trend > 0, 1.1, np.where(trend < 0, 0.5, 1.0)), 1.0, LONGEST_STRIDE
        )
        self.price[rows] = np.clip(old + self.stride * excess / response, 0.0, lp.most_price)[rows]
        for block in lp.curves:
            self._step_curves(block, old[block.rows], activity[block.rows], (response / self.stride)[block.rows])
        if (tail := lp.tail) is not None:
            weight, excess = response[tail.rows] / TAIL_STEP, excess[tail.rows] - excess[tail.rows].max()
            self.price[tail.rows] = tail.nearest(old[tail.rows] + excess / weight, weight)
        if lp.on_hops.nnz:
            earlier, self.weight = self.weight, self._weights()
            wish += give * self._offers(self.weight - earlier, self.depth)[0]
        if np.diff(lp.on_pairs.indptr)[rows].any():
            wish -= give * (lp.on_pairs.T @ (self.price - old))
        return float(dot(np.where(lp.hard, self.price, np.abs(self.price - old)), np.abs(self.excess)))

    def _response(self, wish: Floats, give: Floats) -> Floats:
        """How far each joint row's activity falls for one unit of its price, if the others move alike; × stiffness."""
        lp, direction = self.program, np.zeros(len(self.price))
        direction[self.joint] = 1 / self.reach[self.joint]
        depth = np.maximum(self.depth, np.minimum(np.ceil(self.depth + 1e-9), np.diff(lp.start)) - 0.5)
        outside = 1 + np.maximum(np.abs(wish - 0.5) - 0.5, 0.0)  # a pair at 0 or 1 may soon respond too
        change = self._offers(lp.on_hops.T @ direction, depth)[0] + self.magnitudes.T @ direction
        change *= give * self.stiffness / (outside * outside * outside)
        saved = np.empty(len(lp.pair))
        kernels.relief(lp.start, lp.pair, depth, change, saved)
        response = (lp.on_hops @ saved + self.magnitudes @ change) * self.reach
        return np.maximum(response, 1e-3 * self.reach**2 / self.scale.sum())

    def _step_curves(self, block: Curves, price: Floats, activity: Floats, response: Floats) -> None:
        """Move each tangent to the activity that its own slope would bring about."""
        low, high = np.zeros(len(price)), block.top.copy()
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            above = middle + response * (block.slope(middle) - price) > activity
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        self.anchor[block.rows], self.price[block.rows] = low, block.slope(low)

    def proof(self) -> Proof:
        lp = self.program
        offered, paid = self._offers(self.weight, self.depth)
        profit = offered - lp.pair_cost - lp.on_pairs.T @ self.price
        terms = [
            np.array([lp.constant, paid]),
            intercepts(lp, self.price, self.anchor),
            -np.maximum(profit[self.free], 0.0),
            -profit[self.pinned],
        ]
        size = sum(np.abs(some).sum() for some in terms) + offered.sum()
        bound = float(sum(some.sum() for some in terms) - ROUNDING * size)
        return Proof(bound, self.depth.copy(), self.price.copy(), self.anchor.copy(), profit, self.weight)

    def proof_without_objective(self) -> Proof:
        price = np.where(self.program.hard, self.price, 0.0)
        return replace(self.proof(), price=price, weight=self.program.on_hops.T @ price)

    def hopeless_rows(self) -> Bools:
        """The hard limits that the pinned pairs break, whatever else is held. No step raises their prices."""
        lp = self.program
        least = lp.base + lp.on_pairs @ self.pinned + (lp.on_pairs @ self.free - self.magnitudes @ self.free) / 2
        return lp.hard & (least > lp.limit + 1e3 * lp.slack + 1e-9 * self.reach)

    def proves_infeasibility(self) -> bool:
        """The same bound with no objective is above 0 only if the hard limits cannot all hold (Farkas)."""
        lp = self.program
        if (hopeless := self.hopeless_rows()).any():  # such a row needs no other
            self.price, self.depth = np.where(lp.hard, hopeless * 1.0, self.price), np.zeros(len(self.depth))
        price = np.where(lp.hard, self.price, 0.0)
        offered, paid = self._offers(lp.on_hops.T @ price, self.depth)
        profit, rows = offered - lp.on_pairs.T @ price, price * (lp.base - lp.limit - 2 * lp.slack)
        surplus = np.maximum(profit[self.free], 0.0).sum() + profit[self.pinned].sum()
        return bool(
            paid + rows.sum() - surplus
            > 1e-9 * (paid + offered.sum() + np.abs(rows).sum() + (self.magnitudes.T @ price).sum())
        )
