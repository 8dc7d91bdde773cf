"""Lazy greedy (Minoux): add the copy with the largest gain for its size, until none fits or gains."""

import math
from contextlib import suppress

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.clock import Clock, OutOfTime
from cacheopt.heuristics.primal import moves
from cacheopt.heuristics.primal.moves import REVALUED, Heap, Penalty, Stock
from cacheopt.heuristics.primal.walk import BATCH, WORK_PER_VISIT, Walk
from cacheopt.program.program import Role

STEPS = 20_000  # between two looks at the clock
VISITS_BETWEEN_LOOKS = 5_000_000  # of requests, while the first gains are found
HEAP_LEVELS = 15  # what a step costs beside its requests, in visits of one
PURGED_EVERY = 0.2  # of the heap's size, in steps: then the copies that no longer fit are dropped all at once


def lazy_greedy(walk: Walk, clock: Clock, penalty: Penalty | None = None) -> Bools:
    """From where the walk stands. No copy is taken that would push a hard row on the columns past its limit.

    Gains only fall as copies are added, so a copy is valued again only when its old gain leads. With a `penalty`,
    which a program of choices needs, a gain includes the change in that, and the program has no curves.
    """
    with suppress(OutOfTime), clock.watching():
        _add_copies(walk, clock, penalty)
    return walk.x


def _add_copies(walk: Walk, clock: Clock, penalty: Penalty | None) -> None:
    program, columns = walk.program, walk.program.columns
    activity = program.base + program.on_columns @ walk.x
    room = np.where(program.hard, program.limit + 2 * program.slack - activity, np.inf)
    stock = Stock(room, columns.size, penalty is not None)
    walk.penalty = walk.penalty if penalty is None else penalty
    copies = columns.of(Role.COPY)
    candidates = np.flatnonzero(columns.free[copies] & ~walk.x[copies])
    density = np.zeros(len(candidates))
    batch = min(10 * BATCH, int(VISITS_BETWEEN_LOOKS / walk.visits) + 1)
    for low in range(0, len(candidates), batch):
        clock.check()
        density[low : low + batch] = _densities(walk, candidates[low : low + batch], stock, clock)
    counts = np.array([len(candidates), 0])
    heap = Heap(density, candidates, np.zeros(len(columns), dtype=np.int32), counts)
    until_purge = 0.0
    while counts[0] and not clock.expired:
        if until_purge <= 0:
            _purge(heap, walk, stock)
            until_purge = max(PURGED_EVERY * counts[0], STEPS)
        cost = walk.visits + HEAP_LEVELS
        expected = REVALUED if program.curves else min(STEPS, 2 * counts[0])
        state = walk.graph, walk.penalty, walk.plan, walk.journal
        steps = moves.take_best(
            math.sqrt(cost * (walk.greedy_visits + HEAP_LEVELS)) * expected, STEPS, heap, stock, *state, walk.cells
        )
        until_purge -= steps
        clock.spend(WORK_PER_VISIT * cost * steps)
        if program.curves:
            stale = np.flatnonzero(heap.valued_at[candidates[: min(REVALUED, counts[0])]] != counts[1])
            density[stale] = _densities(walk, candidates[stale], stock, clock)
            heap.valued_at[candidates[stale]] = counts[1]
            moves.sift(REVALUED * HEAP_LEVELS, heap, REVALUED)


def _densities(walk: Walk, copies: Ints, stock: Stock, clock: Clock) -> Floats:
    if not stock.has_penalty:
        return np.nan_to_num(walk.gains(copies, clock) / stock.size[copies])
    gains, visits = np.empty(len(copies)), 4 * walk.visits * len(copies)
    moves.trial_gains(visits, copies, walk.graph, walk.penalty, walk.plan, walk.journal, gains)
    clock.spend(WORK_PER_VISIT * visits)
    return gains / stock.size[copies]


def _purge(heap: Heap, walk: Walk, stock: Stock) -> None:
    count = int(heap.counts[0])
    useful = np.empty(count, dtype=bool)
    moves.mark_what_fits(2 * count, heap.column[:count], walk.graph.on_columns, stock.room, useful)
    kept = np.flatnonzero(useful & (heap.density[:count] > 0))
    heap.density[: len(kept)], heap.column[: len(kept)] = heap.density[kept], heap.column[kept]
    heap.counts[0] = len(kept)
    moves.sift(2 * len(kept), heap, len(kept) // 2)
