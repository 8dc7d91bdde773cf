"""A recorded log as demand. One pass spools it to disk in sorted runs, which are merged as it is replayed."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any

import numpy as np
import pandas as pd

from cacheopt.arrays import Floats, sum_by
from cacheopt.errors import InputError
from cacheopt.instance import Faults, Instance, Table
from cacheopt.io.logs import Chunk, Tally, log_files, stream_log
from cacheopt.io.reading import Reading
from cacheopt.simulation.choice import Choice
from cacheopt.simulation.demand.matching import match
from cacheopt.simulation.demand.stream import CHUNK, Demand, Requests

RECORD = np.dtype([("time", "f8"), ("pair", "i4")])
STRIDE = 256  # one time in so many is kept in memory, to cut the merge into chunks


@dataclass
class _Run:
    first: int
    count: int
    source: int
    marks: Floats  # every STRIDE-th time


class Recorded(Demand):
    """`net` is the instance with a request for all that the log asks; time starts at the log's first request."""

    def __init__(
        self, net: Instance, log: Any, duration: float | None, reading: Reading, how: Mapping[str, Any]
    ) -> None:
        self.notes = []
        self.runs: list[_Run] = []
        self.lengths: dict[int, int] = defaultdict(int)
        self.pairs: dict[tuple[str, str], int] = defaultdict(count().__next__)
        self.size = np.zeros(0)
        self.earliest, self.latest, self.untimed = np.inf, -np.inf, False
        with tempfile.TemporaryFile() as spool:
            for source, chunk in self._chunks(log, reading, how):
                spool.write(self._run(source, chunk).tobytes())
            if not self.runs:
                raise InputError(["the log has no requests", *self.notes])
            spool.flush()
            self.records = np.memmap(spool, dtype=RECORD, mode="r")
        if self.untimed and self.earliest <= self.latest:
            raise InputError("some logs have times and some have none, so they cannot be replayed together")
        total = len(self.records)
        span = 0.0 if self.untimed else self.latest - self.earliest
        self.duration = duration or span or total / (float(net.request_rate.sum()) or 1.0)
        self.whole = self.untimed or self.duration >= span
        if self.untimed:
            self.notes.append(f"the log has no times, so its requests are spread evenly over {self.duration:,.10g}")
        counts = np.zeros(len(self.pairs))
        for run in self.runs:
            times, pairs = self._read(run, 0, run.count)
            np.add.at(counts, pairs[times < self.duration], 1.0)
        self.net, of_row, self.group = match(net, list(self.pairs), self.size, counts, self.notes)
        self.choice, known = Choice(of_row, self.net.request_rate), self.group >= 0
        self.mean_rates = (
            sum_by(self.group[known], counts[known], len(of_row))[of_row] * self.choice.share / self.duration
        )

    def rates(self, time: float) -> Floats:
        return self.mean_rates

    def requests(self, rng: np.random.Generator) -> Iterator[Requests]:
        marks = [self._clock(run, run.marks) for run in self.runs]
        cuts = np.unique(np.append(np.sort(np.concatenate(marks))[:: CHUNK // STRIDE], np.inf))
        taken, begins = [0] * len(self.runs), np.array([times[0] for times in marks])
        for _, cut in pairwise(cuts.tolist()):
            parts = []
            for k in np.flatnonzero(begins < cut).tolist():
                run, low = self.runs[k], taken[k]
                times, pairs = self._read(run, low, min(STRIDE * int(np.searchsorted(marks[k], cut)), run.count))
                parts.append((times[times < cut], pairs[times < cut]))
                taken[k] += len(parts[-1][0])
                if taken[k] == run.count:
                    begins[k] = np.inf
            times, pairs = (np.concatenate(column) for column in zip(*parts, strict=True))
            order = np.argsort(times, kind="stable")
            order = order[self.group[pairs[order]] >= 0]
            yield Requests(times[order], self.choice.draw(self.group[pairs[order]], rng), cut)

    def _read(self, run: _Run, low: int, high: int) -> tuple[Floats, np.ndarray]:
        records = np.asarray(self.records[run.first + low : run.first + high])
        return self._clock(run, records["time"]), records["pair"]

    def _clock(self, run: _Run, logged: Floats) -> Floats:
        """The simulation's times for logged ones, or for positions in a file without any."""
        if self.untimed:
            return (logged + 0.5) * (self.duration / self.lengths[run.source])
        return np.minimum(logged - self.earliest, np.nextafter(self.duration, 0) if self.whole else np.inf)

    def _run(self, source: int, chunk: Chunk) -> np.ndarray:
        records = np.empty(len(chunk.item), dtype=RECORD)
        names = zip(chunk.node.tolist(), chunk.item.tolist(), strict=True)
        records["pair"] = np.fromiter(map(self.pairs.__getitem__, names), np.int32, len(records))
        if len(self.size) < len(self.pairs):
            self.size = np.append(self.size, np.full(len(self.pairs), np.nan))
        np.fmax.at(self.size, records["pair"], chunk.size)
        if np.isnan(chunk.time[0]):
            records["time"], self.untimed = self.lengths[source] + np.arange(len(records)), True
        else:
            records["time"] = chunk.time
            self.earliest, self.latest = min(self.earliest, chunk.time.min()), max(self.latest, chunk.time.max())
        records = records[np.argsort(records["time"], kind="stable")]
        first = self.runs[-1].first + self.runs[-1].count if self.runs else 0
        self.runs.append(_Run(first, len(records), source, records["time"][::STRIDE].copy()))
        self.lengths[source] += len(records)
        return records

    def _chunks(self, log: Any, reading: Reading, how: Mapping[str, Any]) -> Iterator[tuple[int, Chunk]]:
        if isinstance(log, pd.DataFrame):
            if len(log):
                yield 0, _from_frame(log)
            return
        files = log_files(log)
        if len({file.path.resolve() for file in files}) < len(files):
            raise InputError("a log is given twice; its requests would count twice")
        for source, file in enumerate(files):
            tally = Tally(str(file.path))
            for chunk in stream_log(file, tally, reading=reading, **how):
                yield source, chunk
            self.notes += tally.notes()


def _from_frame(frame: pd.DataFrame) -> Chunk:
    if "time" in frame and frame["time"].dtype.kind == "M":
        frame = frame.assign(time=(frame["time"] - frame["time"].min()).dt.total_seconds())
    table, faults = Table.of(frame, "log"), Faults()
    table.require(("item",), faults)
    faults.raise_any()
    chunk = Chunk(
        table.numbers("time", faults, default=None if "time" in table else np.nan, signed=True),
        table.text("node"),
        table.names("item", faults),
        table.numbers("size", faults, default=np.nan),
    )
    faults.raise_any()
    return chunk
