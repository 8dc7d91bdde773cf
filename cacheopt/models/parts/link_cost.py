"""Objectives that add up a cost of each link's load."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core as pyo

from cacheopt.arrays import Floats, Ints
from cacheopt.backends.expressions.shape import is_convex, is_increasing
from cacheopt.backends.expressions.tracing import trace
from cacheopt.errors import InputError, require_choice
from cacheopt.evaluation import Kind, SolutionSpace, SupermodularCost, Traffic
from cacheopt.instance import Instance
from cacheopt.models.core.copies import Core
from cacheopt.models.parts.base import Objective
from cacheopt.models.parts.constraints import require_capacities

STABLE = 1 - 1e-5  # the highest utilisation that counts as below 1; solvers cannot say "strictly"


class LinkCost(Objective):
    """Σ function(level) over the links, where the level is the link's `load`, its `cost` × load, or its `utilisation`.

    Utilisation is load / capacity and has to stay below 1.
    """

    maximize, measure = False, "link cost"

    def __init__(self, function: Callable[[Any], Any], of: str = "load") -> None:
        require_choice("link level", of, ("load", "cost", "utilisation"))
        self.function, self.of = function, of
        self.curve = trace(function, "a link cost")

    def __repr__(self) -> str:
        return f"LinkCost({getattr(self.function, '__name__', 'function')}, of={self.of!r})"

    @property
    def needs_stability(self) -> bool:
        return self.of == "utilisation"

    def scale(self, net: Instance) -> Floats:
        """Each link's level for one unit of load."""
        if self.of == "utilisation":
            return 1 / np.where(net.link_capacity > 0, net.link_capacity, np.inf)
        return net.link_cost if self.of == "cost" else np.ones(len(net.link_cost))

    def weight(self, net: Instance) -> Floats:
        """A link without a capacity has no queue, so not even the cost of an idle one."""
        return np.isfinite(net.link_capacity) * 1.0 if self.of == "utilisation" else np.ones(len(net.link_cost))

    def link_costs(self, net: Instance, load: Floats, links: Ints | slice = slice(None)) -> Floats:
        """The cost of these links at these loads; infinite where a queue is unstable."""
        return self._costs(self.scale(net)[links] * load, self.weight(net)[links])

    def _costs(self, level: Floats, weight: Floats) -> Floats:
        costs = weight * np.where(weight > 0, self.curve(level), 0.0)
        return np.where(level > STABLE + 1e-9, np.inf, costs) if self.needs_stability else costs

    def marginal_costs(self, net: Instance, load: Floats) -> Floats:
        scale = self.scale(net)
        level = np.minimum(scale * load, STABLE) if self.needs_stability else scale * load
        return self.weight(net) * scale * self.curve.slope(level)

    def value(self, traffic: Traffic) -> float:
        return float(self.link_costs(traffic.net, traffic.load).sum())

    def magnitude(self, traffic: Traffic, value: float) -> float:
        """A cost may be 0 at a load that a solver gives only roughly."""
        level, weight = self.scale(traffic.net) * traffic.load, self.weight(traffic.net)
        with np.errstate(invalid="ignore"):
            moved = float(np.abs(weight * (self.curve(level * (1 - 1e-7)) - self.curve(level))).sum()) / 1e-7
        return moved if abs(value) < 1e-7 * moved < np.inf else abs(value)

    def express(self, core: Core) -> Any:
        net, scale, weight = core.net, self.scale(core.net), self.weight(core.net)
        top = self.highest_level(core.space)
        live = np.flatnonzero(top > 0)
        bodies = [float(scale[e]) * core.m.link_load[net.links[e]] for e in live]
        stable = Kind("{} queues are stable", "some queue's utilisation is at least {}", STABLE)
        words = (stable, [self._stays_stable(net, int(e)) for e in live]) if self.needs_stability else None
        low, high = np.zeros(len(live)), top[live]
        if core.form == "product":  # a level often sits at an end of its range, and IPOPT needs room inside
            high = np.minimum(2 * high, STABLE) if self.needs_stability else 2 * high
        levels = core.define("level", bodies, low, high, words)
        idle = float(self._costs(top, weight)[top <= 0].sum())
        return idle + pyo.quicksum(
            w * self.function(level) for w, level in zip(weight[live].tolist(), levels, strict=True)
        )

    def highest_level(self, space: SolutionSpace) -> Floats:
        net = space.instance
        top = self.scale(net) * space.most_load
        return np.minimum(top, STABLE) if self.needs_stability else top

    def monotone(self, space: SolutionSpace) -> bool:
        return is_increasing(self.curve, 0.0, float(self.highest_level(space).max(initial=0.0)))

    def convex_and_increasing(self, space: SolutionSpace) -> bool:
        """Assumption 1 of Kelly Cache Networks, proven for the levels that this problem can reach."""
        return self.monotone(space) and is_convex(self.curve, 0.0, float(self.highest_level(space).max(initial=0.0)))

    def supermodular(self, net: Instance) -> SupermodularCost:
        level, weight = (self.scale(net)[net.paths.link] * net.request_traffic[net.paths.request], self.weight(net))
        return SupermodularCost(
            net.paths.link, level, len(weight), False, lambda z, links: self._costs(z, weight[links])
        )

    def ideal(self, space: SolutionSpace) -> float | None:
        if not self.monotone(space):
            return None
        net = space.instance
        least = space.fullest.load if space.routing == "fixed" and not space.admits else np.zeros(len(net.links))
        return float(self.link_costs(net, least).sum())

    def details(self, traffic: Traffic) -> dict[str, float]:
        if self.needs_stability:
            return {"peak_utilisation": float((self.scale(traffic.net) * traffic.load).max(initial=0.0))}
        return {}

    def faults(self, traffic: Traffic) -> list[str]:
        net, level = traffic.net, self.scale(traffic.net) * traffic.load
        unstable = np.flatnonzero(level > STABLE + 1e-9) if self.needs_stability else ()
        return [f"{self._stays_stable(net, int(e))}, but its utilisation is {level[e]:.6g}" for e in unstable]

    @staticmethod
    def _stays_stable(net: Instance, link: int) -> str:
        return "the queue of link {!r} → {!r} is stable".format(*net.links[link])

    def check(self, space: SolutionSpace) -> None:
        if self.needs_stability:
            require_service(space)


def require_service(space: SolutionSpace) -> None:
    net = space.instance
    require_capacities(net)
    reachable = space.most_load > 0 if space.routing == "fixed" else True
    for link in np.flatnonzero((net.link_capacity == 0) & reachable)[:1]:
        raise InputError(
            "link {!r} → {!r} has capacity 0, so it has no utilisation; remove it".format(*net.links[link])
        )
