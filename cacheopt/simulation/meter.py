"""Sums over a stretch of time, and the figures that follow from them."""

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.compiled import compiled
from cacheopt.errors import InputError
from cacheopt.evaluation import uncached_cost
from cacheopt.instance import Instance
from cacheopt.models.papers.fair import FairGain
from cacheopt.models.problem import Problem
from cacheopt.simulation.caches import Served
from cacheopt.simulation.flows import Flows
from cacheopt.simulation.queues import Queues

Sums = dict[str, np.ndarray]  # every entry adds up over time
EXPECTED = "expected_"


class Meter:
    def __init__(self, net: Instance, problem: Problem | None, queues: Queues | None) -> None:
        self.net, self.queues = net, queues
        self.objective = None if problem is None or problem.own_terms else problem.objective
        terms = [term for _, term in problem.objective.terms()] if problem else []
        self.fair = next((term for term in terms if isinstance(term, FairGain)), FairGain())
        self.group, self.groups = self.fair.groups(net)
        if len(self.group) != len(net.request_rate):
            raise InputError("the log has requests that the instance lacks, and the fairness labels leave them out")
        self.size, self.uncached = net.request_size, uncached_cost(net)
        self._reset()

    def _reset(self) -> None:
        rows, links = len(self.size), len(self.net.link_cost)
        self.asked, self.saving, self.load, self.hits = np.zeros(rows), np.zeros(rows), np.zeros(links), 0

    def count(self, times: Floats, rows: Ints, served: Served, until: float) -> None:
        _count(rows, *served[:3], self.size, self.uncached, self.net.link_cost, self.asked, self.saving, self.load)
        self.hits += int(np.count_nonzero(served.hit))
        if self.queues is not None:
            self.queues.carry(times, self.size[rows], served, until)

    def close(self, begin: float, end: float, expected: Flows) -> Sums:
        """The sums since the last call. `expected` is the policy's state at one instant, and stands for all."""
        time = end - begin
        sums = {"time": time, "hits": self.hits, "asked": self.asked, "saving": self.saving, "load": self.load}
        sums |= {"stored": expected.stored * time, "load_expected": expected.load * time}
        sums |= {EXPECTED + name: value * time for name, value in self._scores(expected).items()}
        # A ratio of sums, so that busy times count for more, as in the measured hit ratio.
        sums |= {"hits_expected": expected.total_hits * time, "asked_expected": expected.rate.sum() * time}
        if self.queues is not None:
            sums["queue"], sums["delivered"] = self.queues.collect(end)
        self._reset()
        return {name: np.asarray(value, dtype=float) for name, value in sums.items()}

    def figures(self, sums: Sums) -> dict[str, float]:
        time = sums["time"]
        rate, saving, load, stored = (sums[name] / time for name in ("asked", "saving", "load", "stored"))
        with np.errstate(divide="ignore", invalid="ignore"):
            measured = self._scores(Flows(self.net, rate, saving, load, stored, float(sums["hits"] / time)))
            figures = measured | {"hit_ratio": sums["hits"] / sums["asked"].sum()}
            figures |= {name: value / time for name, value in sums.items() if name.startswith(EXPECTED)}
            figures[EXPECTED + "hit_ratio"] = sums["hits_expected"] / sums["asked_expected"]
            figures |= {"request_rate": rate.sum(), "stored": stored.sum()}
            if "queue" in sums:
                figures["queue_size"] = sums["queue"].sum() / time
                figures["delay"] = sums["delivered"][1] / sums["delivered"][0]
        return {name: float(value) for name, value in figures.items()}

    def notes(self, sums: Sums) -> list[str]:
        if self.queues is None or not len(unstable := self.queues.unstable(sums["load"] / sums["time"])):
            return []
        first = "link {!r} → {!r}".format(*self.net.links[unstable[0]])
        others = f" and {len(unstable) - 1:,} more" if len(unstable) > 1 else ""
        return [f"the load exceeds the capacity of {first}{others}, so queue size and delay grow with the duration"]

    def _scores(self, flows: Flows) -> dict[str, float]:
        # A detour can cost more than the instance's path, and a loss has no fair utility.
        gains = np.bincount(self.group, flows.saving, self.groups).clip(min=0.0)
        scores = {"gain": flows.saving.sum(), "cost": self.net.link_cost @ flows.load}
        scores["fair_utility"] = self.fair.utility(gains).sum()
        return scores if self.objective is None else scores | {"objective": self.objective.value(flows)}


def added(first: Sums, second: Sums) -> Sums:
    return {name: first[name] + value if first else value for name, value in second.items()}


@compiled
def _count(
    rows: Ints,
    links: Ints,
    first: Ints,
    crossed: Ints,
    size: Floats,
    uncached: Floats,
    link_cost: Floats,
    asked: Floats,
    saving: Floats,
    load: Floats,
) -> None:
    for j in range(len(rows)):
        row, cost = rows[j], 0.0
        for at in range(first[j], first[j] + crossed[j]):
            cost += link_cost[links[at]]
            load[links[at]] += size[row]
        asked[row] += 1
        saving[row] += uncached[row] - size[row] * cost
