"""One run: caches against a stream of requests, measured window by window."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from cacheopt.arrays import Ints
from cacheopt.clock import Clock
from cacheopt.instance import Instance
from cacheopt.models.problem import Problem
from cacheopt.simulation import assemble
from cacheopt.simulation.caches import Caches, Setting
from cacheopt.simulation.demand.stream import Demand
from cacheopt.simulation.engine import Engine
from cacheopt.simulation.estimates import Estimator
from cacheopt.simulation.meter import Meter
from cacheopt.simulation.record import Record

MANY_ROWS = 50_000  # beyond which a log is not measured row by row in every window


@dataclass
class Run:
    """With one seed, every policy meets the same requests."""

    net: Instance
    problem: Problem | None
    demand: Demand
    duration: float
    seed: int

    def __post_init__(self) -> None:
        own, shared = np.random.default_rng(self.seed).spawn(2)
        self.generators = shared.spawn(3)
        self._arrivals = deepcopy(self.generators[0])
        self.setting = Setting(self.net, self.problem, self.duration, own, self._future, is_dated=self.demand.is_dated)

    def arrivals(self) -> np.random.Generator:
        return deepcopy(self._arrivals)

    def _future(self) -> Ints:
        chunks = (chunk.rows[chunk.times < self.duration] for chunk in self.demand.requests(self.arrivals()))
        return np.concatenate([np.zeros(0, dtype=np.int32), *(rows.astype(np.int32) for rows in chunks)])

    def play(
        self,
        caches: Caches,
        warm_up: float,
        samples: int,
        clock: Clock,
        queues: bool | None = False,
        progress: Callable[[float], None] | None = None,
    ) -> tuple[Record, Engine]:
        edges = assemble.window_edges(self.duration, warm_up, samples, self.demand.tick)
        rows, samples = len(self.net.request_rate), len(edges) - 1 - edges.index(warm_up)
        if self.demand.is_dated and not caches.reads_dates:
            caches.notes.append(
                "with free routing or substitutes, it is replayed as if no copy expired and none was purged"
            )
        by_row = self.problem is not None or self.demand.count is None or rows <= MANY_ROWS
        estimator = None
        if self.demand.sample is not None:
            by_row, estimator = False, Estimator(self.net, self.demand.sample, self.demand.rates(0.0))
        meter = Meter(self.net, self.problem, assemble.build_queues(self.setting, queues), by_row, estimator)
        # Reading the state costs about as much as serving a few requests of every row.
        stride = 1 if by_row else int(np.ceil(5 * rows * len(edges) / (self.demand.count or 1)))
        record, report = (
            Record(meter, warm_up, samples, self.duration, self.demand.overhang),
            progress or (lambda _: None),
        )
        fractional = self.problem is not None and self.problem.probabilistic
        engine = Engine(
            caches, self.demand, meter, fractional, clock, self.generators, lambda now: report(now / edges[-1])
        )
        for end, sums in engine.windows(edges, stride):
            record.add(end, sums)
        return record, engine
