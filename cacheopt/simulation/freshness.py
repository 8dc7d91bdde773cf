"""Which copies may answer a request.

Every request has a stamp: its time, made distinct. A copy bears the stamp of the request that fetched it from the
server, also if it came by way of another cache, as HTTP's Age has it. It answers a request only if that stamp is at
least the request's `oldest`. That one number stands for expiry, purges, new versions and what may not be stored.
"""

from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.instance import Instance, Placement

NEVER = np.inf  # the `oldest` of a request that no cache answers, and whose response none stores


class Dates(NamedTuple):
    """Of some requests."""

    stamp: Floats
    oldest: Floats
    life: Floats  # the item's lifetime, after which a copy's room is free again
    fill: Floats  # the size that a cache has to fetch, if it is to store the item
    changed: Bools  # it is the first request since a purge or a new version

    def part(self, which: slice | np.ndarray) -> "Dates":
        return Dates._make(column[which] for column in self)


class Dated(NamedTuple):
    """What a kernel needs of that. Given None in its place, a kernel is compiled without any of this."""

    stamp: Floats
    oldest: Floats
    life: Floats
    filled: Ints  # for the kernel to set: the first hop that has stored the response, or else the number of hops
    fetched: Floats  # the stamp of each pair's copy
    pinned: Bools  # the pairs that are held whatever the policy does


class Ages:
    """The stamps of all copies. One that is there at the start is fresh from then."""

    def __init__(self, net: Instance, pinned: Placement | None) -> None:
        self.net, self.fetched = net, np.zeros(len(net.pairs))
        self.pinned = np.zeros(len(net.pairs), dtype=bool) if pinned is None else pinned.on_pairs(net) > 0

    def meeting(self, rows: Ints, dates: Dates | None) -> Dated | None:
        if dates is None:
            return None
        filled = self.net.paths.length[rows].astype(np.int64)
        return Dated(dates.stamp, dates.oldest, dates.life, filled, self.fetched, self.pinned)
