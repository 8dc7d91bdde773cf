"""Adaptive Caching Networks with Optimality Guarantees: maximise the routing cost that caches save."""

from typing import Any, Unpack

import numpy as np
import pyomo.core as pyo

from cacheopt.arrays import Floats
from cacheopt.evaluation import SolutionSpace, Traffic, reference_cost
from cacheopt.instance import Instance
from cacheopt.models.core.copies import Core
from cacheopt.models.parts.base import Objective
from cacheopt.models.parts.constraints import CacheCapacity
from cacheopt.models.parts.hits import Hits
from cacheopt.models.problem import Choices, Problem
from cacheopt.models.specification import Constraints


class CachingGain(Problem):
    """max  Σ_r λ_r s_i Σ_k w_k (1 − miss_rk)      the cost of the links that responses no longer cross
    s.t. miss_rk = Π_{j ≤ k} (1 − x[p_j, i])     request r, for item i, meets no copy up to hop k of its path p
         Σ_i s_i x[v, i] ≤ cache_v
    """

    name = "gain"

    def __init__(
        self,
        instance: Instance,
        *,
        placement: str = "integer",
        routing: str = "fixed",
        constraints: Constraints = (),
        **choices: Unpack[Choices],
    ) -> None:
        super().__init__(
            instance, Gain(), [CacheCapacity(), *constraints], placement=placement, routing=routing, **choices
        )


class MostHits(Problem):
    """The same limits, with hits counted in place of the cost saved."""

    name = "hits"

    def __init__(
        self,
        instance: Instance,
        *,
        placement: str = "integer",
        routing: str = "fixed",
        constraints: Constraints = (),
        **choices: Unpack[Choices],
    ) -> None:
        super().__init__(
            instance, Hits(), [CacheCapacity(), *constraints], placement=placement, routing=routing, **choices
        )


class Gain(Objective):
    """F = C₀ − Σ cost × load: the cost of the instance's paths with empty caches, less the cost that remains."""

    maximize, measure, prefers_cheapest = True, "caching gain", True
    quantity = "gain"

    def express(self, core: Core) -> Any:
        costs = zip(reference_cost(core.net).tolist(), core.rate, strict=True)
        return pyo.quicksum(cost * rate for cost, rate in costs) - core.routing_cost()

    def value(self, traffic: Traffic) -> float:
        if traffic.solution.routing is None:
            return float(traffic.rate @ traffic.gain)
        return float(traffic.rate @ reference_cost(traffic.net) - traffic.net.link_cost @ traffic.load)

    def magnitude(self, traffic: Traffic, value: float) -> float:
        """On one demand's own paths the gain is a sum of savings. Elsewhere it is a difference of two costs."""
        summed = traffic.solution.ways is traffic.solution.routing is None and traffic.net.request_number is None
        return abs(value) + (0.0 if summed else float(traffic.net.link_cost @ traffic.load))

    def ideal(self, space: SolutionSpace) -> float:
        net = space.instance
        if space.routing == "free":
            return float(net.request_rate @ reference_cost(net))
        gain = space.fullest.gain
        return float(net.request_rate @ (np.maximum(gain, 0.0) if space.admits else gain))

    def hop_costs(self, net: Instance) -> Floats:
        return net.request_traffic[net.paths.request] * net.link_cost[net.paths.link]
