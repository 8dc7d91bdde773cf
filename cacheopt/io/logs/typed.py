"""Logs that are no text: binary traces, Parquet files and workbooks."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cacheopt.errors import InputError
from cacheopt.instance.table import as_name
from cacheopt.io import limits
from cacheopt.io.logs import splitting
from cacheopt.io.logs.delimited import header_row
from cacheopt.io.logs.formats import BINARY, Format, vendor_of
from cacheopt.io.logs.source import Choose, Part, Source, named, ready
from cacheopt.io.logs.vocabulary import NAMES
from cacheopt.io.reading import Reading
from cacheopt.io.schemas import LOG
from cacheopt.io.tables.header import cell_texts
from cacheopt.io.tables.reader import fitting_sheet, named_sheet
from cacheopt.io.tables.workbook import open_workbook
from cacheopt.io.unpack import blocks, open_input, require_ratio

ROWS_AT_ONCE = 65_536
DELTA_ROWS_AT_ONCE = 256  # of text that is stored as differences, whose length shows only once it is read
TEXT_AT_ONCE = 8 * limits.MB
USUAL_ROW_BYTES = 2048  # rows that are longer on average count towards the limit on compression
_WITH_NAMES = replace(LOG, synonyms={field: " ".join(names) for field, names in NAMES.items()})


def open_binary(path: Path, name: str) -> Source:
    record = np.dtype(BINARY[name])
    cells = [field for field, _ in BINARY[name]]

    def parts(choose: Choose) -> Iterator[Part]:
        columns, rest, first = choose(cells), b"", 1
        for block in blocks(path, ratio=limits.LOG_PACKED_RATIO):
            block = rest + block
            rows = np.frombuffer(block, record, len(block) // record.itemsize)
            native = {name: pa.array(rows[name].astype(record[name].newbyteorder("="))) for name in columns.wanted}
            yield ready(columns, native, first)
            rest, first = block[rows.nbytes :], first + len(rows)
        if rest:
            raise InputError(f"{path} is cut short, or no {name} trace: it ends inside a {record.itemsize}-byte record")

    return Source("records", cells, parts, Format(name, name), idle_options=["delimiter", "encoding", "decimal"])


def is_parquet(path: Path) -> bool:
    if not path.is_file():  # a look at a pipe would cost its first bytes
        return False
    with open_input(path) as file:
        return file.read(4) == b"PAR1"


def open_parquet(path: Path, stack: ExitStack) -> Source:
    """Text is read as dictionaries and unfolded piece by piece, since a few bytes can stand for gigabytes."""
    import pyarrow.parquet as pq

    def refusal(error: Exception) -> InputError:
        return InputError(f"{path}: the Parquet file is damaged or cut short ({str(error).splitlines()[0][:120]})")

    try:
        handle = stack.enter_context(open_input(path))
        metadata = pq.read_metadata(handle)
        groups = [metadata.row_group(n) for n in range(metadata.num_row_groups)]
        leaves = [metadata.schema.column(n) for n in range(metadata.num_columns)]
        flat = {leaf.path: n for n, leaf in enumerate(leaves) if not leaf.max_repetition_level}
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise refusal(error) from None
    cells, packed = list(flat), path.stat().st_size
    require_ratio(path, sum(group.total_byte_size for group in groups), packed, limits.LOG_PACKED_RATIO)

    def is_delta(name: str) -> bool:
        return any("DELTA" in encoding for group in groups for encoding in group.column(flat[name]).encodings)

    def parts(choose: Choose) -> Iterator[Part]:
        columns, first, unfolded = choose(cells), 1, 0
        texts = [name for name in columns.wanted if leaves[flat[name]].physical_type == "BYTE_ARRAY"]
        folded = [name for name in texts if not is_delta(name)]
        rows = ROWS_AT_ONCE if folded == texts else DELTA_ROWS_AT_ONCE
        try:
            file = pq.ParquetFile(handle, read_dictionary=folded, buffer_size=limits.MB, pre_buffer=False)
            for batch in file.iter_batches(rows, columns=columns.wanted, use_threads=False):
                arrays = splitting.table_columns(pa.Table.from_batches([batch]), columns.wanted)
                upto = np.cumsum(sum(map(_text_bytes, arrays.values())))
                unfolded += int(upto[-1]) if len(upto) else 0
                if unfolded > USUAL_ROW_BYTES * (first + batch.num_rows):
                    require_ratio(path, unfolded, packed, limits.LOG_PACKED_RATIO)
                cuts = np.flatnonzero(np.diff(upto // TEXT_AT_ONCE, prepend=-1)).tolist()
                for low, high in pairwise([*cuts, batch.num_rows]):
                    yield ready(columns, {name: _unfolded(a[low:high]) for name, a in arrays.items()}, first + low)
                first += batch.num_rows
        except (pa.ArrowException, OSError) as error:
            raise refusal(error) from None

    return Source("Parquet", cells, parts, vendor_of(cells), idle_options=["delimiter", "encoding"])


def _text_bytes(cells: pa.Array) -> np.ndarray:
    if pa.types.is_dictionary(cells.type) and not splitting.is_number(cells.dictionary):
        return pc.binary_length(cells.dictionary).take(cells.indices).fill_null(0).to_numpy().astype(np.int64)
    if pa.types.is_string(cells.type):
        return pc.binary_length(cells).to_numpy().astype(np.int64)
    return np.zeros(len(cells), dtype=np.int64)


def _unfolded(cells: pa.Array) -> pa.Array:
    """Text in valid UTF-8, which Parquet promises and does not check."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if splitting.is_number(cells) or pa.types.is_temporal(cells.type):
        return cells
    raw = cells.cast(pa.binary()).fill_null(b"")
    try:
        return raw.cast(pa.string())
    except pa.ArrowInvalid:
        return pa.array([cell.decode(errors="replace") for cell in raw.to_pylist()], pa.string())


def open_sheet(path: Path, reading: Reading, stack: ExitStack) -> Source:
    book = stack.enter_context(open_workbook(path))
    sheet = named_sheet(book, "log") or fitting_sheet(book, _WITH_NAMES, reading)
    below: Iterator[Any] = book.rows(sheet)
    head = list(islice(below, limits.HEADER_ROWS))
    header = header_row([cell_texts(row) for row in head], reading)
    cells = named(header.cells)

    def parts(choose: Choose) -> Iterator[Part]:
        columns, first = choose(cells), header.at + 2
        rows = chain(head[header.at + 1 :], below)
        places = {name: cells.index(name) for name in columns.wanted}
        while batch := list(islice(rows, ROWS_AT_ONCE)):
            texts = {name: [as_name(row[n]) if n < len(row) else "" for row in batch] for name, n in places.items()}
            yield ready(columns, {name: pa.array(column, pa.string()) for name, column in texts.items()}, first)
            first += len(batch)

    return Source("a workbook", cells, parts, vendor_of(cells), headed=True, idle_options=["delimiter", "encoding"])
