"""The objective that counts hits, whatever their size and wherever they are."""

from typing import Any

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.evaluation import SolutionSpace, Traffic
from cacheopt.instance import Instance
from cacheopt.models.core.copies import Core
from cacheopt.models.parts.base import Objective


class Hits(Objective):
    """Σ_r λ_r hit_r: the rate of the requests that a cache, and not a server, answers."""

    maximize, measure, quantity = True, "hits", "rate"

    def express(self, core: Core) -> Any:
        return core.m.total_hits

    def value(self, traffic: Traffic) -> float:
        return traffic.total_hits

    def ideal(self, space: SolutionSpace) -> float:
        return space.fullest.total_hits if space.routing == "fixed" else float(space.instance.request_rate.sum())

    def hop_costs(self, net: Instance) -> Floats:
        """A request is no hit if it misses at its last hop."""
        costs, travels = np.zeros(len(net.paths)), net.paths.length > 0
        costs[net.paths.start[1:][travels] - 1] = net.request_rate[travels]
        return costs
