"""Costs that span all periods or scenarios at once."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo

from cacheopt.arrays import Floats
from cacheopt.errors import require_number
from cacheopt.evaluation import SolutionSpace, Traffic
from cacheopt.instance import Instance, Placement
from cacheopt.models.core.copies import Core
from cacheopt.models.parts.base import Objective


class AcrossCases(Objective):
    """A cost that is never negative. `weights` are those of the scenarios, or 1 for each period."""

    maximize = False

    def express_across(self, core: Core, weights: Floats) -> Any:
        raise NotImplementedError

    def value_across(self, net: Instance, traffics: list[Traffic], weights: Floats) -> float:
        raise NotImplementedError

    def ideal(self, space: SolutionSpace) -> float:
        return 0.0


class FetchCost(AcrossCases):
    """cost × Σ_t Σ_(v, i) s_i max(0, x_t[v, i] − x_(t−1)[v, i]), from the placement `current`."""

    measure, prefers_cheapest = "fetch cost", True

    def __init__(self, cost: float, current: Placement) -> None:
        self.cost, self.current = cost, current

    def __repr__(self) -> str:
        return f"FetchCost({self.cost:g})"

    def express_across(self, core: Core, weights: Floats) -> Any:
        net, now = core.net, self.current
        before: dict[Any, Any] = dict.fromkeys(zip(net.node_names(now.node), net.item_names(now.item), strict=True), 1)
        # A copy may be kept through a period in which no request meets it, to save fetching it again.
        wanted = list(dict.fromkeys(pair for case in core.cases for pair in case.m.x))
        costs = []
        for case in core.cases:
            fetched = case.add("fetched", pyo.Var(range(len(wanted)), bounds=(0, 1), initialize=0))
            steps = zip(fetched.values(), wanted, strict=True)
            case.rows("fetched_if_new", (new >= case.m.x[pair] - before.get(pair, 0) for new, pair in steps))
            costs += [float(net.item_size[net.item_index[i]]) * fetched[n] for n, (_, i) in enumerate(wanted)]
            before = {pair: case.m.x[pair] for pair in wanted}
        return self.cost * pyo.quicksum(costs)

    def value_across(self, net: Instance, traffics: list[Traffic], weights: Floats) -> float:
        return self.cost * float(sum(self.fetched(net, traffics)))

    def fetched(self, net: Instance, traffics: list[Traffic]) -> list[float]:
        """The size that is added to caches in each period."""
        placements = [self.current, *(traffic.solution.placement for traffic in traffics)]
        return [
            float(net.item_size[new.item] @ np.maximum(new.probability - old.at(net, new.node, new.item), 0.0))
            for old, new in pairwise(placements)
        ]


class PercentileBill(AcrossCases):
    """Σ price × the `percentile` of each link's loads over the periods or scenarios.

    Of n periods, the ⌊n (1 − percentile / 100)⌋ busiest are free, as in burstable billing. A link's price is its
    cost, or its value in the column `price`, where blank is free.
    """

    measure = "bill"

    def __init__(self, percentile: float = 95, price: str | None = None) -> None:
        self.percentile, self.price = require_number("percentile", percentile, least=1e-6, most=100), price

    def __repr__(self) -> str:
        return f"PercentileBill({self.percentile:g}{'' if self.price is None else f', price={self.price!r}'})"

    def prices(self, net: Instance) -> Floats:
        return net.link_cost if self.price is None else np.nan_to_num(net.amounts("links", self.price))

    def check(self, space: SolutionSpace) -> None:
        self.prices(space.instance)

    def _free(self, weights: Floats) -> float:
        """The weight of the cases that may lie above the billed load."""
        free = weights.sum() * (1 - self.percentile / 100) * (1 + 1e-9)
        return math.floor(free / weights[0]) * weights[0] * (1 + 1e-9) if np.ptp(weights) == 0 else free

    def express_across(self, core: Core, weights: Floats) -> Any:
        net, free, bills = core.net, self._free(weights), []
        most = [dict(zip(case.net.links, case.space.most_load.tolist(), strict=True)) for case in core.cases]
        block = core.add("percentile", pyo.Block(concrete=True))
        block.billed, block.burst, block.rows = pyo.VarList(), pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
        for link, price in core.timed(zip(net.links, self.prices(net).tolist(), strict=True)):
            loaded = [n for n, tops in enumerate(most) if tops.get(link, 0) > 0]
            if not (price and loaded):
                continue
            billed = block.billed.add()
            billed.bounds = 0, max(most[n][link] for n in loaded)
            bursts = {n: block.burst.add() for n in loaded if weights[n] <= free}
            for n in loaded:
                block.rows.add(core.cases[n].m.link_load[link] <= billed + most[n][link] * bursts.get(n, 0))
            if bursts:
                block.rows.add(pyo.quicksum(float(weights[n]) * burst for n, burst in bursts.items()) <= free)
            bills.append(price * billed)
        return pyo.quicksum(bills)

    def value_across(self, net: Instance, traffics: list[Traffic], weights: Floats) -> float:
        loads = np.zeros((len(traffics), len(net.links)))
        for row, traffic in zip(loads, traffics, strict=True):
            row[net.link_numbers(traffic.net.link_source, traffic.net.link_target)] = traffic.load
        order = np.argsort(-loads, axis=0, kind="stable")
        billed = np.cumsum(weights[order], axis=0) > self._free(weights)
        return float(self.prices(net) @ (np.take_along_axis(loads, order, axis=0) * billed).max(axis=0, initial=0.0))
