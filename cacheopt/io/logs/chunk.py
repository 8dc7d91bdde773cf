"""A run of requests from a log, and the account of the lines that gave none."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from cacheopt.arrays import Floats, Ints

LINES_SHOWN = 5


class Chunk(NamedTuple):
    """Equally long arrays, one entry a request, in the file's order. A log has no array for what it does not say."""

    item: pa.Array  # names, or whole numbers
    node: pa.DictionaryArray | str  # names, or the one site of all
    time: Floats | None = None  # seconds
    size: Floats | None = None  # of the item, where a request shows it; else NaN
    sent: Floats | None = None  # NaN for the whole item


@dataclass
class Tally:
    """Lines are reported by number and never quoted, since they may hold client addresses."""

    source: str
    requests: int = 0
    skipped: Counter[str] = field(default_factory=Counter)  # sound lines, by why they are left out
    unreadable: Counter[str] = field(default_factory=Counter)  # by cause
    first_lines: dict[str, list[int]] = field(default_factory=dict)
    in_bytes: bool = False  # the sizes are known to be bytes
    queries: bool = False  # some item has a query string, or had one
    parts: bool = False  # some response is part of an item
    assumed: list[str] = field(default_factory=list)

    def reject(self, lines: Ints, cause: str) -> None:
        if len(lines):
            self.unreadable[cause] += len(lines)
            shown = self.first_lines.setdefault(cause, [])
            shown += lines[: LINES_SHOWN - len(shown)].tolist()

    def assume(self, note: str) -> None:
        if (note := f"{self.source}: {note}") not in self.assumed:
            self.assumed.append(note)

    def add(self, later: "Tally") -> None:
        self.requests += later.requests
        self.skipped += later.skipped
        self.unreadable += later.unreadable
        for cause, lines in later.first_lines.items():
            self.first_lines[cause] = (self.first_lines.get(cause, []) + lines)[:LINES_SHOWN]
        self.in_bytes, self.queries = self.in_bytes or later.in_bytes, self.queries or later.queries
        self.parts |= later.parts
        self.assumed += [note for note in later.assumed if note not in self.assumed]

    def faults(self) -> list[str]:
        return [
            f"{self.source}: {count:,} unreadable line{'s' * (count > 1)} ({cause}): "
            f"{'line' if count == 1 else 'lines'} {', '.join(map(str, self.first_lines[cause]))}"
            + (", …" if count > LINES_SHOWN else "")
            for cause, count in self.unreadable.items()
        ]

    def notes(self) -> list[str]:
        skipped = [f"{self.source}: lines left out, {why}: {count:,}" for why, count in self.skipped.items() if count]
        return [*self.assumed, *self.faults(), *skipped]
