"""A run of requests from a log, and the account of the lines that gave none."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Floats, Ints

LINES_SHOWN = 5


class Chunk(NamedTuple):
    """Equally long arrays, one entry a request, in the file's order."""

    time: Floats  # seconds; NaN if the log has no times
    node: np.ndarray  # names
    item: np.ndarray  # names
    size: Floats  # NaN where unknown


@dataclass
class Tally:
    """Lines are reported by number and never quoted, since they may hold client addresses."""

    source: str
    requests: int = 0
    skipped: int = 0  # sound lines that no cache could have answered
    unreadable: Counter[str] = field(default_factory=Counter)  # by cause
    first_lines: dict[str, list[int]] = field(default_factory=dict)
    in_bytes: bool = False  # the sizes are known to be bytes
    assumed: list[str] = field(default_factory=list)

    def reject(self, lines: Ints, cause: str) -> None:
        if len(lines):
            self.unreadable[cause] += len(lines)
            shown = self.first_lines.setdefault(cause, [])
            shown += lines[: LINES_SHOWN - len(shown)].tolist()

    def assume(self, note: str) -> None:
        if note not in self.assumed:
            self.assumed.append(note)

    def faults(self) -> list[str]:
        return [
            f"{self.source}: {count:,} unreadable line{'s' * (count > 1)} ({cause}): "
            f"{'line' if count == 1 else 'lines'} {', '.join(map(str, self.first_lines[cause]))}"
            + (", …" if count > LINES_SHOWN else "")
            for cause, count in self.unreadable.items()
        ]

    def notes(self) -> list[str]:
        skipped = f"{self.source}: lines left out, as they are no successful GET: {self.skipped:,}"
        return [*self.assumed, *self.faults(), *([skipped] if self.skipped else [])]
