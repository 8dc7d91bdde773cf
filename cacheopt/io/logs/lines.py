"""A log's lines in batches, in bounded memory."""

import codecs
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from cacheopt.errors import InputError
from cacheopt.io import limits
from cacheopt.io.encoding import marked_encoding
from cacheopt.io.unpack import blocks


def line_batches(path: Path, encoding: str | None) -> Iterator[list[str]]:
    """Lines without their ends. A byte that cannot be decoded is escaped: it spoils its own line only."""
    stream = blocks(path, ratio=limits.LOG_PACKED_RATIO)
    start = next(stream, b"")
    name = marked_encoding(path, start, encoding) or (None if _is_utf8(start) else encoding) or "utf-8"
    wide = name.startswith(("utf-16", "utf-32"))
    decoder = codecs.getincrementaldecoder(name)("replace" if wide else "surrogateescape")
    rest, count = "", 0
    for block in chain([start], stream, [b""]):
        try:
            text = rest + decoder.decode(block, final=not block)
        except ValueError:
            raise InputError(f"{path}: cannot be read as {name}; name another with --encoding") from None
        held = "\r" if block and text.endswith("\r") else ""  # it may be half of a line end
        if "\r" in text:
            text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n")
        lines = text.split("\n")
        if len(lines[0]) > limits.LINE_BYTES:
            raise InputError(f"{path}, line {count + 1} is longer than 1 MiB, the limit")
        rest = lines.pop() + held if block or not lines[-1] else ""
        count += len(lines)
        if lines:
            yield lines


def _is_utf8(start: bytes) -> bool:
    """Whether the bytes prove UTF-8, which plain ASCII does not."""
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(start).isascii()
    except UnicodeDecodeError:
        return False
