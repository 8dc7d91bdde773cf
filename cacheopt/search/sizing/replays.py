"""A policy on one stretch of a log, at any sizes of the caches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cacheopt.arrays import Floats, Ints, sum_by
from cacheopt.clock import Clock, OutOfTime
from cacheopt.search.on_log.trial import Trial
from cacheopt.search.sizing.allowed import Allowed, Counted
from cacheopt.simulation import assemble
from cacheopt.simulation.caches import Caches, Served, Setting, Wrapping
from cacheopt.simulation.catalog import Plan
from cacheopt.simulation.running import Run
from cacheopt.simulation.stack_distances import Asked, reuses

WORK_PER_REPLAY = 2e-3
WORK_PER_HOP = 6e-8  # of a replay
WORK_PER_DISTANCE = 1.5e-7


@dataclass(frozen=True, eq=False)
class Played:
    sizes: Floats
    objective: float  # what the hits save in a second, less what the caches cost
    by_row: Floats  # the first of those

    @property
    def saved(self) -> float:
        return float(self.by_row.sum())


class Replays:
    """Requests from `since` to `until` count. Earlier ones warm the caches."""

    def __init__(
        self, trial: Trial, plan: Plan, counted: Counted, allowed: Allowed, since: float, until: float
    ) -> None:
        self.trial, self.plan, self.allowed, self.net = trial, plan, allowed, trial.net
        self.since, self.until, self.counted = since, until, counted.name
        self.per_second = counted.weight / (until - since)
        self._played: dict[bytes, Played] = {}

    @cached_property
    def asked(self) -> Asked:
        times, rows, sent = self.trial.requests
        paths, part = self.net.paths, slice(int(np.searchsorted(times, self.until)))
        weight = np.ones(len(rows[part])) if self.counted == "hits" else sent[part]
        hop_saving = paths.beyond(self.net.link_cost[paths.link]) if self.counted == "gain" else np.ones(len(paths))
        return Asked(rows[part], np.where(times[part] >= self.since, self.per_second * weight, 0.0), hop_saving)

    @cached_property
    def asked_of_row(self) -> Ints:
        return np.bincount(self.asked.rows, minlength=len(self.net.request_rate))

    @cached_property
    def hops(self) -> int:
        return int(self.net.paths.length[self.asked.rows].sum())

    @property
    def work_of_one(self) -> float:
        return WORK_PER_REPLAY + WORK_PER_HOP * self.hops

    def reuses(self, sizes: Floats, largest: Floats, clock: Clock) -> np.ndarray:
        clock.spend(WORK_PER_DISTANCE * self.hops)
        return reuses(self.net, self.asked, sizes, largest)

    def play(self, sizes: Floats, clock: Clock) -> Played:
        if (key := sizes.tobytes()) not in self._played:
            self._played[key] = self._play(sizes, clock)
        return self._played[key]

    def _play(self, sizes: Floats, clock: Clock) -> Played:
        run = Run(replace(self.net, cache=sizes), None, self.trial.log, self.until, self.trial.seed)
        caches = _Counting(run.setting, assemble.build_caches(self.plan, run.setting, None), self.asked)
        _, engine = run.play(caches, self.since, 1, Clock(clock.remaining, parent=clock))
        clock.spend(self.work_of_one)
        if engine.now < self.until:
            raise OutOfTime
        return Played(sizes, float(caches.by_row.sum() - self.allowed.costs(sizes).sum()), caches.by_row)


class _Counting(Wrapping):
    def __init__(self, setting: Setting, inner: Caches, asked: Asked) -> None:
        super().__init__(setting, inner)
        self.asked, self.count, self.by_row = asked, 0, np.zeros(len(self.net.request_rate))

    def serve(self, times: Floats, rows: Ints) -> Served:
        served = self.inner.serve(times, rows)
        hit = served.hit
        weight = self.asked.weight[self.count : self.count + len(rows)][hit]
        np.add.at(self.by_row, rows[hit], weight * self.asked.hop_saving[(served.first + served.crossed)[hit]])
        self.count += len(rows)
        return served
