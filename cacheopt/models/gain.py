"""Adaptive Caching Networks with Optimality Guarantees: maximise the routing cost that caches save."""

from typing import Any

import pyomo.core as pyo

from cacheopt.arrays import Floats
from cacheopt.instance import Instance
from cacheopt.models.constraints import CacheCapacity
from cacheopt.models.core import Core
from cacheopt.models.parts import Objective
from cacheopt.models.problem import Constraints, Problem
from cacheopt.models.traffic import Traffic, uncached_cost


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

    def ideal(self, problem: Problem) -> float:
        net = problem.instance
        return (
            self.value(problem.fullest) if problem.routing == "fixed" else float(net.request_rate @ uncached_cost(net))
        )

    def hop_costs(self, net: Instance) -> Floats:
        return net.request_traffic[net.paths.request] * net.link_cost[net.paths.link]


class CachingGain(Problem):
    name = "gain"

    def __init__(self, instance: Instance, *, placement: str = "integer", constraints: Constraints = ()) -> None:
        super().__init__(instance, Gain(), [CacheCapacity(), *constraints], placement=placement)
