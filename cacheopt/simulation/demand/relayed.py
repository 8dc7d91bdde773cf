"""Mark the lines of a tier's log that are the misses of the caches below it."""

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.io.logs import kinds
from cacheopt.io.tiers import Relays
from cacheopt.simulation.demand.spool import Spool


def mark_relayed(spool: Spool, row_of_pair: Ints, requests: Floats, relays: Relays) -> None:
    """`requests` has the lines of each row. A pair that is left out has the row −1."""
    spool.has_kinds = True
    all_of_them = np.append((relays.amount > 0) & (relays.amount >= requests), False)
    some = np.append((relays.amount > 0) & (relays.amount < requests), False)
    if some.any():
        _mark_nearest(spool, row_of_pair, some, relays)
    for lines in spool.blocks():
        lines.kind[all_of_them[row_of_pair[lines.pair]] & kinds.is_demand(lines.kind)] |= kinds.RELAYED


def _mark_nearest(spool: Spool, row_of_pair: Ints, mixed: Bools, relays: Relays) -> None:
    """Where a node has clients for an item too, the lines that are nearest in time to a miss below are relayed."""
    lines, above = spool.lines, np.append(relays.above, -1)[row_of_pair]
    is_demand = kinds.is_demand(lines.kind)
    own = np.flatnonzero(mixed[row_of_pair][lines.pair] & is_demand)
    below = np.flatnonzero(mixed[above][lines.pair] & is_demand & (lines.kind != kinds.HIT))
    row, earliest = row_of_pair[lines.pair[own]], lines.time.min()
    stretch = 3 * (lines.time.max() - earliest) + 1  # rows lie this far apart on one line of time
    misses = np.sort(above[lines.pair[below]] * stretch + (lines.time[below] - earliest))
    at = row * stretch + (lines.time[own] - earliest)
    later = np.searchsorted(misses, at)
    distance = np.minimum(np.abs(misses[later.clip(max=len(misses) - 1)] - at), np.abs(misses[later - 1] - at))
    order = np.lexsort((distance, row))
    rank = np.arange(len(order)) - np.searchsorted(row[order], row[order])
    lines.kind[own[order][rank < relays.amount[row[order]]]] |= kinds.RELAYED
