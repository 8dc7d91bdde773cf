"""From a block of lines to columns of cells: by a delimiter, by a pattern, or as JSON. Arrow does the work."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.json

from cacheopt.arrays import Bools, Ints
from cacheopt.io import limits
from cacheopt.io.logs.chunk import Tally
from cacheopt.io.logs.text import Block

COMMENTS = "lines that start with # are left out as comments"


class Records(NamedTuple):
    columns: dict[str, pa.Array]  # without nulls, if they are text
    lines: Ints  # the number of each row


def truth(mask: pa.Array) -> Bools:
    return mask.to_numpy(zero_copy_only=False)


def whole_lines(block: Block, tally: Tally, comment: str = "#") -> tuple[pa.Array, Ints]:
    """(the lines that are neither blank nor a comment, their numbers)."""
    lines, numbers = block.lines(), np.arange(block.length) + block.first
    comments = truth(pc.starts_with(lines, comment))
    kept = ~(comments | truth(pc.ascii_is_space(lines))) & (pc.binary_length(lines).to_numpy() > 0)
    if comments.any():
        tally.assume(COMMENTS)
    return (lines, numbers) if kept.all() else (lines.filter(kept), numbers[kept])


def by_pattern(block: Block, pattern: str, title: str, wanted: Collection[str], tally: Tally) -> Records:
    """A wanted name is a group of the pattern, or else a position among the words of a line."""
    lines, numbers = whole_lines(block, tally)
    # RE2 takes longer for every group that it captures.
    lean = re.sub(r"\(\?P<(\w+)>", lambda group: group[0] if group[1] in wanted else "(?:", pattern)
    found = pc.extract_regex(lines, lean)
    sound = truth(found.is_valid())
    tally.reject(numbers[~sound], f"not in {title}")
    found, columns = found.filter(sound), {}
    for name in wanted:
        if name.isdecimal():
            words = pc.extract_regex(lines.filter(sound), rf"^ *(?:\S+ +){{{int(name) - 1}}}(?P<word>\S*)")
            columns[name] = words.flatten()[0].fill_null("")
        else:
            columns[name] = found.field(name)
    return Records(columns, numbers[sound])


def one_a_line(block: Block, strict: bool, tally: Tally) -> Records:
    lines, numbers = whole_lines(block, tally)
    if strict and (b" " in block.text or b"\t" in block.text):
        several = truth(pc.match_substring_regex(lines, r"\S\s+\S"))
        tally.reject(numbers[several], "not one id; see --log-format ids")
        lines, numbers = lines.filter(~several), numbers[~several]
    return Records({"item": lines}, numbers)


def by_delimiter(
    block: Block, cells: list[str], delimiter: str, wanted: Collection[str], least: int, comment: str, tally: Tally
) -> Records:
    """One row a line, so that a stray quotation mark costs that line only. A row needs its first `least` cells."""
    text, present = block.text, [name for name in wanted if name in cells]
    spaced = delimiter == " " and (text.startswith(b" ") or any(odd in text for odd in (b"  ", b"\n ", b" \n")))
    commented = b"#" in text and (text.startswith(comment.encode()) or f"\n{comment}".encode() in text)
    records = None if spaced or commented else _regular(block, cells, delimiter, present)
    if records is None:
        records = _irregular(block, cells, delimiter, present, least, comment, tally)
    lacking = {name: pa.repeat("", len(records.lines)) for name in wanted if name not in cells}
    return Records(records.columns | lacking, records.lines)


def _regular(block: Block, cells: list[str], delimiter: str, wanted: list[str]) -> Records | None:
    """None unless every line is one well-quoted row of the header's width."""
    if not delimiter.isascii():
        return None
    if b'"' in block.text:
        cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{re.escape(delimiter)}]*)'
        whole = rf"\A(?:{cell}(?:{re.escape(delimiter)}{cell})*\n)*\z"
        if not pc.match_substring_regex(pa.array([block.text], pa.binary()), whole)[0].as_py():
            return None
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.text),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(block.text) + 1, column_names=cells),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != block.length:
        return None
    return Records({name: _whole(table[name]) for name in wanted}, np.arange(block.length) + block.first)


