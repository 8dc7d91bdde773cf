"""Diving: round the weightiest pairs first, and let the relaxation make up for it with the lighter ones."""

import numpy as np

from cacheopt.arrays import Bools, Floats
from cacheopt.clock import Clock
from cacheopt.heuristics.repair import penalty_kernels as kernels
from cacheopt.relaxations.lagrangian.request_dual import RequestDual

SETTLING = 30  # passes before the first rounding
PASSES = 10  # after each


def dive(dual: RequestDual, weight: Floats, rounds: int, clock: Clock) -> Bools:
    """Each round settles about the same share of the weight that is left. Uses up `dual`."""
    order = np.argsort(-weight, kind="stable")
    left = 1 - np.cumsum(weight[order]) / (weight.sum() or 1.0)
    ends = np.unique(np.searchsorted(-left, -np.geomspace(1, 1e-3, rounds)[1:]) + 1)
    lp, taken = dual.program, np.zeros(len(order), dtype=bool)
    on_pairs, room = (
        kernels.columns(lp.on_pairs),
        np.where(lp.hard & ~lp.covering, lp.limit + lp.slack - lp.base, np.inf),
    )
    for number, pairs in enumerate(np.split(order, ends)):
        for _ in range(0 if clock.expired else PASSES if number else SETTLING):
            dual.step()
        likely = pairs[dual.x[pairs] > 0.5]
        kernels.take_what_fits(likely[np.argsort(-dual.x[likely], kind="stable")], on_pairs, room, taken)
        dual.settle(pairs, taken[pairs])
    return taken
