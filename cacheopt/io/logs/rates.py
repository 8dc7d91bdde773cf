"""Count a log's requests by node and item, in memory that grows with the distinct pairs only."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import count

import numpy as np
import pandas as pd

from cacheopt.arrays import Ints, pair_key
from cacheopt.errors import InputError, require_number
from cacheopt.io.logs.chunk import Chunk, Tally
from cacheopt.io.logs.files import Logs, log_files
from cacheopt.io.logs.stream import stream_log
from cacheopt.io.reading import Reading
from cacheopt.io.units import BYTES

ITEMS = 2**40  # more than any log has, so that a pair is one integer
MERGE_AT = 200_000  # requests that wait before they are added to the counts


def read_log(
    logs: Logs,
    *,
    format: str = "auto",
    duration: float | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """The demand in request logs: item, node, rate and, if logged, size; most requested first.

    `logs` is a file, a folder, several of them, or {node: files}. A rate is requests a second over
    `duration` or else the time that the logs span; without either it is the count. An item's size
    is the largest logged. `frame.attrs["notes"]` says what was assumed and which lines were unreadable.
    """
    reading = Reading.of(encoding, decimal, delimiter, columns)
    if duration is not None:
        require_number("duration", duration, least=1e-9)
    files = log_files(logs)
    resolved = [file.path.resolve() for file in files]
    if repeated := [file for at, file in enumerate(files) if resolved[at] in resolved[:at]]:
        raise InputError(f"{repeated[0].path} is given twice; its requests would count twice")
    counts, tallies = _Counts(), [Tally(str(file.path)) for file in files]
    for file, tally in zip(files, tallies, strict=True):
        for chunk in stream_log(file, tally, format=format, time_format=time_format, reading=reading):
            counts.add(chunk)
    notes = [note for tally in tallies for note in tally.notes()]
    if not counts.items:
        raise InputError([f"{', '.join(tally.source for tally in tallies[:3])}: no requests", *notes])
    notes += [f"{tally.source}: no requests" for tally in tallies if not tally.requests]
    total = sum(tally.requests for tally in tallies)
    seconds = duration or counts.span()
    notes.append(
        f"rates are per second: {total:,} requests over {seconds:,.10g} s"
        if seconds
        else f"rates are counts: the {total:,} requests span no time; --duration makes them per second"
    )
    frame = counts.frame(seconds or 1.0)
    in_bytes = "size" in frame and any(tally.in_bytes for tally in tallies)
    frame.attrs.update(notes=tuple(notes), units={"size": BYTES} if in_bytes else {}, source="the log")
    return frame


class _Counts:
    def __init__(self) -> None:
        self.nodes: dict[str, int] = defaultdict(count().__next__)
        self.items: dict[str, int] = defaultdict(count().__next__)
        self.keys = self.counts = np.zeros(0, dtype=np.int64)
        self.waiting: list[Ints] = []
        self.size = np.zeros(0)
        self.first, self.last, self.untimed = math.inf, -math.inf, False

    def add(self, chunk: Chunk) -> None:
        node, item = _codes(self.nodes, chunk.node), _codes(self.items, chunk.item)
        self.waiting.append(pair_key(node, item, ITEMS))
        if sum(map(len, self.waiting)) > max(MERGE_AT, len(self.keys)):
            self._merge()
        if len(self.size) < len(self.items):
            self.size = np.append(self.size, np.full(len(self.items), np.nan))
        np.fmax.at(self.size, item, chunk.size)
        if np.isnan(chunk.time[0]):
            self.untimed = True
        else:
            self.first, self.last = min(self.first, chunk.time.min()), max(self.last, chunk.time.max())

    def span(self) -> float:
        if self.untimed and self.first <= self.last:
            raise InputError("some logs have times and some have none; give their common --duration")
        return 0.0 if self.untimed else float(self.last) - float(self.first)

    def frame(self, seconds: float) -> pd.DataFrame:
        self._merge()
        order = np.argsort(-self.counts, kind="stable")
        node, item = np.divmod(self.keys[order], ITEMS)
        frame = pd.DataFrame(
            {
                "item": np.array(list(self.items), dtype=object)[item],
                "node": np.array(list(self.nodes), dtype=object)[node],
                "rate": self.counts[order] / seconds,
            }
        )
        if not np.isnan(self.size).all():
            frame["size"] = self.size[item]
        return frame

    def _merge(self) -> None:
        keys, position = np.unique(np.concatenate([self.keys, *self.waiting]), return_inverse=True)
        counts = np.bincount(position[len(self.keys) :], minlength=len(keys))
        counts[position[: len(self.keys)]] += self.counts
        self.keys, self.counts, self.waiting = keys, counts, []


def _codes(known: dict[str, int], names: np.ndarray) -> Ints:
    return np.fromiter(map(known.__getitem__, names.tolist()), np.int64, len(names))
