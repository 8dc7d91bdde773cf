"""Parts on the nodes as sites: which are open, and how much each can send."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from cacheopt.arrays import Floats
from cacheopt.errors import require_number
from cacheopt.evaluation import Kind, Limit, SolutionSpace, Traffic
from cacheopt.instance import Instance
from cacheopt.models.core.copies import Core
from cacheopt.models.parts.base import Constraint, Objective
from cacheopt.units import spelt

PerNode = float | str | Mapping[Any, float]  # one number, the name of a column of the nodes table, or some by node


def by_node(what: str, given: PerNode, net: Instance, blank: float) -> Floats:
    if isinstance(given, str):
        values = net.amounts("nodes", given)
        return np.where(np.isnan(values), blank, values)
    if not isinstance(given, Mapping):
        return np.full(len(net.nodes), require_number(what, given))
    values = np.full(len(net.nodes), blank)
    for node, value in given.items():
        values[net.node_number(node)] = require_number(f"{what} of {node!r}", value)
    return values


@dataclass(frozen=True, eq=False)
class MaxThroughput(Constraint):
    """No node answers more than `most`, in rate × size, from its cache or as a server.

    `most` is one number, {node: number}, or a column of the nodes table. A node without a value has no limit.
    """

    most: PerNode = "throughput"
    needs, wants_misses = ("served",), True

    def check(self, space: SolutionSpace) -> None:
        by_node("most", self.most, space.instance, np.inf)

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        unit = net.units.get("load")
        kind = Kind("{} nodes send all that they can", "some node would have to send at least {} more", unit=unit)
        for v, most in zip(net.nodes, by_node("most", self.most, net, np.inf).tolist(), strict=True):
            if most < np.inf:
                yield Limit(kind, f"node {v!r} answers at most {spelt(most, unit)}", m.served[v], upper=most)


@dataclass(frozen=True)
class MaxSites(Constraint):
    """At most `most` nodes hold any copy."""

    most: float
    needs, on_copies = ("open",), True

    def __post_init__(self) -> None:
        require_number("most", self.most, whole=True)

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        kind = Kind("{} limits on sites bind", "it takes at least {} sites", self.most, per=("site", 1))
        yield Limit(kind, f"at most {self.most:g} sites are open", sum(m.open[v] for v in m.nodes), upper=self.most)


class OpeningCost(Objective):
    """Σ cost over the nodes that hold any copy. `cost` is one number, {node: number}, or a column of the nodes."""

    maximize, measure, needs, prefers_cheapest = False, "opening cost", ("open",), True

    def __init__(self, cost: PerNode = "opening_cost") -> None:
        self.cost = cost

    def __repr__(self) -> str:
        return f"OpeningCost({f'{len(self.cost)} nodes' if isinstance(self.cost, Mapping) else repr(self.cost)})"

    def costs(self, net: Instance) -> Floats:
        return by_node("cost", self.cost, net, 0.0)

    def check(self, space: SolutionSpace) -> None:
        self.costs(space.instance)

    def express(self, core: Core) -> Any:
        is_open = core.provide("open")
        return pyo.quicksum(
            cost * is_open[v] for v, cost in zip(core.net.nodes, self.costs(core.net).tolist(), strict=True)
        )

    def value(self, traffic: Traffic) -> float:
        return float(self.costs(traffic.net) @ traffic.open)

    def ideal(self, space: SolutionSpace) -> float:
        return 0.0

    def details(self, traffic: Traffic) -> dict[str, float]:
        return {"sites": float(traffic.open.sum())}
