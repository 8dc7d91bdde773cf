"""What the engine asks of a stream of requests."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.simulation.demand.sample import Sample
from cacheopt.simulation.freshness import Dates

CHUNK = 1 << 15  # requests held at once


class Requests(NamedTuple):
    times: Floats  # ascending
    rows: Ints
    through: float  # no later chunk has an earlier time
    sent: Floats | None = None  # the size of each response, if it is not that of its row
    dates: Dates | None = None  # unless every copy stays fresh, and every response is the whole item

    def part(self, which: slice | np.ndarray) -> "Requests":
        sent = None if self.sent is None else self.sent[which]
        dates = None if self.dates is None else self.dates.part(which)
        return Requests(self.times[which], self.rows[which], self.through, sent, dates)


class Demand(ABC):
    notes: list[str]  # what was assumed on reading
    count: int | None = None  # of the requests, if they are recorded
    sample: Sample | None = None  # if they are those for some of a log's items
    is_dated = False  # its requests have dates
    tick = 0.0  # the step of the clock that has timed them; 0 if they are exact
    overhang = 0.0  # the time after the end that the last requests stand for, as their tick begins there

    @abstractmethod
    def requests(self, rng: np.random.Generator) -> Iterator[Requests]: ...

    @abstractmethod
    def rates(self, time: float) -> Floats:
        """The expected rate of each request row."""
