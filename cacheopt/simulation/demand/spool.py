"""A log's lines on the disk, in sorted runs that are merged as they are read."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.errors import InputError
from cacheopt.io.logs.log import Log
from cacheopt.io.logs.numbering import Numbered
from cacheopt.simulation.demand.stream import CHUNK

STRIDE = 256  # one time in so many is kept in memory, to cut the merge into chunks
MOST_REPEATS = 100_000_000  # requests that repeated lines may stand for; each takes room on the disk
USUAL_REPEATS = 100  # a line, on average; a long log may go beyond MOST_REPEATS at this rate
TYPES = (np.float64, np.int32, np.float64, np.uint8, np.float64)  # of the columns of Lines


class Lines(NamedTuple):
    """The last two are 0 for most lines of most logs, and then are holes in their files."""

    time: Floats
    pair: Ints
    sent: Floats  # NaN if unknown
    kind: np.ndarray
    own_size: Floats  # of the version that was sent: NaN if unknown, and 0 if it is `sent`

    @property
    def whole(self) -> Floats:
        return np.where(self.own_size == 0, self.sent, self.own_size) if self.own_size.any() else self.sent

    def part(self, which: slice | np.ndarray) -> "Lines":
        return Lines._make(column[which] for column in self)


@dataclass
class _Run:
    first: int
    count: int
    source: int


Timing = Callable[[int, Floats], Floats]  # the simulation's times, from a file's number and its logged times


class Spool:
    """A file without times has its lines' positions in their place."""

    def __init__(self, chunks: Iterable[Numbered]) -> None:
        self.runs: list[_Run] = []
        self.lengths: Counter[int] = Counter()  # of each file
        self.has_kinds = has_own_sizes = False
        with ExitStack() as stack:
            files, latest = [stack.enter_context(tempfile.TemporaryFile()) for _ in TYPES], np.inf
            for lines in chunks:
                time, *others = self._sorted_columns(lines)
                assert time is not None
                if not self.runs or self.runs[-1].source != lines.source or time[0] < latest:
                    self.runs.append(_Run(self.lengths.total(), 0, lines.source))
                for file, column, dtype in zip(files, (time, *others), TYPES, strict=True):
                    if column is not None:
                        file.seek(self.lengths.total() * np.dtype(dtype).itemsize)
                        file.write(np.ascontiguousarray(column, dtype).data)
                self.runs[-1].count += len(time)
                self.lengths[lines.source] += len(time)
                self.has_kinds |= lines.kind is not None
                has_own_sizes |= others[-1] is not None
                latest = time[-1]
            for file, dtype in zip(files, TYPES, strict=True):
                file.truncate(self.lengths.total() * np.dtype(dtype).itemsize)
                file.flush()
            mapped = (np.asarray(np.memmap(file, dtype, "r+")) for file, dtype in zip(files, TYPES, strict=True))
            self.lines = Lines(*mapped)
        if not has_own_sizes:  # even holes cost time to read
            self.lines = self.lines._replace(own_size=np.broadcast_to(0.0, self.lengths.total()))

    def _sorted_columns(self, lines: Numbered) -> list[np.ndarray | None]:
        count, whole = len(lines.pair), lines.whole
        time = np.arange(count) + float(self.lengths[lines.source]) if lines.time is None else lines.time
        sent = np.full(count, np.nan) if lines.sent is None else lines.sent
        if whole is None and lines.sent is not None:
            whole = np.full(count, np.nan)
        elif whole is not None and (whole == sent).all():
            whole = None
        columns = [time, lines.pair, sent, lines.kind, whole]
        if (time[1:] < time[:-1]).any():
            order = np.argsort(time, kind="stable")
            return [None if column is None else column[order] for column in columns]
        return columns

    def blocks(self) -> Iterator[Lines]:
        """Views of all lines, in no order of time."""
        return (self.lines.part(slice(low, low + CHUNK)) for low in range(0, len(self.lines.time), CHUNK))

    def in_time_order(self, timing: Timing) -> Iterator[Lines]:
        """No chunk is empty. Lines of one instant keep the order of the files."""

        def read(run: _Run, low: int, high: int) -> Lines:
            lines = self.lines.part(slice(run.first + low, run.first + min(high, run.count)))
            return lines._replace(time=timing(run.source, lines.time))

        if len(self.runs) == 1:
            yield from (read(self.runs[0], low, low + CHUNK) for low in range(0, self.runs[0].count, CHUNK))
            return
        marks = [timing(run.source, self.lines.time[run.first : run.first + run.count : STRIDE]) for run in self.runs]
        cuts = np.unique(np.append(np.sort(np.concatenate(marks))[:: CHUNK // STRIDE], np.inf))
        taken, begins = [0] * len(self.runs), np.array([times[0] for times in marks])
        for _, cut in pairwise(cuts.tolist()):
            parts = []
            for k in np.flatnonzero(begins < cut).tolist():
                lines = read(self.runs[k], taken[k], STRIDE * int(np.searchsorted(marks[k], cut)))
                count = int(np.searchsorted(lines.time, cut))
                parts.append(lines.part(slice(count)))
                taken[k] += count
                if taken[k] == self.runs[k].count:
                    begins[k] = np.inf
            joined = Lines(*(np.concatenate(column) for column in zip(*parts, strict=True)))
            yield joined.part(np.argsort(joined.time, kind="stable"))


def one_by_one(log: Log) -> Iterator[Numbered]:
    """With an entry for each request that a line stands for, a chunk at a time."""
    added = 0
    for lines in log:
        if lines.repeats is None:
            yield lines
            continue
        tally = log.tallies[lines.source]
        if tally.sampled_by:
            raise InputError(
                f"{tally.source}: column {tally.sampled_by!r} says that the log is a sample, and the requests that are "
                "missing cannot be replayed. If whole items were sampled, scale the caches down alike and read it "
                "with --column sample=; else simulate the instance's rates without --log"
            )
        upto = np.cumsum(lines.repeats)
        added += int(upto[-1]) - len(upto)
        if added > max(MOST_REPEATS, USUAL_REPEATS * sum(tally.kept for tally in log.tallies)):
            raise InputError(
                f"{tally.source}: its lines stand for too many requests to replay; "
                "count each once with --column repeats="
            )
        if added:
            tally.assume("the repeats of a line are replayed at one instant; if it is a sample, see --column sample=")
        for low in range(0, int(upto[-1]), CHUNK):
            rows = np.searchsorted(upto, np.arange(low, min(low + CHUNK, upto[-1])), side="right")
            columns = (None if column is None else column[rows] for column in lines[1:])
            yield Numbered(lines.source, *columns)._replace(repeats=None)  # type: ignore[arg-type]