def _irregular(
    block: Block, cells: list[str], delimiter: str, wanted: list[str], least: int, comment: str, tally: Tally
) -> Records:
    lines, numbers = whole_lines(block, tally, comment)
    mark = re.escape(delimiter)
    gap, cell = " +" if delimiter == " " else f"{mark} *", rf'"(?:[^"]|"")*"|[^" {mark}][^{mark}]*|'
    groups = [f"(?P<c{at}>{cell})" if name in wanted else f"(?:{cell})" for at, name in enumerate(cells)]
    further = "".join(f"(?:{gap}{group})?" for group in groups[least:])
    found = pc.extract_regex(lines, f"^ *{gap.join(groups[:least])}{further}(?:{gap})*$")
    sound = truth(found.is_valid())
    bare = truth(pc.match_substring_regex(lines, f"^[ {mark}]*$"))
    tally.reject(numbers[~sound & ~bare], f"not the header's {len(cells)} cells")
    found, columns = found.filter(sound), {}
    for name in wanted:
        column = found.field(f"c{cells.index(name)}")
        if (quoted := pc.starts_with(column, '"')).true_count:
            column = pc.if_else(quoted, pc.replace_substring(pc.utf8_slice_codeunits(column, 1, -1), '""', '"'), column)
        columns[name] = column
    return Records(columns, numbers[sound])


def json_object(line: str | bytes) -> dict[str, Any] | None:
    """A line's fields by dotted name. It may have a prefix, such as syslog's."""
    text = line.encode() if isinstance(line, str) else line
    try:
        found = orjson.loads(text[max(text.find(b"{"), 0) :])
    except orjson.JSONDecodeError:
        return None
    return {".".join(path): value for path, value in leaves(found)} if isinstance(found, dict) else None


def leaves(fields: Mapping[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in fields.items():
        if isinstance(value, dict) and len(above) < limits.NESTING:
            yield from leaves(value, (*above, key))
        else:
            yield (*above, key), value


def by_json(block: Block, kinds: Mapping[tuple[str, ...], pa.DataType], tally: Tally) -> Records:
    """`kinds` has the path of each wanted field, and the type that it had in the first lines."""
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(block.text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.text) + 1),
            pyarrow.json.ParseOptions(pa.schema(_nested(kinds)), unexpected_field_behavior="ignore"),
        )
        if table.num_rows == block.length:
            return Records(
                table_columns(table, [".".join(path) for path in kinds]), np.arange(block.length) + block.first
            )
    except pa.ArrowException:
        pass
    lines, numbers = whole_lines(block, tally)
    found = list(map(json_object, lines.to_pylist()))
    sound = np.array([fields is not None for fields in found], dtype=bool)
    tally.reject(numbers[~sound], "not a JSON object")
    names, rows = [".".join(path) for path in kinds], [fields for fields in found if fields is not None]
    return Records(
        {name: pa.array([_text(row.get(name)) for row in rows], pa.string()) for name in names}, numbers[sound]
    )


def table_columns(table: pa.Table, wanted: Collection[str]) -> dict[str, pa.Array]:
    """Nested columns by dotted name. Numbers and times stay what they are; all else becomes text."""
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    columns = {name: _whole(table[name]) for name in wanted}
    return {
        name: cells if is_number(cells) or pa.types.is_timestamp(cells.type) else as_text(cells)
        for name, cells in columns.items()
    }


def is_number(cells: pa.Array) -> bool:
    return bool(pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type))


def as_text(cells: pa.Array) -> pa.Array:
    return (cells if cells.type == pa.string() else cells.cast(pa.string())).fill_null("")


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _nested(kinds: Mapping[tuple[str, ...], pa.DataType]) -> list[pa.Field]:
    fields = []
    for key in dict.fromkeys(path[0] for path in kinds):
        below = {path[1:]: kind for path, kind in kinds.items() if path[0] == key}
        fields.append(pa.field(key, below[()] if () in below else pa.struct(_nested(below))))
    return fields


def _text(value: Any) -> str:
    """A list is that of a header's values, as Caddy writes them."""
    return "" if value is None else ", ".join(map(str, value)) if isinstance(value, list) else str(value)
