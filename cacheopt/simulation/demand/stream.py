"""What the engine asks of a stream of requests."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Floats, Ints

CHUNK = 1 << 15  # requests held at once


class Requests(NamedTuple):
    times: Floats  # ascending
    rows: Ints
    through: float  # no later chunk has an earlier time
    sent: Floats | None = None  # the size of each response, if it is not that of its row

    def part(self, which: slice | np.ndarray) -> "Requests":
        return Requests(
            self.times[which], self.rows[which], self.through, None if self.sent is None else self.sent[which]
        )


class Demand(ABC):
    notes: list[str]  # what was assumed on reading
    count: int | None = None  # of the requests, if they are recorded

    @abstractmethod
    def requests(self, rng: np.random.Generator) -> Iterator[Requests]: ...

    @abstractmethod
    def rates(self, time: float) -> Floats:
        """The expected rate of each request row."""
