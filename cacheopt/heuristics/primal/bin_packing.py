"""Where the caches hold nearly all that is wanted, what is left to win is the room that greedy wastes."""

import numpy as np

from cacheopt.arrays import Bools, split_by
from cacheopt.clock import Clock
from cacheopt.heuristics.primal.greedy import lazy_greedy
from cacheopt.heuristics.primal.walk import Walk
from cacheopt.program.program import Program, Role
from cacheopt.program.structure import Rooms

NEARLY_ALL = 0.99  # of what holding everything would save; and of an item's best gain, for a copy to be as good
KNAPSACK_STEPS = 20_000


def is_bin_packing(program: Program, x: Bools) -> bool:
    """Given the greedy plan."""
    columns = program.columns
    if program.curves or columns.cost.any() or (columns.size == columns.size[:1]).all():
        return False
    before, now = (program.evaluate(plan).cost - program.constant for plan in (columns.pinned, x))
    return 0 < now < (1 - NEARLY_ALL) * before


def minimum_bin_slack(program: Program, rooms: Rooms, clock: Clock) -> Bools:
    """Gupta and Ho: one cache after another is filled as exactly as it can be, with the largest items that are left."""
    from cacheopt.relaxations.lagrangian.knapsacks import pack  # it loads Numba

    columns = program.columns
    walk = Walk(program, program.completed(columns.pinned))
    copies = np.flatnonzero(columns.free & (columns.role == Role.COPY))
    gain, best = walk.gains(copies, clock), np.zeros(columns.item.max() + 1)
    np.maximum.at(best, columns.item[copies], gain)
    copies = copies[(gain > 0) & (gain >= NEARLY_ALL * best[columns.item[copies]])]
    copies = copies[np.argsort(-columns.size[copies], kind="stable")]
    is_placed = np.zeros(len(best), dtype=bool)
    for cache, some in enumerate(split_by(columns.cache[copies], len(rooms.capacity))):
        here = copies[some][~is_placed[columns.item[copies[some]]]]
        if len(here) and not clock.expired:
            size, room = columns.size[here], rooms.capacity[cache : cache + 1]
            taken = here[pack(np.zeros(len(here), dtype=np.int64), size, size, room, KNAPSACK_STEPS, clock).taken]
            walk.flip(taken)
            is_placed[columns.item[taken]] = True
    return lazy_greedy(walk, clock)
