"""Fit a table's columns to a terminal, so that no word and no figure is cut in two."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

GUTTER = 3  # a space on each side of a cell, and one between cells
LONGEST_WORD = 0.45  # of the terminal's width; a longer name is folded, to leave room for its figures


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[str]
    is_text: bool  # which may wrap at its spaces, while a figure stays with its unit

    @property
    def full_width(self) -> int:
        return _widest([self.name, *self.cells])

    def least_width(self, terminal: int) -> int:
        if not self.is_text:
            return _widest([*self.name.split(), *self.cells])
        words = " ".join([self.name, *self.cells]).split()
        return min(_widest(words), max(int(LONGEST_WORD * terminal), 1))


class Fitted(NamedTuple):
    column: Column
    width: int


def fitted(columns: Sequence[Column], terminal: int) -> Iterator[list[Fitted]]:
    """As few tables as possible, each of which starts with the first column."""
    first, *others = (Fitted(column, column.least_width(terminal)) for column in columns)
    part = [first]
    for entry in others:
        if len(part) > 1 and _width([*part, entry]) > terminal:
            yield _widened(part, terminal)
            part = [first]
        part.append(entry)
    yield _widened(part, terminal)


def _widened(part: list[Fitted], terminal: int) -> list[Fitted]:
    """What is left of the line goes to the columns that wrap, from the left."""
    spare, widened = max(terminal - _width(part), 0), []
    for column, width in part:
        more = min(column.full_width - width, spare)
        spare -= more
        widened.append(Fitted(column, width + more))
    return widened


def _width(part: list[Fitted]) -> int:
    return sum(width + GUTTER for _, width in part) - 1


def _widest(texts: Iterable[str]) -> int:
    from rich.cells import cell_len

    return max([1, *map(cell_len, texts)])
