"""A log that has been opened as columns, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cacheopt.io.logs.chunk import Tally
from cacheopt.io.logs.columns import Columns
from cacheopt.io.logs.formats import Format
from cacheopt.io.logs.splitting import Records
from cacheopt.io.tables.header import cell_texts


class Part(NamedTuple):
    columns: Columns
    split: Callable[[Tally], Records]  # it may run on any thread


Choose = Callable[[list[str]], Columns]  # asked again where a file's columns change


@dataclass
class Source:
    kind: str  # such as "a table"
    cells: list[str]  # the names of its first columns
    parts: Callable[[Choose], Iterator[Part]]
    known: Format | None = None
    delimiter: str = ""
    headed: bool = False
    aliases: frozenset[str] = frozenset()  # positions of fields that have a name too
    places: dict[str, str] = field(default_factory=dict)  # the positions of columns whose names are only ours
    spaced: list[str] = field(default_factory=list)  # its first lines, if positions count fields between spaces
    around: tuple[str, ...] = ()  # the wrappers that its lines came in
    idle_options: list[str] = field(default_factory=lambda: ["delimiter"])  # reading options that it has no use for

    @property
    def title(self) -> str:
        title = self.kind
        if self.known is not None:
            title = f"{title}, with {self.known.title}" if self.known.marks else self.known.title
        return ", ".join([title, *self.around])


def ready(columns: Columns, cells: dict[str, pa.Array], first: int) -> Part:
    """Rows that need no splitting."""
    return Part(columns, lambda _: Records(cells, np.arange(len(next(iter(cells.values())))) + first))


def named(header: list[str]) -> list[str]:
    """A column without a header goes by its position."""
    return [cell or str(at + 1) for at, cell in enumerate(cell_texts(header))]
