"""From a batch of lines' fields to a Chunk: the part that all formats share."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.instance.table import as_name
from cacheopt.io.encoding import western
from cacheopt.io.formulas import unguard
from cacheopt.io.logs.chunk import Chunk, Tally

_DAMAGED = re.compile("[\x00-\x08\udc80-\udcff\ufffd]")


def per_distinct(cells: Sequence[Any], convert: Callable[[list[Any]], np.ndarray]) -> np.ndarray:
    """`convert` applied to each cell, at the cost of the distinct ones."""
    known: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(known.__getitem__, cells), np.int32, len(cells))
    return convert(list(known))[codes]


class Batch:
    """Fields are set one by one. A line with a fault is counted under the first, and left out."""

    def __init__(self, lines: Ints, site: str, tally: Tally) -> None:
        self.lines, self.tally = lines, tally
        self.kept = np.ones(len(lines), dtype=bool)
        self.time: Floats = np.full(len(lines), np.nan)
        self.size: Floats = np.full(len(lines), np.nan)
        self.node = np.array([site], dtype=object).repeat(len(lines))

    def reject(self, bad: Bools, cause: str) -> None:
        self.tally.reject(self.lines[bad & self.kept], cause)
        self.kept &= ~bad

    def names(self, cells: Sequence[Any], column: str) -> np.ndarray:
        names = per_distinct(cells, self._clean)
        if not names.all():
            self.reject(names == "", f"no {column}")
            self.reject(~names.astype(bool), f"the {column} is damaged or not UTF-8; see --encoding")
        return names

    def chunk(self, items: Sequence[Any]) -> Chunk:
        item = self.names(items, "item")
        self.tally.requests += int(self.kept.sum())
        return Chunk(self.time[self.kept], self.node[self.kept], item[self.kept], self.size[self.kept])

    def _clean(self, values: list[Any]) -> np.ndarray:
        """Names as a table's; None for one that is damaged."""
        try:
            joined = "".join(values)
            if joined.isascii() and joined.isprintable() and "'" not in joined:
                return np.array(list(map(str.strip, values)), dtype=object)
        except TypeError:  # a workbook's numbers
            pass
        return np.array([self._name(as_name(value)) for value in values], dtype=object)

    def _name(self, text: str) -> str | None:
        if not _DAMAGED.search(text):
            return unguard(text)
        repaired = western(text.encode(errors="surrogateescape"))
        if repaired is None or _DAMAGED.search(repaired):
            return None
        self.tally.assume(f"{self.tally.source}: not UTF-8, so read as Windows-1252; if wrong, give --encoding")
        return unguard(as_name(repaired))
