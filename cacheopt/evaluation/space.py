"""The solutions that a problem chooses among. This is all that a core or a part needs to know of it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.evaluation.options import Options
from cacheopt.evaluation.packing import PackingLimits
from cacheopt.evaluation.strategy import along_paths
from cacheopt.evaluation.traffic import Traffic, uncached_load
from cacheopt.instance import Instance, Placement, Solution
from cacheopt.instance.candidates import cheapest_candidates, listed_candidates
from cacheopt.instance.loop_free import Walk

ROUTINGS = ("fixed", "source", "nearest", "free")


class SolutionSpace(ABC):
    name: str
    instance: Instance
    placement: str
    routing: str
    paths: int | list[tuple[Walk, int]] | None = None  # under source routing: how many, or which
    reach: int | None = None  # under nearest routing, in hops
    within = ""  # such as "in scenario 'peak'"
    weight = 1.0  # of a scenario or period
    admits: bool  # the admitted rates are decisions
    per_request: bool  # some part reads m.cost, m.gain or m.hit

    @cached_property
    @abstractmethod
    def packing(self) -> PackingLimits:
        """All that the constraints say about which copies fit."""

    @cached_property
    @abstractmethod
    def cheapest_is_best(self) -> bool:
        """It is proven that no limit and no term of the objective gains from a request taking a dearer option."""

    @property
    def integer(self) -> bool:
        return self.placement == "integer"

    @property
    def has_options(self) -> bool:
        return self.routing in ("source", "nearest")

    @property
    def shares_ways(self) -> bool:
        """Requests are forwarded hop by hop, so none has a way or a cost of its own."""
        return self.routing == "free"

    @property
    def has_one_path(self) -> bool:
        """Each request walks the instance's own path, and stops at the first copy."""
        return self.routing == "fixed"

    @property
    def discrete(self) -> bool:
        """The copies, each held or not, are all there is to decide."""
        settled = self.has_one_path or (self.has_options and self.cheapest_is_best)
        return self.integer and not self.admits and settled

    @property
    def exact_traffic(self) -> bool:
        """Whole copies and whole ways: no number of a solution is only as fine as a solver."""
        return self.integer and not self.admits and not self.shares_ways

    @cached_property
    def route_options(self) -> Options:
        net, paths = self.instance, self.paths
        if paths is None:
            return Options.nearest(net, self.reach)
        return Options.source(
            net, cheapest_candidates(net, paths) if isinstance(paths, int) else listed_candidates(net, paths)
        )

    @cached_property
    def fullest(self) -> Traffic:
        """The traffic if every copy that could be held were held at once, and the cheapest one answered."""
        net = self.instance
        if not self.has_options:
            item = net.request_item[net.paths.request]
            return Traffic.with_copies_at(net, self.packing.could_hold(net.paths.node, item, self.integer))
        options = self.route_options
        best = options.first_open(self.packing.could_hold, np.arange(len(net.request_rate)))
        return Traffic(net, Solution(Placement.empty(), ways=options.ways_of(best)))

    @property
    def most_load(self) -> Floats:
        """No solution puts more on each link."""
        net = self.instance
        return uncached_load(net) if self.has_one_path else np.full(len(net.link_cost), net.request_traffic.sum())

    def routed(self, solution: Solution) -> Solution:
        """Without a routing, requests take their cheapest option or, where routing is free, their own path."""
        if self.shares_ways and solution.routing is None:
            return replace(solution, routing=along_paths(self.instance, solution.placement).solution().routing)
        if self.has_options and solution.ways is None:
            return replace(solution, ways=self.route_options.cheapest_ways(solution.placement))
        return solution
