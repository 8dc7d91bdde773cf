"""Tell a log's format, and stream its requests."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from statistics import median_low

import numpy as np

from cacheopt.arrays import Ints
from cacheopt.errors import InputError, require_choice
from cacheopt.io import limits
from cacheopt.io.logs.chunk import Chunk, Tally
from cacheopt.io.logs.fields import Batch
from cacheopt.io.logs.files import LogFile
from cacheopt.io.logs.lines import line_batches
from cacheopt.io.logs.table import LogTable, split_lines
from cacheopt.io.logs.web import WEB_LINE, web_chunk
from cacheopt.io.reading import Reading
from cacheopt.io.schemas import LOG
from cacheopt.io.tables.delimited import DELIMITERS, find_dialect
from cacheopt.io.tables.header import Header, read_header
from cacheopt.io.tables.reader import fitting_sheet, named_sheet, sheet_rows
from cacheopt.io.tables.workbook import is_workbook, open_workbook
from cacheopt.io.unpack import blocks

FORMATS = ("auto", "table", "clf", "ids", "int32be")
ROWS_AT_ONCE = 20_000


def stream_log(
    file: LogFile, tally: Tally, *, format: str = "auto", time_format: str | None = None, reading: Reading | None = None
) -> Iterator[Chunk]:
    """One file's requests as chunks of (time, node, item, size) arrays, in the file's order.

    Memory is that of one chunk, about 1 MiB of the file. Times are not sorted. `tally` counts the
    requests and the lines that gave none; its `notes()` are for the user once the stream has ended.
    A file that is mostly unreadable raises InputError.

        for file in log_files(paths):
            for time, node, item, size in stream_log(file, Tally(str(file.path))): ...
    """
    require_choice("log format", format, FORMATS)
    reading = reading or Reading()
    if format == "int32be" or (format == "auto" and ".int32be" in file.path.name.lower()):
        chunks = _binary(file, tally)
    elif is_workbook(file.path):
        chunks = _sheet(file, tally, time_format, reading)
    else:
        chunks = _text(file, tally, format, time_format, reading)
    for chunk in chunks:
        if tally.unreadable.total() > 100_000:  # give up early on the wrong kind of file
            _require_readable(tally)
        if len(chunk.item):
            yield chunk
    _require_readable(tally)


def _require_readable(tally: Tally) -> None:
    if tally.unreadable.total() > tally.requests + tally.skipped:
        raise InputError([f"{tally.source}: most lines are unreadable; see --log-format", *tally.faults()])


def _binary(file: LogFile, tally: Tally) -> Iterator[Chunk]:
    for block in blocks(file.path, ratio=limits.LOG_PACKED_RATIO):
        if len(block) % 4:
            raise InputError(f"{file.path} is cut short: it ends inside a 4-byte id")
        ids = np.frombuffer(block, dtype=">i4").tolist()
        yield Batch(np.arange(len(ids)), file.site, tally).chunk(ids)


def _sheet(file: LogFile, tally: Tally, time_format: str | None, reading: Reading) -> Iterator[Chunk]:
    with open_workbook(file.path) as book:
        sheet = named_sheet(book, "log") or fitting_sheet(book, LOG, reading)
        header, rows = sheet_rows(book, sheet, LOG, reading)
        table, first = LogTable(header, file.site, tally, "", reading.decimal, time_format), header.row + 2
        while batch := list(islice(rows, ROWS_AT_ONCE)):
            yield table.from_rows(batch, Batch(np.arange(len(batch)) + first, file.site, tally))
            first += len(batch)


def _text(file: LogFile, tally: Tally, format: str, time_format: str | None, reading: Reading) -> Iterator[Chunk]:
    batches = line_batches(file.path, reading.encoding)
    start = next(batches, [])
    head = start[: limits.HEADER_ROWS]
    sample = [line for line in head if line.strip() and not line.startswith("#")]
    parse: Callable[[list[str], Ints], Chunk]
    skip, heading = 0, None
    if format == "clf" or (format == "auto" and any(map(WEB_LINE.match, sample))):
        parse = partial(web_chunk, site=file.site, tally=tally)
    elif format != "ids" and (found := _header(head, sample, format, reading, tally.source)):
        header, delimiter = found
        parse = LogTable(header, file.site, tally, delimiter, reading.decimal, time_format).from_lines
        # Files that were joined repeat their header.
        skip, heading = header.row + 1, head[header.row] if header.row >= 0 else None
    else:
        parse = partial(_ids, site=file.site, tally=tally, strict=format == "auto")
    first = skip + 1
    for lines in chain([start[skip:]], batches):
        numbers, first = np.arange(len(lines)) + first, first + len(lines)
        # Blank lines and comments sort before $.
        if heading in lines or min(lines, default="$") < "$":
            kept = _content(lines, heading, tally)
            lines, numbers = [lines[at] for at in kept], numbers[kept]
        if lines:
            yield parse(lines, numbers)


def _content(lines: list[str], heading: str | None, tally: Tally) -> list[int]:
    """The positions of the lines that are not blank, the header again, or a comment."""
    comment = "#" if heading is None else "# "  # a table's first cell may well start with #
    filled = [at for at, line in enumerate(lines) if line.strip() and line != heading]
    kept = [at for at in filled if not lines[at].startswith(comment)]
    if len(kept) < len(filled):
        tally.assume(f"{tally.source}: lines that start with # are left out as comments")
    return kept


def _ids(lines: list[str], numbers: Ints, site: str, tally: Tally, strict: bool) -> Chunk:
    batch = Batch(numbers, site, tally)
    if strict and any(gap in "".join(lines) for gap in " \t"):
        batch.reject(np.array([len(line.split()) > 1 for line in lines]), "not one id; see --log-format ids")
    return batch.chunk(lines)


def _header(
    head: list[str], sample: list[str], format: str, reading: Reading, source: str
) -> tuple[Header, str] | None:
    """(header, delimiter) of a table; None for a list of ids."""
    shared = [
        mark
        for mark in reading.delimiter or DELIMITERS + " "
        if 2 * sum(mark in line.strip() for line in sample) > len(sample)
    ]
    places = {name: int(at) - 1 for name, at in reading.columns.items() if re.fullmatch(r"[1-9]\d{0,2}", at)}
    if "item" in places and shared:
        width = max(median_low(map(len, split_lines(sample, shared[0]))), max(places.values()) + 1)
        return Header(-1, [""] * width, {name: at for name, at in places.items() if name in LOG.columns}), shared[0]
    dialect = find_dialect("\n".join(head), LOG, reading)
    # In a list of ids, only the first line can be a header.
    if dialect.complete and (len(dialect.header) > 1 or (not shared and head[dialect.header_row] in sample[:1])):
        return read_header(dialect.header, dialect.header_row, LOG, reading, source), dialect.delimiter
    if shared or format == "table":
        raise InputError(
            f"{source}: not Common Log Format, and no header names an item column. Name it with "
            "--column item=HEADER, or by position: --column time=1 --column item=2; "
            "if each line is one id, give --log-format ids"
        )
    return None
