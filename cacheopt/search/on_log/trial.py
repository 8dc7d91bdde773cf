"""A log, cut into the part that is learnt from and the part that is measured."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cacheopt.arrays import Floats, Ints, sum_by
from cacheopt.clock import Clock
from cacheopt.errors import InputError, UnsupportedError, require_number
from cacheopt.instance import Instance
from cacheopt.models.problem import Problem
from cacheopt.models.structure import counts_only
from cacheopt.relaxations.lagrangian.log_dual import bound_on_log
from cacheopt.simulation.caches import Caches
from cacheopt.simulation.demand.recorded import Recorded
from cacheopt.simulation.policies.replanning import Replanning
from cacheopt.simulation.running import Run


@dataclass(frozen=True)
class Measured:
    objective: float
    figures: dict[str, float]
    covered: bool  # by the bound
    stopped: str | None


def require_replayable(problem: Problem) -> None:
    """The bound on a log prices room, and counts what each request saves."""
    if not any(counts_only(problem, total) for total in ("total_gain", "total_hits")) and problem.split is None:
        raise UnsupportedError(f"a log is scored by its caching gain or its hits, not by {problem.objective!r}")
    if not (problem.on_paths and problem.integer):
        raise UnsupportedError("a log is replayed with whole copies, fixed routing and neither scenarios nor periods")
    if (cache := problem.instance.cache) is None or (problem.packing.capacity > cache).any():
        raise UnsupportedError("a log is replayed on caches of a given size, so the problem needs CacheCapacity")


class Trial:
    """All rows meet the same requests. `net` is the problem's instance with all that the log asks."""

    def __init__(self, problem: Problem, log: Recorded, train: float | None, seed: int) -> None:
        require_replayable(problem)
        self.problem, self.log, self.seed, self.trained = problem, log, seed, train is not None
        self.net: Instance = replace(log.net, cache=problem.instance.cache)
        self.first, self.start = 0, 0.0  # of the measured part
        if train is not None:
            times = self.requests[0]
            self.start = float(times[min(int(require_number("train", train, most=1) * len(times)), len(times) - 1)])
            self.first = int(np.searchsorted(times, self.start))
            if not self.first or train == 1:
                raise InputError(f"train = {train:g} leaves no requests to {'measure' if self.first else 'learn from'}")
        self.seconds = log.duration - self.start

    def with_caches(self, factor: float) -> "Trial":
        assert self.net.cache is not None
        twin, cache = copy(self), self.net.cache * factor
        twin.net, twin.problem = (
            replace(self.net, cache=cache),
            self.problem.on(replace(self.problem.instance, cache=cache)),
        )
        return twin

    @property
    def counts_hits(self) -> bool:
        return counts_only(self.problem, "total_hits")

    def new_run(self) -> Run:
        return Run(self.net, None, self.log, self.log.duration, self.seed)

    @cached_property
    def requests(self) -> tuple[Floats, Ints, Floats]:
        """(time, row, size sent) of each."""
        chunks, size = list(self.log.requests(self.new_run().arrivals())), self.net.request_size
        sent = [size[chunk.rows] if chunk.sent is None else chunk.sent for chunk in chunks]
        times, rows = (np.concatenate([chunk[at] for chunk in chunks]) for at in (0, 1))
        return times, rows, np.concatenate(sent)

    def seen(self, since: float, until: float) -> Instance:
        """The instance with the demand of this stretch of the log."""
        times, rows, sent = self.requests
        part, net = slice(*np.searchsorted(times, (since, until))), self.net
        count = np.bincount(rows[part], minlength=len(net.request_rate))
        mean = np.divide(
            sum_by(rows[part], sent[part], len(count)), count, out=net.request_size.copy(), where=count > 0
        )
        whole = np.allclose(mean, net.item_size[net.request_item], rtol=1e-12, atol=0)
        net = replace(net, request_rate=count / (until - since), request_sent=None if whole else mean)
        # A user's rule may name a request by its number.
        return net if self.problem.per_request else net.with_requests(np.flatnonzero(count))

    @property
    def to_plan(self) -> Problem:
        return self.problem.on(self.seen(0.0, self.start)) if self.trained else self.problem

    def measure(self, run: Run, caches: Caches, clock: Clock) -> Measured:
        record, engine = run.play(caches, self.start, 1, clock)
        sums, replanned = record.total(), isinstance(caches, Replanning)
        fetched, fetch_cost = (caches.fetched, caches.fetch_cost) if isinstance(caches, Replanning) else (0.0, 0.0)
        requests, hits, hit_size = sums["asked"].sum(), sums["hits"], sums["node_hit_traffic"].sum()
        with np.errstate(invalid="ignore"):
            figures = {
                "hit_ratio": hits / requests,
                "byte_hit_ratio": hit_size / sums["sent"],
                "misses": requests - hits,
            }
        figures["origin_traffic"] = (max(sums["sent"] - hit_size, 0.0) + fetched) / self.seconds
        figures["fetch_traffic"] = fetched / self.seconds
        saved = hits if self.counts_hits else sums["saving"].sum() - fetch_cost
        stopped = engine.stopped if engine.now < self.log.duration else None
        figures = {name: float(value) for name, value in figures.items()}
        return Measured(float(saved) / self.seconds, figures, caches.on_demand and not replanned, stopped)

    @property
    def count(self) -> int:
        return len(self.requests[1]) - self.first

    def most(self, hits: bool, preloaded: bool, clock: Clock) -> float:
        """The most hits, or else the most gain, in all of the measured part."""
        (_, rows, sent), paths = self.requests, self.net.paths
        saving = np.ones(len(paths)) if hits else paths.beyond(self.net.link_cost[paths.link])
        weight = np.ones(self.count) if hits else sent[self.first :]
        return bound_on_log(self.net, rows[self.first :], weight, saving, preloaded, clock)

    @property
    def saving_of_a_hit(self) -> float | None:
        """If every hit saves the same."""
        paths, sent = self.net.paths, self.requests[2]
        saving = paths.beyond(self.net.link_cost[paths.link])
        alike = len(saving) and np.ptp(saving) == np.ptp(sent) == 0 and saving[0] * sent[0] > 0
        return float(saving[0] * sent[0]) if alike else None
