"""Tell a log's format, and open it as columns."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from cacheopt.errors import InputError
from cacheopt.instance.table import as_name
from cacheopt.io import limits
from cacheopt.io.logs import splitting
from cacheopt.io.logs.chunk import Tally
from cacheopt.io.logs.columns import implied_columns, is_position, positions
from cacheopt.io.logs.formats import BINARY, HEADERLESS, LINES, NAMED, W3C, Format
from cacheopt.io.logs.options import LogOptions
from cacheopt.io.logs.splitting import Records
from cacheopt.io.logs.text import Block, text_blocks
from cacheopt.io.numbers import parse_number
from cacheopt.io.reading import Reading
from cacheopt.io.schemas import LOG
from cacheopt.io.tables.delimited import DELIMITERS, find_dialect, lenient_rows
from cacheopt.io.tables.header import best_row, cell_texts
from cacheopt.io.tables.reader import fitting_sheet, named_sheet
from cacheopt.io.tables.workbook import is_workbook, open_workbook
from cacheopt.io.unpack import blocks, open_input, require_ratio

ROWS_AT_ONCE = 65_536
DOUBLE_COLON = "\x1f"  # stands for the delimiter ::
Splitter = Callable[[Tally], Records]
_DIRECTIVE = re.compile(rb"^#.*\n", re.MULTILINE)


@dataclass
class Source:
    cells: list[str]  # the names of its columns
    # Given the wanted columns and those that a row must have: for each part of the file, a call that splits it.
    parts: Callable[[Collection[str], Collection[str]], Iterator[Splitter]]
    known: Format | None = None
    delimiter: str = ""
    headed: bool = True
    unused: list[str] = field(default_factory=lambda: ["delimiter"])  # the reading options that it has no use for


def open_log(path: Path, options: LogOptions, tally: Tally, stack: ExitStack) -> Source:
    chosen, named = options.format, next((name for name in BINARY if name.lower() in path.name.lower()), None)
    if chosen in BINARY and named not in (None, chosen):
        raise InputError(
            f"{path} is named as {named}, and would be misread as {chosen}; drop --log-format or rename it"
        )
    if chosen in BINARY or (chosen == "auto" and named):
        return _binary(path, named or chosen)
    if is_workbook(path):
        return _sheet(path, options.reading, stack)
    if chosen == "parquet" or (chosen == "auto" and _is_parquet(path)):
        return _parquet(path, stack)
    stream = text_blocks(path, options.reading.encoding, tally)
    start = next(stream, Block(b"", 1, 0))
    while start.length < limits.HEADER_ROWS and (more := next(stream, None)) is not None:
        start = Block(start.text + more.text, 1, start.length + more.length)
    return _text(start, stream, options, tally)


def _text(start: Block, rest: Iterator[Block], options: LogOptions, tally: Tally) -> Source:
    chosen, head, every = options.format, start.head(limits.HEADER_ROWS), chain([start], rest)
    sample = [line for line in head if line.strip() and not line.startswith("#")]
    objects = [fields for line in sample if "{" in line and (fields := splitting.json_object(line))]
    if chosen == "w3c" or (chosen in ("auto", "table") and any(line.startswith("#Fields:") for line in head)):
        return _w3c(head, every, tally.source)
    for known in LINES:
        shows = any(re.match(known.pattern, line[:4000]) and re.match(known.sign, line) for line in sample)
        if chosen == known.name or (shows and chosen in ("auto", "clf" * known.is_common)):
            return _patterned(known, every)
    if chosen in ("auto", "json") and re.match(r'\s*(\[\s*\{|\{\s*\n\s*")', "\n".join(sample[:3])):
        raise InputError(
            f"{tally.source} is JSON, but not one object on each line; convert it with `jq -c .`, "
            "or an array with `jq -c '.[]'`"
        )
    if chosen == "json" or (chosen == "auto" and 2 * len(objects) > len(sample)):
        return _json(start, every, tally.source)
    for known in HEADERLESS:
        matching = sum(bool(re.match(known.sign, line)) for line in sample)
        if chosen == known.name or (chosen == "auto" and matching > 0.9 * len(sample)):
            return _delimited(known.header.split(","), ",", every, headed=False, known=known)
    if chosen != "ids" and (table := _table(start, rest, head, sample, options, tally.source)) is not None:
        return table

    def parts(*_: Collection[str]) -> Iterator[Splitter]:
        return (partial(splitting.one_a_line, block, chosen == "auto") for block in every)

    return Source(["item"], parts, headed=False)


def _patterned(known: Format, every: Iterator[Block]) -> Source:
    def parts(wanted: Collection[str], _: Collection[str]) -> Iterator[Splitter]:
        return (partial(splitting.by_pattern, block, known.pattern, known.title, wanted) for block in every)

    return Source(list(re.compile(known.pattern).groupindex), parts, known, headed=False)


def _table(
    start: Block, rest: Iterator[Block], head: list[str], sample: list[str], options: LogOptions, source: str
) -> Source | None:
    """None for a list of ids."""
    reading = options.reading
    colons = {line.count("::") for line in sample}
    if reading.delimiter == "::" or (not reading.delimiter and len(colons) == 1 and min(colons) > 1):
        start, rest = _replaced(start), map(_replaced, rest)
        head, sample = ([line.replace("::", DOUBLE_COLON) for line in lines] for lines in (head, sample))
        reading = Reading(reading.encoding, reading.decimal, DOUBLE_COLON, reading.columns)
    marks = reading.delimiter or DELIMITERS + " "
    shared = [mark for mark in marks if 2 * sum(mark in line.strip() for line in sample) > len(sample)]
    if is_position(reading.columns.get("item", "")) and shared:
        rows = [lenient_rows([line.strip(" ")], shared[0])[0] for line in sample]
        width = max(median_low(map(len, rows)), *positions(reading).values())
        if not _is_header(rows):
            return _delimited([""] * width, shared[0], chain([start], rest), headed=False)
        below = start.without(head.index(sample[0]) + 1)
        return _delimited(rows[0] + [""] * (width - len(rows[0])), shared[0], chain([below], rest))
    dialect = find_dialect("\n".join(head), LOG, reading)
    # In a list of ids, only the first line can be a header.
    if dialect.complete and (len(dialect.header) > 1 or (not shared and head[dialect.header_row] in sample[:1])):
        return _delimited(dialect.header, dialect.delimiter, chain([start.without(dialect.header_row + 1)], rest))
    for mark in shared:
        for at, line in enumerate(head):
            cells = cell_texts(lenient_rows([line.strip(" ")], mark)[0])
            if (mark != " " or line in sample[:1]) and "item" in implied_columns(cells, _by_marks(cells)):
                return _delimited(cells, mark, chain([start.without(at + 1)], rest))
    if shared or options.format == "table":
        raise InputError(
            f"{source}: no known format of log, and no header names an item column. Name it with "
            "--column item=HEADER, or by position: --column time=1 --column item=2; "
            "if each line is one id, give --log-format ids"
        )
    return None


def _replaced(block: Block) -> Block:
    return block._replace(text=block.text.replace(b"::", DOUBLE_COLON.encode()))


def _is_header(rows: list[list[str]]) -> bool:
    """The first row has no number, and a word above some column of numbers or a header that we know."""
    first, others = rows[0], rows[1:]

    def numeric(cell: str) -> bool:
        return (number := parse_number(cell)) is not None and not number.unit

    above_numbers = any(
        cell.strip(" -") and others and all(at < len(row) and numeric(row[at]) for row in others[:10])
        for at, cell in enumerate(first)
    )
    return not any(map(numeric, first)) and (above_numbers or best_row([first], LOG, Reading())[0][1] > 1)


def _by_marks(cells: list[str]) -> Format | None:
    return next((known for known in NAMED if set(known.marks.split()) <= set(cells)), None)


def _named(cells: list[str]) -> list[str]:
    """A column without a header goes by its position."""
    return [cell or str(at + 1) for at, cell in enumerate(cell_texts(cells))]


def _delimited(
    header: list[str], delimiter: str, every: Iterator[Block], headed: bool = True, known: Format | None = None
) -> Source:
    cells, comment = _named(header), "# " if headed else "#"  # a table's first cell may well start with #

    def parts(wanted: Collection[str], needed: Collection[str]) -> Iterator[Splitter]:
        least = max(map(cells.index, needed)) + 1
        return (
            partial(splitting.by_delimiter, block, cells, delimiter, wanted, least, comment)
            for block in every
            if block.length
        )

    return Source(cells, parts, known or _by_marks(cells), delimiter, headed, [])


def _w3c(head: list[str], every: Iterator[Block], source: str) -> Source:
    """A server that restarts writes its directives again, perhaps with other fields."""
    stated = next((line for line in head if line.startswith("#Fields:")), None)
    if stated is None:
        raise InputError(f"{source}: no #Fields line, which a W3C log needs")
    delimiter = "\t" if any("\t" in line for line in head if not line.startswith("#")) else " "

    def parts(wanted: Collection[str], _: Collection[str]) -> Iterator[Splitter]:
        cells = stated.split()[1:]
        for text, first, _length in every:
            done = 0
            for directive in (*(_DIRECTIVE.finditer(text) if b"#" in text else ()), None):
                rows = text[done : directive.start() if directive else None]
                if count := rows.count(b"\n"):
                    block = Block(rows, first, count)
                    yield partial(splitting.by_delimiter, block, cells, delimiter, wanted, len(cells), "#")
                if directive is not None:
                    done, first = directive.end(), first + count + 1
                    cells = directive[0].decode().split()[1:] if directive[0].startswith(b"#Fields:") else cells

    return Source(stated.split()[1:], parts, W3C, headed=False)


def _json(start: Block, every: Iterator[Block], source: str) -> Source:
    """A field that first appears after the first block of the file is not read."""
    paths: dict[str, tuple[str, ...]] = {}
    kinds: dict[str, set[type]] = {}
    for line in start.text.split(b"\n", 2000)[:-1]:
        if splitting.json_object(line) is not None:
            for path, value in splitting.leaves(orjson.loads(line[line.find(b"{") :])):
                paths[name := ".".join(path)] = path
                kinds.setdefault(name, set()).add(type(value))
    if not paths:
        raise InputError(f"{source}: no line is a JSON object")

    def kind(name: str) -> pa.DataType:
        types = kinds[name] - {type(None)}
        return pa.int64() if types == {int} else pa.float64() if float in types else pa.string()

    def parts(wanted: Collection[str], _: Collection[str]) -> Iterator[Splitter]:
        return (partial(splitting.by_json, block, {paths[name]: kind(name) for name in wanted}) for block in every)

    return Source(list(paths), parts, _by_marks(list(paths)), headed=False)


def _rows(columns: dict[str, pa.Array], first: int) -> Splitter:
    return lambda _: Records(columns, np.arange(len(next(iter(columns.values())))) + first)


def _binary(path: Path, name: str) -> Source:
    record = np.dtype(BINARY[name])

    def parts(wanted: Collection[str], _: Collection[str]) -> Iterator[Splitter]:
        rest, first = b"", 1
        for block in blocks(path, ratio=limits.LOG_PACKED_RATIO):
            block = rest + block
            rows = np.frombuffer(block, record, len(block) // record.itemsize)
            yield _rows({name: pa.array(rows[name].astype(record[name].newbyteorder("="))) for name in wanted}, first)
            rest, first = block[rows.nbytes :], first + len(rows)
        if rest:
            raise InputError(f"{path} is cut short, or no {name} trace: it ends inside a {record.itemsize}-byte record")

    cells = [field for field, _ in BINARY[name]]
    known = Format(name, name, {cell: cell for cell in cells if cell in LOG.columns})
    return Source(cells, parts, known, headed=False, unused=["delimiter", "encoding", "decimal"])


def _is_parquet(path: Path) -> bool:
    if not path.is_file():  # a look at a pipe would cost its first bytes
        return False
    with open_input(path) as file:
        return file.read(4) == b"PAR1"


def _parquet(path: Path, stack: ExitStack) -> Source:
    import pyarrow.parquet as pq

    def refusal(error: Exception) -> InputError:
        return InputError(f"{path}: the Parquet file is damaged or cut short ({str(error).splitlines()[0][:120]})")

    try:
        file = pq.ParquetFile(stack.enter_context(open_input(path)), buffer_size=limits.MB, pre_buffer=False)
        unpacked = sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups))
        cells = [
            file.schema.column(n).path
            for n in range(len(file.schema))
            if not file.schema.column(n).max_repetition_level
        ]
    except (pa.ArrowException, OSError) as error:
        raise refusal(error) from None
    require_ratio(path, unpacked, path.stat().st_size, limits.LOG_PACKED_RATIO)

    def parts(wanted: Collection[str], _: Collection[str]) -> Iterator[Splitter]:
        first = 1
        try:
            for batch in file.iter_batches(ROWS_AT_ONCE, columns=list(wanted), use_threads=False):
                yield _rows(splitting.table_columns(pa.Table.from_batches([batch]), wanted), first)
                first += batch.num_rows
        except (pa.ArrowException, OSError) as error:
            raise refusal(error) from None

    return Source(cells, parts, _by_marks(cells), headed=False, unused=["delimiter", "encoding"])


def _sheet(path: Path, reading: Reading, stack: ExitStack) -> Source:
    book = stack.enter_context(open_workbook(path))
    rows: Iterator[Any] = book.rows(named_sheet(book, "log") or fitting_sheet(book, LOG, reading))
    head = list(islice(rows, limits.HEADER_ROWS))
    _, at = best_row(head, LOG, reading)
    cells, rows = _named(head[at] if head else []), chain(head[at + 1 :], rows)

    def parts(wanted: Collection[str], _: Collection[str]) -> Iterator[Splitter]:
        first, places = at + 2, {name: cells.index(name) for name in wanted}
        while batch := list(islice(rows, ROWS_AT_ONCE)):
            texts = {name: [as_name(row[n]) if n < len(row) else "" for row in batch] for name, n in places.items()}
            yield _rows({name: pa.array(column, pa.string()) for name, column in texts.items()}, first)
            first += len(batch)

    return Source(cells, parts, _by_marks(cells), unused=["delimiter", "encoding"])
