"""Diving: round the weightiest pairs first, and let the relaxation make up for it with the lighter ones."""

import numpy as np

from cacheopt.arrays import Bools, Floats
from cacheopt.clock import Clock
from cacheopt.heuristics.repair import penalty_kernels as kernels
from cacheopt.relaxations.lagrangian.request_dual import RequestDual

SETTLING, PASSES = 30, 8  # before the first rounding, and after each
PATIENCE = 4  # times as many, while the rows on hops are broken by more than this share of a pair's weight:
OVERSHOOT = 0.1
LAST_MARGIN = 0.05  # of the first
THRESHOLDS = (0.5, 0.2, 0.02)  # if they stay broken, more of the same pairs are rounded up


def dive(dual: RequestDual, weight: Floats, margin: Floats, rounds: int, clock: Clock) -> Bools:
    """Each round settles about the same share of the weight that is left.

    The rows are aimed at from a `margin` inside. It shrinks with that weight, as the errors of rounding do.
    """
    order = np.argsort(-weight, kind="stable")
    left = 1 - np.cumsum(weight[order]) / (weight.sum() or 1.0)
    ends = np.unique(np.searchsorted(-left, -np.geomspace(1, 1e-3, rounds)[1:]) + 1)
    lp, taken, excused = dual.program, np.zeros(len(order), dtype=bool), 0.0
    on_pairs = kernels.columns(lp.on_pairs)
    room = np.where(lp.hard & ~lp.covering, lp.limit + lp.slack - lp.base, np.inf)
    dual.aim = lp.limit - margin
    _converge(dual, SETTLING, OVERSHOOT * weight.mean() if len(weight) else 0.0, clock)
    for number, pairs in enumerate(filter(len, np.split(order, ends)), 1):
        dual.aim = lp.limit - margin * LAST_MARGIN ** min(number / rounds, 1.0)
        allowed = OVERSHOOT * weight[pairs].mean() + excused
        trials: list[tuple[float, RequestDual, Bools, Floats]] = []
        for threshold in THRESHOLDS:
            likely = pairs[dual.x[pairs] > threshold]
            trial, held, rest = dual.fork(), taken.copy(), room.copy()
            kernels.take_what_fits(likely[np.argsort(-dual.x[likely], kind="stable")], on_pairs, rest, held)
            if trials and np.array_equal(held, trials[-1][2]):
                continue
            trial.settle(pairs, held[pairs])
            _converge(trial, PASSES, allowed, clock)
            trials.append((trial.overshoot, trial, held, rest))
            if trial.overshoot <= allowed or clock.expired:
                break
        overshoot, dual, taken, room = min(trials, key=lambda found: found[0])
        excused = 2 * overshoot * (overshoot > allowed or excused > 0)
    return taken


def _converge(dual: RequestDual, least: int, allowed: float, clock: Clock) -> None:
    for done in range(PATIENCE * least):
        if clock.expired or (done >= least and dual.overshoot <= allowed):
            return
        dual.step()
