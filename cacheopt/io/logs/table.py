"""Logs that are tables, with an item column and perhaps time, node and size."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.errors import InputError
from cacheopt.io.logs.chunk import Chunk, Tally
from cacheopt.io.logs.fields import Batch, per_distinct
from cacheopt.io.logs.times import parse_times
from cacheopt.io.numbers import parse_number, unit_for
from cacheopt.io.tables.header import Header
from cacheopt.io.units import NO_UNIT

SPREADSHEET_DAYS = (36_526, 54_789)  # the years 2000 to 2050


@dataclass
class LogTable:
    header: Header
    site: str
    tally: Tally
    delimiter: str  # empty for a sheet
    decimal: str | None
    time_format: str | None

    def __post_init__(self) -> None:
        if (at := self.header.position.get("rate")) is not None:
            raise InputError(
                f"{self.tally.source}: column {self.header.cells[at]!r} suggests a row for many requests; "
                "give the file as --demand, or count each row once with --column rate="
            )
        self.tally.assumed += self.header.notes
        self.tally.in_bytes = self.header.units.get("size", NO_UNIT) != NO_UNIT

    def from_lines(self, lines: list[str], numbers: Ints) -> Chunk:
        delimiter = self.delimiter
        width, text = len(self.header.cells), delimiter.join(lines)
        if '"' not in text and delimiter != " " and set(map(str.count, lines, repeat(delimiter))) == {width - 1}:
            return self._chunk(text.split(delimiter), Batch(numbers, self.site, self.tally))
        rows = split_lines(lines, delimiter)
        batch = Batch(numbers, self.site, self.tally)
        needed = max((at for name, at in self.header.position.items() if name != "size"), default=0) + 1
        broken = np.array([len(row) < needed or any(row[width:]) for row in rows], dtype=bool)
        blank = np.array([bool(row) and not any(row) for row in rows], dtype=bool)
        batch.kept &= ~blank
        batch.reject(broken, f"not the header's {width} cells")
        return self.from_rows(rows, batch)

    def from_rows(self, rows: Sequence[Sequence[Any]], batch: Batch) -> Chunk:
        columns = {
            name: [row[at] if at < len(row) else "" for row in rows] for name, at in self.header.position.items()
        }
        return self._from_columns(columns, batch)

    def _chunk(self, cells: list[str], batch: Batch) -> Chunk:
        width = len(self.header.cells)
        return self._from_columns({name: cells[at::width] for name, at in self.header.position.items()}, batch)

    def _from_columns(self, columns: dict[str, list[Any]], batch: Batch) -> Chunk:
        if "" in columns["item"]:  # rows of bare delimiters are blank lines
            batch.kept &= np.array([any(cell != "" for cell in row) for row in zip(*columns.values(), strict=True)])
        if "time" in columns:
            batch.time = per_distinct(columns["time"], self._times)
            batch.reject(np.isnan(batch.time), "the time is unknown or ambiguous; see --time-format")
        if "node" in columns:
            batch.node = batch.names(columns["node"], "node")
        if "size" in columns:
            batch.size = per_distinct(columns["size"], self._sizes)
            batch.reject(batch.size < 0, "the size is no number")
        return batch.chunk(columns["item"])

    def _times(self, cells: list[Any]) -> Floats:
        named = unit_for("time", self.time_format) if self.time_format else None
        unit = named or self.header.units.get("time", NO_UNIT)
        step = None if unit == NO_UNIT else float(unit.factor / 1000)
        times = parse_times(cells, None if named else self.time_format, step)
        early, late = SPREADSHEET_DAYS
        if step is None and not self.tally.requests and ((times > early) & (times < late)).all():
            self.tally.assume(
                f"{self.tally.source}: times such as {times[0]:g} are read as seconds; "
                "if they are a spreadsheet's dates, give --time-format days"
            )
        return times

    def _sizes(self, cells: list[Any]) -> Floats:
        """NaN where blank or 0, negative where unreadable."""
        default = self.header.units.get("size", NO_UNIT)
        if all(isinstance(cell, str) and cell.isdecimal() for cell in cells):
            sizes = np.array(list(map(float, cells))) * float(default.factor)
        else:
            sizes = np.array([self._size(cell) for cell in cells])
        return np.where(np.isfinite(sizes), np.where(sizes == 0, np.nan, sizes), -1.0)

    def _size(self, cell: Any) -> float:
        if str(cell).strip().lower() in ("", "-", "n/a", "na", "nan", "null", "none"):
            return 0.0
        number = parse_number(cell)
        if number is None:
            return -1.0
        if number.ambiguous and not self.decimal and ("," in cell or self.delimiter == ";"):
            raise InputError(f"{self.tally.source}: size {cell!r} {number.doubt}")
        unit = unit_for("size", number.unit) if number.unit else self.header.units.get("size", NO_UNIT)
        if unit is None:
            return -1.0
        self.tally.in_bytes |= unit != NO_UNIT
        return unit.convert(number.value(self.decimal or "."))


def split_lines(lines: list[str], delimiter: str) -> list[list[str]]:
    """One row a line, so that a stray quotation mark costs that line only."""
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        rows = []
    if len(rows) == len(lines):
        return rows
    if len(lines) == 1:
        return [[]]
    half = len(lines) // 2
    return list(chain(split_lines(lines[:half], delimiter), split_lines(lines[half:], delimiter)))
