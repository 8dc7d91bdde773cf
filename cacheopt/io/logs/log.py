"""Several files as one log, and the doubts that only the whole raises."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from cacheopt.errors import InputError
from cacheopt.instance import Faults, Table
from cacheopt.io.logs.chunk import Chunk, Tally
from cacheopt.io.logs.files import LogFile, Logs, log_files
from cacheopt.io.logs.numbering import Catalogue, Numbered
from cacheopt.io.logs.options import LogOptions
from cacheopt.io.logs.stream import stream_log

YEAR = 365.25 * 86_400
FEW = 10  # requests, among which it says nothing that no item repeats
_DAY = re.compile(r"(19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d([-_.T]?\d\d){0,3}|\bu_ex\d{6,8}|(?<=log)[-_.]\d+")


class Log:
    """Iterate over it once. Then `catalogue` has the names and sizes, and `notes()` what the user should know."""

    def __init__(self, logs: Logs | pd.DataFrame, options: LogOptions) -> None:
        self.options, self.catalogue = options, Catalogue()
        self.frame = logs if isinstance(logs, pd.DataFrame) else None
        self.files = [] if isinstance(logs, pd.DataFrame) else log_files(logs)
        resolved = [file.path.resolve() for file in self.files]
        if repeated := [file for at, file in enumerate(self.files) if resolved[at] in resolved[:at]]:
            raise InputError(f"{repeated[0].path} is given twice; its requests would count twice")
        self.tallies = [Tally(str(file.path)) for file in self.files] or [Tally("the log")]
        self.spans: dict[int, tuple[float, float]] = {}  # the first and last time of each file that has any
        self.untimed = False
        self.sites: dict[int, LogFile] = {}  # the files whose name gave their node

    def __iter__(self) -> Iterator[Numbered]:
        yield from self.catalogue.numbered(self._chunks())
        if not self.requests:
            sources = ", ".join(tally.source for tally in self.tallies[:3])
            raise InputError([f"{sources} has no requests", *(note for t in self.tallies for note in t.notes())])

    @property
    def requests(self) -> int:
        return sum(tally.requests for tally in self.tallies)

    @property
    def in_bytes(self) -> bool:
        return any(tally.in_bytes for tally in self.tallies)

    @property
    def first(self) -> float:
        return min((first for first, _ in self.spans.values()), default=math.inf)

    @property
    def span(self) -> float:
        return max((last - self.first for _, last in self.spans.values()), default=0.0)

    def _chunks(self) -> Iterator[tuple[int, Chunk]]:
        for source, tally in enumerate(self.tallies):
            chunks = (
                stream_log(self.files[source], tally, self.options) if self.frame is None else _of(self.frame, tally)
            )
            for chunk in chunks:
                if chunk.time is None:
                    self.untimed = True
                else:
                    first, last = self.spans.get(source, (math.inf, -math.inf))
                    self.spans[source] = min(first, float(chunk.time.min())), max(last, float(chunk.time.max()))
                if isinstance(chunk.node, str) and self.files and not self.files[source].named:
                    self.sites[source] = self.files[source]
                yield source, chunk

    def notes(self) -> list[str]:
        notes = [note for tally in self.tallies for note in tally.notes()]
        notes += [f"{tally.source}: no requests" for tally in self.tallies if not tally.requests]
        return [*notes, *self._doubts_of_items(), *self._doubts_of_sites(), *self._doubts_of_times()]

    def _doubts_of_items(self) -> Iterator[str]:
        queries, items = any(tally.queries for tally in self.tallies), len(self.catalogue.size)
        if self.options.drop_query and not queries:
            yield "--drop-query is not used, as no item has a query string"
        if self.requests >= FEW and items >= 0.99 * self.requests:
            advice = "see --drop-query" if queries and not self.options.drop_query else "see --column item="
            share = "no item ever repeats" if items == self.requests else "hardly any item repeats"
            yield f"{share}, so no cache can help; the item may hold a token or a request's id: {advice}"
        if any(tally.parts for tally in self.tallies):
            yield "some responses are parts (206); an item that was never sent whole is as large as its largest part"

    def _doubts_of_sites(self) -> Iterator[str]:
        sites = {file.site for file in self.sites.values()}
        spans = sorted(self.spans[source] for source in self.sites if source in self.spans)
        in_turn = len(spans) > 1 and all(one[1] <= other[0] for one, other in pairwise(spans))
        if len(sites) > 1 and (in_turn or len({_DAY.sub("", site) for site in sites}) < len(sites)):
            yield (
                f"the files became {len(sites):,} sites, such as {min(sites)!r}, each with its own cache, but they "
                "look like one site's successive logs; if so, give them as --log NODE=FOLDER"
            )

    def _doubts_of_times(self) -> Iterator[str]:
        is_unix = self.first > 20 * YEAR
        if self.span > (10 if is_unix else 1) * YEAR:
            yield (
                f"the times span {self.span / YEAR:,.3g} years; if they are not seconds, give --time-format ms, us or "
                "ns, and if a few are stray, --duration"
            )
        elif self.span and self.requests > FEW and self.requests / self.span > 1e7:
            yield f"the times span only {self.span:.3g} s; if their unit is wrong, give --time-format"
        elif self.spans and self.first > 130 * YEAR:
            yield "the times lie after the year 2100; if their unit is wrong, give --time-format"


def _of(frame: pd.DataFrame, tally: Tally) -> Iterator[Chunk]:
    """A DataFrame of item and perhaps time, node, size and sent."""
    if "time" in frame and frame["time"].dtype.kind == "M":
        frame = frame.assign(time=(frame["time"] - frame["time"].min()).dt.total_seconds())
    table, faults = Table.of(frame, "log"), Faults()
    table.require(("item",), faults)
    faults.raise_any()
    time = table.numbers("time", faults, signed=True) if "time" in table else None
    size, sent = (table.numbers(name, faults, default=np.nan) if name in table else None for name in ("size", "sent"))
    item, node = (pa.array(names, pa.string()) for names in (table.names("item", faults), table.text("node")))
    faults.raise_any()
    size = None if size is None else np.where(size > 0, size, np.nan)
    if len(frame):
        tally.requests = len(frame)
        yield Chunk(item, node.dictionary_encode(), time, size, size if sent is None else sent)
