"""The atom Σ_t Σ_(v, i) s_i max(0, x_t[v, i] − x_(t−1)[v, i]): the size that is added to caches over the periods."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo

from cacheopt.instance import Placement
from cacheopt.models.core.copies import Core
from cacheopt.models.statement.score import Atom, Pull, Ranges, Reading


@dataclass(frozen=True, eq=False)
class Fetches(Atom):
    current: Placement  # before the first period

    @property
    def names(self) -> frozenset[str]:
        return frozenset({"x"})

    def by_period(self, reading: Reading) -> list[float]:
        net = reading.traffics[0].net
        placements = [self.current, *(traffic.solution.placement for traffic in reading.traffics)]
        return [
            float(net.item_size[new.item] @ np.maximum(new.probability - old.at(net, new.node, new.item), 0.0))
            for old, new in pairwise(placements)
        ]

    def value(self, reading: Reading) -> float:
        return self.factor * sum(self.by_period(reading))

    def express(self, core: Core, ranges: Ranges) -> Any:
        net, now = core.net, self.current
        before: dict[Any, Any] = dict.fromkeys(zip(net.node_names(now.node), net.item_names(now.item), strict=True), 1)
        # A copy may be kept through a period in which no request meets it, to save fetching it again.
        wanted = list(dict.fromkeys(pair for case in core.cases for pair in case.m.x))
        sizes = []
        for case in core.cases:
            fetched = case.add("fetched", pyo.Var(range(len(wanted)), bounds=(0, 1), initialize=0))
            steps = zip(fetched.values(), wanted, strict=True)
            case.rows("fetched_if_new", (new >= case.m.x[pair] - before.get(pair, 0) for new, pair in steps))
            sizes += [float(net.item_size[net.item_index[i]]) * fetched[n] for n, (_, i) in enumerate(wanted)]
            before = {pair: case.m.x[pair] for pair in wanted}
        return self.factor * pyo.quicksum(sizes)

    def pulls(self, ranges: Ranges) -> Iterator[Pull]:
        """It reads no traffic, and never wants a copy that no period has a use for."""
        return iter(())
