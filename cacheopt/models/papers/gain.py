"""Adaptive Caching Networks with Optimality Guarantees: maximise the routing cost that caches save."""

from typing import Any

import pyomo.core as pyo

from cacheopt.arrays import Floats
from cacheopt.evaluation import SolutionSpace, Traffic, uncached_cost
from cacheopt.instance import Instance
from cacheopt.models.core.copies import Core
from cacheopt.models.parts.base import Objective
from cacheopt.models.parts.constraints import CacheCapacity
from cacheopt.models.problem import Constraints, Problem


class CachingGain(Problem):
    """max  Σ_r λ_r s_i Σ_k w_k (1 − miss_rk)      the cost of the links that responses no longer cross
    s.t. miss_rk = Π_{j ≤ k} (1 − x[p_j, i])     request r, for item i, meets no copy up to hop k of its path p
         Σ_i s_i x[v, i] ≤ cache_v
    """

    name = "gain"

    def __init__(self, instance: Instance, *, placement: str = "integer", constraints: Constraints = ()) -> None:
        super().__init__(instance, Gain(), [CacheCapacity(), *constraints], placement=placement)


class Gain(Objective):
    """F = C₀ − Σ cost × load: the cost of the instance's paths with empty caches, less the cost that remains."""

    maximize, measure = True, "caching gain"

    def express(self, core: Core) -> Any:
        net, m = core.net, core.m
        uncached = pyo.quicksum(cost * rate for cost, rate in zip(uncached_cost(net).tolist(), core.rate, strict=True))
        return uncached - pyo.quicksum(
            cost * m.link_load[link] for link, cost in zip(net.links, net.link_cost.tolist(), strict=True)
        )

    def value(self, traffic: Traffic) -> float:
        if traffic.solution.routing is None:
            return float(traffic.rate @ traffic.gain)
        return float(traffic.rate @ uncached_cost(traffic.net) - traffic.net.link_cost @ traffic.load)

    def ideal(self, space: SolutionSpace) -> float:
        net = space.instance
        return self.value(space.fullest) if space.routing == "fixed" else float(net.request_rate @ uncached_cost(net))

    def hop_costs(self, net: Instance) -> Floats:
        return net.request_traffic[net.paths.request] * net.link_cost[net.paths.link]
