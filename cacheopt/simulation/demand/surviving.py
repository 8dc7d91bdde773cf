"""The requests that are still served once nodes or links have failed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.errors import InputError
from cacheopt.instance import Instance
from cacheopt.instance.failures import Failure
from cacheopt.simulation.demand.stream import Demand, Requests

NODES_NAMED = 5


class Surviving(Demand):
    """`net` is what is left of the instance, with the requests that can still reach a server."""

    def __init__(self, intact: Instance, demand: Demand, failure: Failure) -> None:
        numbered = replace(intact, request_number=None)
        left = failure.after(numbered)
        served = np.setdiff1d(np.arange(len(left.requests)), left.stranded)
        self.rows = np.array(left.requests, dtype=np.int64)[served] - 1  # of the intact instance
        self.net, self.demand = replace(left.with_requests(served), detour=None), demand
        self.new_row = np.full(len(intact.request_rate), -1)
        self.new_row[self.rows] = np.arange(len(self.rows))
        self.count, self.sample, self.is_dated = demand.count, demand.sample, demand.is_dated
        self.tick, self.overhang = demand.tick, demand.overhang

        rates = demand.rates(0.0)
        is_lost = (self.new_row < 0) & (rates > 0)
        if not rates[self.rows].any():
            raise InputError(f"{failure.name}, no request reaches a server; to bypass a cache, give it the size 0")
        self.notes = list(demand.notes)
        if is_lost.any():
            nodes = intact.node_names(np.unique(intact.request_node[is_lost])).tolist()
            named = ", ".join(map(repr, nodes[:NODES_NAMED])) + (", …" if len(nodes) > NODES_NAMED else "")
            self.notes.append(
                f"{failure.name}, {rates[is_lost].sum() / rates.sum():.1%} of the requests are not served, and are in "
                f"no figure: those at {named}"
            )

    def rates(self, time: float) -> Floats:
        return self.demand.rates(time)[self.rows]

    def requests(self, rng: np.random.Generator) -> Iterator[Requests]:
        for chunk in self.demand.requests(rng):
            rows = self.new_row[chunk.rows]
            yield chunk._replace(rows=rows).part(rows >= 0)
