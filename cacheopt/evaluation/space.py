"""The solutions that a problem chooses among. This is all that a core or a part needs to know of it."""

from abc import ABC, abstractmethod
from functools import cached_property

from cacheopt.evaluation.packing import PackingLimits
from cacheopt.evaluation.traffic import Traffic
from cacheopt.instance import Instance, Solution


class SolutionSpace(ABC):
    name: str
    instance: Instance
    placement: str
    routing: str
    admits: bool  # the admitted rates are decisions
    per_request: bool  # some part reads m.cost, m.gain or m.hit

    @cached_property
    @abstractmethod
    def packing(self) -> PackingLimits:
        """All that the constraints say about which copies fit."""

    @property
    def integer(self) -> bool:
        return self.placement == "integer"

    @property
    def discrete(self) -> bool:
        """The copies, each held or not, are all there is to decide."""
        return self.integer and not self.admits and self.routing == "fixed"

    @cached_property
    def fullest(self) -> Traffic:
        """The traffic if every copy that could be held were held at once."""
        return Traffic(self.instance, Solution(self.packing.placement(self.packing.open_pairs(self.integer))))
