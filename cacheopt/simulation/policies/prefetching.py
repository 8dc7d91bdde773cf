"""A plan is loaded into caches that run a policy, as a client would do it: by requesting each copy at its node."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cacheopt.arrays import Floats, Ints, ranges, sum_by
from cacheopt.instance import Placement
from cacheopt.instance.freshness import lifetimes
from cacheopt.simulation.caches import Caches, Setting, Wrapping
from cacheopt.simulation.demand.dating import MARGIN
from cacheopt.simulation.demand.matching import with_further_requests
from cacheopt.simulation.freshness import Dates


class Prefetching(Wrapping):
    """At the time `start`. `oldest` is the stamp of the oldest copy of each item that is still good then.

    What a node fetches passes the caches above it and displaces their contents, so those are loaded later.
    At each node the least `wanted` items go first.
    """

    def __init__(
        self,
        setting: Setting,
        plan: Placement,
        start: float,
        wanted: Floats,
        oldest: Floats,
        policy: Callable[[Setting], Caches],
    ) -> None:
        loading = with_further_requests(setting.net, plan.node, plan.item)
        super().__init__(setting, policy(replace(setting, net=loading)))
        rows = np.arange(len(setting.net.request_rate), len(loading.request_rate), dtype=np.int64)
        self.rows = rows[np.lexsort((wanted[plan.item], -loading.paths.length[rows]))]
        self.items = loading.request_item[self.rows]
        self.due, self.oldest, self.is_dated = start, oldest, setting.is_dated

    def update(self) -> None:
        times, size = np.full(len(self.rows), self.due), self.net.item_size[self.items]
        served = self.inner.serve(times, self.rows, self._dates(times, self.items) if self.is_dated else None)
        crossed = served.links[ranges(served.first, served.crossed)]
        cost = sum_by(np.repeat(np.arange(len(size)), served.crossed), self.net.link_cost[crossed], len(size))
        self.fetched, self.fetch_cost = float(size[~served.hit].sum()), float(size @ cost)
        self.due = np.inf

    def _dates(self, times: Floats, items: Ints) -> Dates:
        life = np.nan_to_num(lifetimes(self.net)[items], nan=np.inf, posinf=np.inf) - MARGIN
        oldest = np.maximum(self.oldest[items], times - life)
        return Dates(times, oldest, life, self.net.item_size[items], np.zeros(len(items), dtype=bool))
