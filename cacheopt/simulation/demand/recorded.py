"""A recorded log as demand. One pass spools it to disk in sorted runs, which are merged as it is replayed."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from cacheopt.arrays import Floats, Ints, sum_by
from cacheopt.errors import InputError
from cacheopt.instance import Instance
from cacheopt.io.logs import LogOptions
from cacheopt.io.logs.account import Account
from cacheopt.io.logs.log import Log
from cacheopt.io.logs.numbering import Numbered
from cacheopt.simulation.choice import Choice
from cacheopt.simulation.demand.matching import match
from cacheopt.simulation.demand.stream import CHUNK, Demand, Requests

STRIDE = 256  # one time in so many is kept in memory, to cut the merge into chunks
MOST_REPEATS = 100_000_000  # requests that repeated lines may stand for; each takes room on the disk
USUAL_REPEATS = 100  # a line, on average; a long log may go beyond MOST_REPEATS at this rate
COLUMNS = (np.float64, np.int32, np.float64)  # time, pair, sent
Records = tuple[Floats, Ints, Floats]


@dataclass
class _Run:
    first: int
    count: int
    source: int


class Recorded(Demand):
    """`net` is the instance with a request for all that the log asks; time starts at the log's first request."""

    def __init__(self, net: Instance, logs: Any, duration: float | None, options: LogOptions) -> None:
        log = Log(logs, options)
        self.runs: list[_Run] = []
        self.lengths: Counter[int] = Counter()
        self._spool(log)
        logged = log.catalogue.listing().by_object()
        account = Account(log.tallies, logged, options)
        if account.untimed and account.timed:
            raise InputError("some logs have times and some have none, so they cannot be replayed together")
        self.notes, self.untimed, self.earliest = (
            account.notes(own_rates=False),
            account.untimed,
            account.spans.whole.first,
        )
        self.count, span = account.requests, account.spans.seconds
        self.duration = duration or span or self.count / (float(net.request_rate.sum()) or 1.0)
        self.whole = self.untimed or self.duration >= span
        if self.untimed:
            self.notes.append(f"the log has no times, so its requests are spread evenly over {self.duration:,.10g}")
        counts = np.zeros(len(logged.node))
        for times, pairs, _ in self._in_time_order() if not self.whole else [(None, self.columns[1], None)]:
            np.add.at(counts, pairs if times is None else pairs[times < self.duration], 1.0)
        self.net, of_row, self.group, self.sized = match(net, logged, counts, self.notes)
        known = self.group >= 0
        self.complete = bool(known.all())
        asked, self.choice = sum_by(self.group[known], counts[known], len(of_row))[of_row], None
        if len(of_row) > of_row.max() + 1:  # some rows share their node and item
            self.choice = Choice(of_row, self.net.request_rate)
        self.mean_rates = asked * (1.0 if self.choice is None else self.choice.share) / self.duration
        self.item_size = self.net.item_size[self.net.request_item]
        self.sized &= not np.isnan(logged.size).all()

    def _spool(self, log: Log) -> None:
        with ExitStack() as stack:
            files, latest = [stack.enter_context(tempfile.TemporaryFile()) for _ in COLUMNS], np.inf
            for source, pair, logged, sent, _ in _one_by_one(log):
                time = np.arange(len(pair)) + float(self.lengths[source]) if logged is None else logged
                columns: list[np.ndarray] = [time, pair, np.full(len(pair), np.nan) if sent is None else sent]
                if (time[1:] < time[:-1]).any():
                    order = np.argsort(time, kind="stable")
                    columns = [column[order] for column in columns]
                if not self.runs or self.runs[-1].source != source or columns[0][0] < latest:
                    self.runs.append(_Run(self.lengths.total(), 0, source))
                self.runs[-1].count += len(pair)
                self.lengths[source] += len(pair)
                latest = columns[0][-1]
                for file, column, kind in zip(files, columns, COLUMNS, strict=True):
                    file.write(np.ascontiguousarray(column, kind).data)
            for file in files:
                file.flush()
            self.columns = [np.asarray(np.memmap(file, kind, "r")) for file, kind in zip(files, COLUMNS, strict=True)]

    def rates(self, time: float) -> Floats:
        return self.mean_rates

    def requests(self, rng: np.random.Generator) -> Iterator[Requests]:
        waiting = None
        for times, pairs, sent in self._in_time_order():
            if waiting is not None:
                yield waiting._replace(through=times[0])
            rows = self.group[pairs]
            if not self.complete:
                times, rows, sent = times[rows >= 0], rows[rows >= 0], sent[rows >= 0]
            rows = rows if self.choice is None else self.choice.draw(rows, rng)
            if self.sized and (unknown := np.isnan(sent)).any():
                sent = np.where(unknown, self.item_size[rows], sent)
            waiting = Requests(times, rows, np.inf, sent if self.sized else None)
        yield from [waiting] if waiting else ()

    def _in_time_order(self) -> Iterator[Records]:
        """No chunk is empty. Requests of one instant keep the order of the files."""
        if len(self.runs) == 1:
            yield from (self._read(self.runs[0], low, low + CHUNK) for low in range(0, self.runs[0].count, CHUNK))
            return
        marks = [self._clock(run, self.columns[0][run.first : run.first + run.count : STRIDE]) for run in self.runs]
        cuts = np.unique(np.append(np.sort(np.concatenate(marks))[:: CHUNK // STRIDE], np.inf))
        taken, begins = [0] * len(self.runs), np.array([times[0] for times in marks])
        for _, cut in pairwise(cuts.tolist()):
            parts = []
            for k in np.flatnonzero(begins < cut).tolist():
                records = self._read(self.runs[k], taken[k], STRIDE * int(np.searchsorted(marks[k], cut)))
                count = int(np.searchsorted(records[0], cut))
                parts.append([column[:count] for column in records])
                taken[k] += count
                if taken[k] == self.runs[k].count:
                    begins[k] = np.inf
            times, pairs, sent = (np.concatenate(column) for column in zip(*parts, strict=True))
            order = np.argsort(times, kind="stable")
            yield times[order], pairs[order], sent[order]

    def _read(self, run: _Run, low: int, high: int) -> Records:
        times, pairs, sent = (column[run.first + low : run.first + min(high, run.count)] for column in self.columns)
        return self._clock(run, times), pairs, sent

    def _clock(self, run: _Run, logged: Floats) -> Floats:
        """The simulation's times for logged ones, or for positions in a file without any."""
        if self.untimed:
            return (logged + 0.5) * (self.duration / self.lengths[run.source])
        # A stray time is moved to the nearer end of the log.
        return np.clip(logged - self.earliest, 0.0, np.nextafter(self.duration, 0) if self.whole else np.inf)


def _one_by_one(log: Log) -> Iterator[Numbered]:
    """With an entry for each request that a line stands for, a chunk at a time."""
    added = 0
    for lines in log:
        if lines.repeats is None:
            yield lines
            continue
        upto = np.cumsum(lines.repeats)
        added += int(upto[-1]) - len(upto)
        if added > max(MOST_REPEATS, USUAL_REPEATS * sum(tally.kept for tally in log.tallies)):
            raise InputError(
                f"{log.tallies[lines.source].source}: its lines stand for too many requests to replay; "
                "count each once with --column repeats="
            )
        for low in range(0, int(upto[-1]), CHUNK):
            rows = np.searchsorted(upto, np.arange(low, min(low + CHUNK, upto[-1])), side="right")
            time, sent = (None if values is None else values[rows] for values in (lines.time, lines.sent))
            yield Numbered(lines.source, lines.pair[rows], time, sent, None)
