"""Local search under augmented-Lagrangian penalties: every limit is soft at first, and grows steeper until it holds.

A large copy feels a steep penalty sooner than a small one. So the large ones settle first, and the small ones fill
what they leave, in every row alike.
"""

import numpy as np
from scipy.sparse import csr_array

from cacheopt.arrays import Bools, Floats, members, sum_by
from cacheopt.clock import Clock
from cacheopt.heuristics.repair import penalty_kernels as kernels
from cacheopt.instance import Paths
from cacheopt.relaxations.lagrangian.program import ChainProgram

HINGE = 1e6  # a soft row reaches its price within the reciprocal of this
STEEP = 1e4  # the softness in the end
LEARNING = 0.3  # the share of a row's penalty that becomes its price after each sweep
ALLOWANCE = 0.3  # of a pair's scale: a move that loses less is tried together with others
INSIDE = 0.01  # of a typical entry: how far within its limit a row on hops is aimed
MENDING_SWEEPS = 30


class PenaltySearch:
    def __init__(self, program: ChainProgram, scale: Floats, rng: np.random.Generator) -> None:
        """`scale` is the order of magnitude of each pair's worth."""
        self.program, self.scale, self.rng = (lp := program), scale, rng
        chains = Paths(lp.start, lp.pair, lp.pair)
        upto, by_pair = chains.along(lp.hop_cost, np.add), members(lp.pair, len(lp.item))
        ends, before = lp.start[1:].copy(), chains.before(upto, 0.0)
        self.graph = kernels.Graph(ends, chains.request, lp.pair.copy(), before, upto[ends - 1], *by_pair, lp.pair_cost)
        self.on_pairs, self.on_hops = kernels.columns(lp.on_pairs), kernels.columns(lp.on_hops)
        self.siblings = np.searchsorted(lp.item, lp.item), np.searchsorted(lp.item, lp.item, side="right")
        # Each row's typical entry, and the price at which that is worth a pair.
        at_pair = csr_array(
            (np.ones(len(lp.pair)), lp.pair, np.arange(len(lp.pair) + 1)), shape=(len(lp.pair), len(scale))
        )
        self.entries = entries = csr_array(abs(lp.on_pairs) + lp.on_hops @ at_pair)
        mass = entries.sum(axis=1)
        self.entry = np.divide((entries * entries).sum(axis=1), mass, out=np.ones(len(mass)), where=mass > 0)
        self.usual_price = np.divide((entries > 0) @ scale, mass, out=np.ones(len(mass)), where=mass > 0)

    def run(self, x: Bools, price: Floats, softness: float, sweeps: int, clock: Clock, deadline: Clock) -> Bools:
        """From x and the rows' prices to the best feasible x that is met, or else to the last.

        `softness` is by how much of itself a row's price rises for one typical entry, at the start. It has grown to
        STEEP after `sweeps`, or when `clock` ends. Then the rows that are still broken grow steeper one by one.
        """
        lp, x, price = self.program, x.copy(), price.copy()
        hard, soft = lp.hard, np.isfinite(lp.most_price)
        unit = (price + 0.1 * self.usual_price) / self.entry * np.where(lp.covering, 10.0, 1.0)  # they harden first
        steepness, price = np.where(soft, HINGE * lp.most_price + 1e-300, 0.0), np.where(soft, 0.0, price)
        served = lp.start[:-1] + sum_by(self.graph.request, lp.misses(x), len(lp.start) - 1).astype(np.int64)
        cost, activity = lp.cost(x)
        best, least = (x.copy(), cost) if lp.feasible(activity) else (None, np.inf)
        aim = lp.limit - INSIDE * self.entry * (hard & lp.counts_misses)
        trail, progress, mending = np.zeros(kernels.PARTNERS + 1, dtype=np.int64), 0.0, 0
        for turn in range(sweeps + MENDING_SWEEPS):
            broken = hard & (activity > lp.limit + lp.slack)
            if deadline.expired or mending == MENDING_SWEEPS or (progress == 1 and not broken.any()):
                break
            order, allowance = self.rng.permutation(len(x)), ALLOWANCE * self.scale
            if progress == 1:
                unit[broken], mending = 4 * unit[broken], mending + 1
                order = order[(self.entries.T @ broken.astype(float))[order] > 0]
            progress = min(max((turn + 1) / sweeps, clock.elapsed / (clock.limit or 1e-9)), 1.0)
            steepness[hard] = softness * (STEEP / softness) ** progress * unit[hard]
            self._follow_curves(activity, price, steepness, aim)
            penalty = kernels.Penalty(price + steepness * (activity - aim), steepness, lp.most_price)
            state = self.graph, self.on_pairs, self.on_hops, penalty, x, served, trail
            kernels.sweep(order, self.siblings, allowance * (1e-6 if clock.expired else 1.0), *state, turn)
            cost, activity = lp.cost(x)
            if cost < least and lp.feasible(activity):
                best, least = x.copy(), cost
            price[hard] = np.maximum(price + LEARNING * steepness * (activity - aim - lp.slack), 0.0)[hard]
        return x if best is None else best

    def _follow_curves(self, activity: Floats, price: Floats, steepness: Floats, aim: Floats) -> None:
        """A curve is its second-order expansion at the present activity. The scenarios' weights lean to the worst."""
        lp = self.program
        for block in lp.curves:
            at, step = np.minimum(activity[block.rows], block.top), self.entry[block.rows]
            bend = (block.slope(at + step / 2) - block.slope(at - step / 2)) / step
            price[block.rows], aim[block.rows] = block.slope(at), activity[block.rows]
            steepness[block.rows] = np.maximum(bend, 1e-9 * price[block.rows] / step + 1e-300)
        if (tail := lp.tail) is not None:
            excess, slope = (activity - lp.limit)[tail.rows], 1 / (np.linalg.norm(self.scale) + 1e-300)
            moved = price[tail.rows] + LEARNING * slope * (excess - excess.max())
            price[tail.rows], aim[tail.rows] = tail.nearest(moved, np.ones(len(excess))), activity[tail.rows]
            steepness[tail.rows] = slope
