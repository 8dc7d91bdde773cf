"""A bound for whole copies of unequal size: each cache solves its knapsack, in place of having a price.

    cost ≥ constant + Σ_r u_r − Σ_v knapsack_v(Σ_r max(0, u_r − d_rp) − c_p),

with the other rows at the relaxation's prices. The volume algorithm (Barahona and Anbil) raises it over the u.
"""

import numpy as np

from cacheopt.arrays import Floats, Ints, dot, starts
from cacheopt.relaxations.lagrangian import knapsack_kernels as kernels
from cacheopt.relaxations.lagrangian.program import ChainProgram
from cacheopt.relaxations.lagrangian.request_dual import ROUNDING, Proof, intercepts

MEMORY = 0.02  # the weight of the latest subgradient in the direction
PATIENCE = 60  # steps without a better bound, after which they get shorter


def knapsack_rows(lp: ChainProgram) -> Ints:
    """Packing rows with unequal entries, no two of which share a pair."""
    matrix, taken, rows = lp.on_pairs, np.zeros(len(lp.item), dtype=bool), []
    for row in np.flatnonzero(lp.hard & ~lp.covering & (np.diff(matrix.indptr) > 1)).tolist():
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if not taken[matrix.indices[entries]].any() and np.ptp(matrix.data[entries]) > 0:
            taken[matrix.indices[entries]] = True
            rows.append(row)
    return np.array(rows, dtype=np.int64)


class KnapsackDual:
    def __init__(self, program: ChainProgram, rows: Ints, proof: Proof) -> None:
        self.program = lp = program
        price, free = proof.price.copy(), lp.possible & ~lp.pinned
        price[rows] = 0.0
        self.weight, self.cost = lp.hop_cost + lp.on_hops.T @ price, lp.pair_cost + lp.on_pairs.T @ price
        self.constant = np.append(intercepts(lp, price, proof.anchor), lp.constant)
        entries = lp.on_pairs[rows].tocoo()
        kept = free[entries.col]
        self.row, self.pair, self.size = entries.row[kept], entries.col[kept], entries.data[kept]
        self.room = np.maximum((lp.limit + 2 * lp.slack - lp.base - lp.on_pairs @ lp.pinned)[rows], 0.0)
        self.loose = free.copy()
        self.loose[self.pair] = False
        self.paid, self.most = np.empty(len(lp.start) - 1), np.empty(len(lp.start) - 1)
        kernels.payments(lp.start, self.weight, proof.depth, self.paid)
        kernels.payments(lp.start, self.weight, np.diff(lp.start).astype(float), self.most)
        self.bound, self.direction = self._evaluate(self.paid)
        self.metric = self.paid + 1e-3 * self.most
        self.factor, self.failures = 0.1, 0

    def _evaluate(self, paid: Floats) -> tuple[float, Floats]:
        """(the bound, a subgradient)."""
        lp, profit = self.program, -self.cost
        kernels.offers(lp.start, lp.pair, self.weight, paid, profit)
        x, worth = lp.pinned | (self.loose & (profit > 0)), profit[self.pair]
        good = np.flatnonzero(worth > 0)
        good = good[np.lexsort((-worth[good] / self.size[good], self.row[good]))]
        first, taken = (
            starts(np.bincount(self.row[good], minlength=len(self.room))),
            np.zeros((2, len(good)), dtype=bool),
        )
        packed = kernels.knapsacks(first, worth[good], self.size[good], self.room, *taken)
        terms = np.append(self.constant, [paid.sum(), -packed, -dot(profit, x)])
        x[self.pair[good[taken[1]]]] = True
        slope = np.empty(len(paid))
        kernels.unanswered(lp.start, lp.pair, self.weight, paid, x, slope)
        return float(
            terms.sum() - ROUNDING * (np.abs(terms).sum() + np.abs(profit).sum() + np.abs(self.cost).sum())
        ), slope

    def step(self, target: float) -> None:
        """`target` is the cost of a solution."""
        direction = np.where((self.paid >= self.most) & (self.direction > 0), 0.0, self.direction)
        length = self.factor * (target - self.bound) / max(dot(direction * self.metric, direction), 1e-300)
        paid = np.clip(self.paid + length * self.metric * direction, 0.0, self.most)
        bound, slope = self._evaluate(paid)
        self.direction += MEMORY * (slope - self.direction)
        if bound > self.bound:
            self.bound, self.paid, self.failures = bound, paid, 0
            self.factor = min(2.0, self.factor * (1.1 if dot(slope * self.metric, direction) > 0 else 1.0))
        elif (failures := self.failures + 1) < PATIENCE:
            self.failures = failures
        else:
            self.factor, self.failures = max(0.66 * self.factor, 1e-5), 0
