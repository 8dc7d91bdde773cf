"""One file's requests, split on two threads and handed on in order."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

from cacheopt.errors import InputError
from cacheopt.io.logs.chunk import Chunk, Tally
from cacheopt.io.logs.columns import choose_columns
from cacheopt.io.logs.fields import Fields
from cacheopt.io.logs.files import LogFile
from cacheopt.io.logs.options import LogOptions
from cacheopt.io.logs.sources import Splitter, open_log

THREADS = 2
AHEAD = 8  # blocks that are read before their turn
HOPELESS = 100_000  # unreadable lines, after which the wrong kind of file is given up


def stream_log(file: LogFile, tally: Tally, options: LogOptions) -> Iterator[Chunk]:
    """Times are not sorted. `tally` counts the lines that gave no request; a mostly unreadable file is refused."""
    with ExitStack() as stack:
        source = open_log(file.path, options, tally, stack)
        for name in source.unused:
            if getattr(options.reading, name):
                tally.assume(f"--{name} is not used for this format")
        columns = choose_columns(source.cells, source.known, options, tally)
        if file.named and source.known is not None and "node" not in options.reading.columns:
            columns = replace(columns, of={field: name for field, name in columns.of.items() if field != "node"})
        elif file.named and "node" in columns.of:
            tally.assume(f"the node {file.site!r} is not used, as column {columns.of['node']!r} names each line's")
        fields = Fields(source, columns, options, file.site)

        def read(split: Splitter) -> tuple[Chunk | None, Tally]:
            own = Tally(tally.source)
            return fields.chunk(split(own), own), own

        def taken(pending: Future[tuple[Chunk | None, Tally]]) -> Iterator[Chunk]:
            chunk, own = pending.result()
            tally.add(own)
            if tally.unreadable.total() > HOPELESS:
                _require_readable(tally)
            if chunk is not None:
                yield chunk

        pool, waiting = stack.enter_context(ThreadPoolExecutor(THREADS)), deque[Future[tuple[Chunk | None, Tally]]]()
        needed = [name for field, name in columns.of.items() if field in ("item", "node", "time")]
        for split in source.parts(columns.wanted, needed):
            waiting.append(pool.submit(read, split))
            # The first requests settle how times are read, so nothing runs beside them.
            while waiting and (len(waiting) > AHEAD or not tally.requests):
                yield from taken(waiting.popleft())
        for pending in waiting:
            yield from taken(pending)
    _require_readable(tally)


def _require_readable(tally: Tally) -> None:
    if tally.unreadable.total() > tally.requests + tally.skipped.total():
        raise InputError([f"{tally.source}: most lines are unreadable; see --log-format", *tally.faults()])
