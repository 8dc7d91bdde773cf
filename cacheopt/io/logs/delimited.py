"""Logs whose fields stand between delimiters: under a header or a #Fields line, by position, or as `key=value`."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from statistics import median_low
from typing import NamedTuple

import pyarrow.compute as pc

from cacheopt.errors import InputError
from cacheopt.io import limits
from cacheopt.io.logs import splitting, words
from cacheopt.io.logs.chunk import Tally
from cacheopt.io.logs.columns import is_position, positions
from cacheopt.io.logs.formats import W3C, Format, vendor_of
from cacheopt.io.logs.source import Choose, Part, Source, named
from cacheopt.io.logs.splitting import Records
from cacheopt.io.logs.text import Block
from cacheopt.io.logs.vocabulary import recognised
from cacheopt.io.numbers import parse_number
from cacheopt.io.reading import Reading
from cacheopt.io.schemas import LOG
from cacheopt.io.tables.delimited import DELIMITERS, lenient_rows
from cacheopt.io.tables.header import cell_texts

DOUBLE_COLON = "\x1f"  # stands for the delimiter ::
_DIRECTIVE = re.compile(rb"^#.*\n", re.MULTILINE)
# Quotations, brackets and user agents, whose punctuation says nothing about the delimiter.
_FREE_TEXT = re.compile(r'"[^"]*"|\[[^\]\[]*\]|(?<=[,;|\t])[A-Za-z][\w-]*/\d(?:\([^()]*\)|[^,;|\t])*|\([^()]*\)')


class HeaderRow(NamedTuple):
    fields: int  # that it names; 0 if the item is none of them
    at: int
    cells: list[str]


def open_table(start: Block, rest: Iterator[Block], reading: Reading, source: str) -> Source | None:
    """None if no column is known to be the item."""
    colons = {line.count("::") for line in start.sample()}
    if reading.delimiter == "::" or (not reading.delimiter and len(colons) == 1 and min(colons) > 1):
        start, rest = _replaced(start), map(_replaced, rest)
        reading = replace(reading, delimiter=DOUBLE_COLON)
    head, sample = start.head(limits.HEADER_ROWS), start.sample()
    shared = shared_delimiters(sample, reading)
    by_position = is_position(reading.columns.get("item", ""))
    if by_position and shared:
        return _by_position(start, rest, _fitting_delimiter(shared, sample, reading), reading, source)
    if not by_position and {" ", "\t"} & set(shared) and (keyed := _keyed(start, rest, reading)):
        return keyed
    marks = reading.delimiter or [mark for mark in DELIMITERS + " " if mark == "," or mark in "".join(head)]
    headers = {mark: _header_under(mark, head, sample, bool(shared), reading) for mark in marks}
    mark, header = max(headers.items(), key=lambda entry: (entry[1].fields, entry[0] != " ", len(entry[1].cells)))
    if not header.fields:
        return None
    return open_delimited(header.cells, mark, chain([start.without(header.at + 1)], rest), source)


def shared_delimiters(sample: list[str], reading: Reading) -> list[str]:
    """Those that most lines have."""
    lines = [_FREE_TEXT.sub("x", line.strip()[:4000]) for line in sample]
    colons = [] if reading.delimiter else ["::"] if all(line.count("::") > 1 for line in lines) else []
    marks = [*(reading.delimiter or DELIMITERS + " "), *colons]
    return [mark for mark in marks if 2 * sum(mark in line for line in lines) > len(lines)]


def header_row(rows: list[list[str]], reading: Reading) -> HeaderRow:
    """The first row that names the most fields."""
    given = {name.strip().casefold(): field for field, name in reading.columns.items() if field in LOG.columns}
    best = HeaderRow(0, 0, rows[0] if rows else [])
    for at, row in enumerate(rows):
        cells = [cell for cell in row[: limits.SHEET_COLUMNS] if not cell[:1].isdigit() or cell in given]
        cells = cell_texts(cells)
        fields = {*recognised(cells), *(given[cell.casefold()] for cell in cells if cell and cell.casefold() in given)}
        if "item" in fields and len(fields) > best.fields:
            best = HeaderRow(len(fields), at, row)
        if best.fields > 2:
            break
    return best


def _header_under(mark: str, head: list[str], sample: list[str], several: bool, reading: Reading) -> HeaderRow:
    """The words of a title or an id could pass for a header, so there only the first line can be one."""
    rows = [next(iter(lenient_rows([line.strip(" ")], mark)), []) for line in head]
    for at, (line, row) in enumerate(zip(head, rows, strict=True)):
        alone = len(row) < 2
        if (alone and several) or ((alone or (mark == " " and not reading.delimiter)) and line not in sample[:1]):
            rows[at] = []
    return header_row(rows, reading)


def _fitting_delimiter(shared: list[str], sample: list[str], reading: Reading) -> str:
    """The one that gives the lines all the positions that are asked for, and the same number of fields."""
    lines, needed = [_FREE_TEXT.sub("x", line.strip(" ")[:4000]) for line in sample], max(positions(reading).values())

    def fit(mark: str) -> tuple[bool, bool, bool, int]:
        widths = [len(line.split(None if mark == " " else mark)) for line in lines]
        width, alike = Counter(widths).most_common(1)[0]
        return median_low(widths) >= needed, mark in "\t|", alike > 0.9 * len(lines), width

    return max(shared, key=fit)


def _by_position(start: Block, rest: Iterator[Block], mark: str, reading: Reading, source: str) -> Source:
    sample = start.sample()
    rows = [lenient_rows([line.strip(" ")], mark)[0] for line in sample]
    width = max(median_low(map(len, rows)), *positions(reading).values())
    if _is_header(rows):
        below = start.without(start.head(limits.HEADER_ROWS).index(sample[0]) + 1)
        return open_delimited(rows[0] + [""] * (width - len(rows[0])), mark, chain([below], rest), source)
    if mark == " " and any(sign in line for line in sample for sign in '"[='):
        return _in_words(start, rest, [])
    table = open_delimited([""] * width, mark, chain([start], rest), source, headed=False)
    keys = Counter((at, words.key_of(cell)) for row in rows for at, cell in enumerate(row, start=1))
    labels = {str(at): f"{key}=" for (at, key), count in keys.items() if key and count > 0.9 * len(rows)}

    def parts(choose: Choose) -> Iterator[Part]:
        return (Part(part.columns, partial(_unlabelled, part, labels)) for part in table.parts(choose))

    return replace(table, parts=parts) if labels else table


def _unlabelled(part: Part, labels: dict[str, str], tally: Tally) -> Records:
    records = part.split(tally)
    for name in labels.keys() & records.columns.keys():
        records.columns[name] = pc.replace_substring_regex(records.columns[name], f"^{re.escape(labels[name])}", "")
    return records


def _keyed(start: Block, rest: Iterator[Block], reading: Reading) -> Source | None:
    """Lines of mostly `key=value`, where a key names the item."""
    found = [words.key_of(word[0]) for line in start.sample() for word in words.words_of(line)]
    keys = list(dict.fromkeys(filter(None, found)))
    if 2 * found.count(None) >= len(found) or not header_row([keys], reading).fields:
        return None
    return _in_words(start, rest, keys)


def _in_words(start: Block, rest: Iterator[Block], keys: list[str]) -> Source:
    rows = [words.words_of(line) for line in start.sample()]
    keyed = {str(at) for row in rows for at, word in enumerate(row, start=1) if words.key_of(word[0]) in keys}
    cells = [*keys, *(str(at + 1) for at in range(min(max(map(len, rows)), 999)))]

    def parts(choose: Choose) -> Iterator[Part]:
        columns = choose(cells)
        return (Part(columns, partial(splitting.by_words, block, columns.wanted)) for block in chain([start], rest))

    kind = "lines of key=value" if keys else "fields between spaces"
    return Source(kind, cells, parts, delimiter=" ", aliases=frozenset(keyed), spaced=start.sample(), idle_options=[])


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
    return not any(map(numeric, first)) and (above_numbers or len(recognised(cell_texts(first))) > 1)


def _require_narrow(cells: list[str], source: str) -> list[str]:
    if len(cells) > limits.SHEET_COLUMNS:
        raise InputError(f"{source} has more than {limits.SHEET_COLUMNS:,} columns, the limit")
    return cells


def open_delimited(
    header: list[str],
    delimiter: str,
    every: Iterator[Block],
    source: str,
    headed: bool = True,
    known: Format | None = None,
) -> Source:
    cells = _require_narrow(named(header), source)
    comment = "# " if headed else "#"  # a table's first cell may well start with #

    def parts(choose: Choose) -> Iterator[Part]:
        columns = choose(cells)
        least = max(map(cells.index, columns.needed)) + 1
        for block in every:
            if block.length:
                split = partial(splitting.by_delimiter, block, cells, delimiter, columns.wanted, least, comment)
                yield Part(columns, split)

    return Source("a table", cells, parts, known or vendor_of(cells), delimiter, headed, idle_options=[])


def open_headerless(known: Format, start: Block, rest: Iterator[Block], source: str) -> Source:
    """Columns after those that the format names go by their position."""
    header = known.header.split(",")
    width = median_low([line.count(known.delimiter) + 1 for line in start.sample()] or [0])
    header += [""] * (width - len(header))
    return open_delimited(header, known.delimiter, chain([start], rest), source, headed=False, known=known)


def open_w3c(start: Block, rest: Iterator[Block], source: str) -> Source:
    """A server that restarts writes its directives again, perhaps with other fields."""
    stated = next((line for line in start.head(limits.HEADER_ROWS) if line.startswith("#Fields:")), None)
    if stated is None:
        raise InputError(f"{source}: no #Fields line, which a W3C log needs")
    delimiter = "\t" if any("\t" in line for line in start.sample()) else " "

    def fields(directive: str) -> list[str]:
        return _require_narrow(directive.removeprefix("#Fields:").split(), source)

    def parts(choose: Choose) -> Iterator[Part]:
        cells = fields(stated)
        for text, first, _length in chain([start], rest):
            done = 0
            for directive in (*(_DIRECTIVE.finditer(text) if b"#" in text else ()), None):
                rows = text[done : directive.start() if directive else None]
                if count := rows.count(b"\n"):
                    block, columns = Block(rows, first, count), choose(cells)
                    split = partial(splitting.by_delimiter, block, cells, delimiter, columns.wanted, len(cells), "#")
                    yield Part(columns, split)
                if directive is not None:
                    done, first = directive.end(), first + count + 1
                    cells = fields(directive[0].decode()) if directive[0].startswith(b"#Fields:") else cells

    return Source("a table under #Fields", fields(stated), parts, W3C)
