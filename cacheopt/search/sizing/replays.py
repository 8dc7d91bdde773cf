"""A policy on one stretch of a log, at any sizes of the caches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.clock import Clock
from cacheopt.errors import UnsupportedError
from cacheopt.relaxations.lagrangian.log_dual import Asked
from cacheopt.search.on_log.trial import Trial
from cacheopt.search.sizing.allowed import Allowed, Counted
from cacheopt.search.sizing.stack_distances import reuses
from cacheopt.simulation import assemble
from cacheopt.simulation.caches import Served
from cacheopt.simulation.catalog import Plan
from cacheopt.simulation.demand.stream import CHUNK, Requests

WORK_PER_REPLAY = 1e-3
WORK_PER_HOP = 1e-7  # of a replay
WORK_PER_DISTANCE = 2e-7


@dataclass(frozen=True, eq=False)
class Played:
    sizes: Floats
    objective: float  # what the hits save in a second, less what the caches cost
    by_row: Floats  # the first of those

    @property
    def saved(self) -> float:
        return float(self.by_row.sum())


class Replays:
    """Requests from `since` to `until` count. Earlier ones warm the caches. A replay always runs to its end."""

    def __init__(
        self, trial: Trial, plan: Plan, counted: Counted, allowed: Allowed, since: float, until: float
    ) -> None:
        self.trial, self.plan, self.allowed, self.net = trial, plan, allowed, trial.net
        self.requests = trial.requests.part(slice(int(np.searchsorted(trial.requests.times, until))))
        self.first = int(np.searchsorted(self.requests.times, since))
        self.by_size = counted.name != "hits"
        stands_for = 1.0 if self.by_size else trial.log.weight  # a sample's sizes are magnified already
        self.per_second = stands_for * counted.weight / (until - since)
        paths = self.net.paths
        self.hop_saving = (
            paths.beyond(self.net.link_cost[paths.link]) if counted.name == "gain" else np.ones(len(paths))
        )

    @cached_property
    def asked(self) -> Asked:
        rows, dates = self.requests.rows, self.requests.dates
        weight = self.per_second * (self.trial.sent[: len(rows)] if self.by_size else np.ones(len(rows)))
        weight[: self.first] = 0.0
        return Asked(rows, weight, *((np.zeros(0), np.zeros(0)) if dates is None else (dates.stamp, dates.oldest)))

    @cached_property
    def asked_of_row(self) -> Ints:
        return np.bincount(self.requests.rows, minlength=len(self.net.request_rate))

    @cached_property
    def hops(self) -> int:
        return int(self.net.paths.length @ self.asked_of_row)

    @property
    def is_lru(self) -> bool:
        """Stack distances are its own."""
        return isinstance(self.plan.given, str) and self.plan.name == "lru" and not self.plan.options

    @property
    def work_of_one(self) -> float:
        return WORK_PER_REPLAY + WORK_PER_HOP * self.hops

    def reuses(self, sizes: Floats, largest: Floats, clock: Clock) -> np.ndarray:
        clock.spend(WORK_PER_DISTANCE * self.hops)
        return reuses(self.net, self.asked, self.hop_saving, sizes, largest)

    def play(self, sizes: Floats, clock: Clock) -> Played:
        caches = assemble.build_caches(self.plan, self.trial.new_run().setting, None, sizes)
        if caches.due < np.inf:
            raise UnsupportedError(f"{self.plan.name} plans its contents period by period; sizes for that are solved")
        by_row = np.zeros(len(self.net.request_rate))
        for low in range(0, len(self.requests.rows), CHUNK):
            chunk = self.requests.part(slice(low, low + CHUNK))
            savings = self._savings(chunk, caches.serve(chunk.times, chunk.rows, chunk.dates))
            counts = slice(max(self.first - low, 0), None)
            np.add.at(by_row, chunk.rows[counts], self.per_second * savings[counts])
        clock.spend(self.work_of_one)
        return Played(sizes, float(by_row.sum() - self.allowed.costs(sizes).sum()), by_row)

    def _savings(self, chunk: Requests, served: Served) -> Floats:
        """Of each request. One that fills a cache with more than it has asked for may save less than nothing."""
        if not len(self.hop_saving):
            return np.zeros(len(chunk.rows))
        start = self.net.paths.start[chunk.rows]
        from_there = np.where(served.hit, self.hop_saving.take(start + served.crossed, mode="clip"), 0.0)
        if not self.by_size:
            return from_there
        assert chunk.sent is not None
        savings = chunk.sent * from_there
        if served.filled is not None and chunk.dates is not None:
            fills = np.flatnonzero(served.filled < served.crossed)
            extra = np.maximum(chunk.dates.fill[fills] - chunk.sent[fills], 0.0)
            savings[fills] -= extra * (self.hop_saving[(start + served.filled)[fills]] - from_there[fills])
        return savings
