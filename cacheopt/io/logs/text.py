"""A text log as blocks of whole lines in valid UTF-8, in bounded memory."""

import codecs
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cacheopt.errors import InputError
from cacheopt.io import limits
from cacheopt.io.encoding import marked_encoding, western
from cacheopt.io.logs.chunk import Tally
from cacheopt.io.unpack import blocks


class Block(NamedTuple):
    text: bytes  # every line ends in \n
    first: int  # the number of its first line
    length: int  # in lines

    def lines(self) -> pa.Array:
        split = pc.split_pattern(pa.array([self.text[:-1]], pa.binary()), b"\n")
        return split.values.view(pa.string()) if self.length else pa.array([], pa.string())

    def head(self, count: int) -> list[str]:
        return [line.decode() for line in self.text.split(b"\n", count)[:-1]]

    def without(self, count: int) -> "Block":
        """Without its first lines."""
        return Block(self.text.split(b"\n", count)[-1], self.first + count, self.length - count)


def text_blocks(path: Path, encoding: str | None, tally: Tally) -> Iterator[Block]:
    """A byte that cannot be decoded becomes U+FFFD: it spoils its own line only."""
    rest, first = b"", 1
    for piece in chain(_in_utf8(path, encoding), [b""]):
        text = rest + piece
        held = b"\r" if piece and text.endswith(b"\r") else b""  # it may be half of a line end
        if b"\r" in text:
            text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not piece and text and not text.endswith(b"\n"):
            text += b"\n"
        if len(text) > limits.LINE_BYTES and text.find(b"\n", 0, limits.LINE_BYTES + 1) < 0:
            raise InputError(f"{path}, line {first} is longer than 1 MiB, the limit")
        end = text.rfind(b"\n") + 1
        text, rest = text[:end], text[end:] + held
        if count := int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))):
            yield Block(text if text.isascii() else _mended(text, tally), first, count)
        first += count


def _in_utf8(path: Path, encoding: str | None) -> Iterator[bytes]:
    stream = blocks(path, ratio=limits.LOG_PACKED_RATIO)
    start = next(stream, b"")
    name = marked_encoding(path, start, encoding) or (None if _is_utf8(start) else encoding) or "utf-8"
    if name in ("utf-8", "utf-8-sig"):
        yield from filter(None, chain([start.removeprefix(codecs.BOM_UTF8)], stream))
        return
    decoder = codecs.getincrementaldecoder(name)("replace")
    for block in chain([start], stream, [b""]):
        try:
            if text := decoder.decode(block, final=not block):
                yield text.encode(errors="replace")
        except ValueError:
            raise InputError(f"{path}: cannot be read as {name}; name another with --encoding") from None


def _is_utf8(start: bytes) -> bool:
    """Whether the bytes prove UTF-8, which plain ASCII does not."""
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(start).isascii()
    except UnicodeDecodeError:
        return False


def _mended(text: bytes, tally: Tally) -> bytes:
    def mend(line: bytes) -> bytes:
        try:
            return line.decode().encode()
        except UnicodeDecodeError:
            if (guess := western(line)) is not None:
                tally.assume("not UTF-8, so read as Windows-1252; if wrong, give --encoding")
            return (guess or line.decode(errors="replace")).encode()

    try:
        text.decode()
        return text
    except UnicodeDecodeError:
        return b"\n".join(line if line.isascii() else mend(line) for line in text.split(b"\n"))
