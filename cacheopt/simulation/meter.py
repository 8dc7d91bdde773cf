"""Sums over a stretch of time, and the figures that follow from them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.compiled import uncounted
from cacheopt.evaluation.quantities import OF_REQUESTS
from cacheopt.instance import Instance
from cacheopt.models.ageless import ageless
from cacheopt.models.papers.fair import FairGain
from cacheopt.models.parts.stating import score_on
from cacheopt.models.problem import Problem
from cacheopt.models.statement.curves import Curves
from cacheopt.models.statement.score import Reading
from cacheopt.simulation.caches import Served
from cacheopt.simulation.demand.stream import Requests
from cacheopt.simulation.estimates import Estimator, Margins
from cacheopt.simulation.flows import MEASURED, Flows
from cacheopt.simulation.queues import Queues

Sums = dict[str, np.ndarray]  # every entry adds up over time
EXPECTED = "expected_"
ROW = np.dtype([("asked", "f8"), ("saving", "f8"), ("size", "f8"), ("cost", "f8"), ("node", "i8")])
AHEAD = 256  # requests
OF_RESPONSES = ("asked", "saving", "hits", "sent", "spared", "load")  # the sums that grow with each one
AT_NODES = ("node_requests", "node_hits", "node_traffic", "node_hit_traffic")


class Fills(NamedTuple):
    """Beyond so many links, each response is a whole copy of this size."""

    after: Ints
    size: Floats


class Meter:
    """Unless it measures `by_row`, a window's work does not grow with the instance, and it has no fair utility."""

    def __init__(
        self,
        net: Instance,
        problem: Problem | None,
        queues: Queues | None,
        by_row: bool = True,
        estimator: Estimator | None = None,
    ) -> None:
        self.estimator = estimator
        self.net, self.queues, self.by_row = net, queues, by_row
        self.problem = problem if problem is not None and can_measure(problem) else None
        self.fair = _fair_utility(net, problem)
        self.rows = np.zeros(len(net.request_rate), dtype=ROW)
        self.rows["size"], self.rows["node"] = net.request_size, net.request_node
        self.rows["cost"] = net.paths.per_request(net.link_cost[net.paths.link])
        self.ends = net.link_source.astype(np.int64)
        self._reset()

    def _reset(self) -> None:
        if self.by_row:
            self.rows["asked"] = self.rows["saving"] = 0.0
        self.load = np.zeros((len(self.net.link_cost), 2))  # responses, their size
        self.at_nodes = np.zeros((len(self.net.nodes), len(AT_NODES)))
        self.totals = np.zeros(4)  # requests, their saving, their size, and that less what the servers have sent

    def count(self, requests: Requests, served: Served) -> None:
        times, rows, until, sent, dates = requests
        logged = np.zeros(0) if sent is None else np.array(sent)
        links, first, crossed, hit, surcharge, filled = served
        fills = None if dates is None or filled is None else Fills(filled, dates.fill)
        sums = self.load, self.at_nodes, self.totals
        _count(rows, logged, links, first, crossed, hit, fills, self.rows, self.net.link_cost, self.ends, *sums)
        if self.estimator is not None:
            self.estimator.count(rows, sent, hit)
        if surcharge is not None:
            np.subtract.at(self.rows["saving"], rows, surcharge)
            self.totals[1] -= surcharge.sum()
        if self.queues is not None:
            self.queues.carry(times, self.rows["size"][rows] if sent is None else logged, served, until)

    def observed(self, state: Flows) -> Sums:
        """What a policy's state at one instant comes to in a unit of time."""
        sums = {"stored": state.stored, "load_expected": state.load}
        sums |= {EXPECTED + name: np.asarray(value) for name, value in self._scores(state).items()}
        # A ratio of sums, so that busy times count for more, as in the measured hit ratio.
        return sums | {"hits_expected": np.asarray(state.total_hits), "asked_expected": state.rate.sum()}

    def close(self, begin: float, end: float, observed: Sums) -> Sums:
        """The sums since the last call. What was `observed` at one instant stands for all."""
        time = end - begin
        if self.estimator is not None:
            self.estimator.complete(begin, end, self.load, self.at_nodes, self.totals)
        np.add.at(self.at_nodes[:, ::2], self.ends, self.load)  # what a node has sent down a link had reached it
        sums = {"time": time, "load": self.load[:, 1], **dict(zip(AT_NODES, self.at_nodes.T, strict=True))}
        sums |= {"hits": sums["node_hits"].sum(), "sent": self.totals[2]}  # type: ignore[attr-defined]
        sums["spared"] = self.totals[3]
        for at, name in enumerate(("asked", "saving")):
            sums[name] = self.rows[name].copy() if self.by_row else self.totals[at : at + 1]
        sums |= {name: value * time for name, value in observed.items()}
        if self.queues is not None:
            sums["queue"], sums["delivered"] = self.queues.collect(end)
        self._reset()
        return {name: np.asarray(value, dtype=float) for name, value in sums.items()}

    def forget_rows(self) -> None:
        """The warm-up is over."""
        self.rows["saving"] = 0.0
        if self.estimator is not None:
            self.estimator.forget()

    def margins(self, sums: Sums) -> Margins | None:
        """The error of a sample."""
        return (
            None if self.estimator is None else self.estimator.margins(float(sums["asked"].sum()), float(sums["sent"]))
        )

    def whole_fair_utility(self, time: float) -> float:
        """Over all that was measured, if the windows have none."""
        return self._fair_utility(self.rows["saving"] / time)

    def figures(self, sums: Sums) -> dict[str, float]:
        time = sums["time"]
        rate, saving, load, stored = (sums[name] / time for name in ("asked", "saving", "load", "stored"))
        with np.errstate(divide="ignore", invalid="ignore"):
            figures = {"gain": saving.sum(), "cost": self.net.link_cost @ load, "fair_utility": np.nan}
            if self.by_row:
                figures = self._scores(Flows(self.net, rate, saving, load, stored, float(sums["hits"] / time)))
            figures["hit_ratio"] = np.maximum(sums["hits"], 0.0) / sums["asked"].sum()
            figures["byte_hit_ratio"] = np.maximum(sums["spared"], 0.0) / sums["sent"]
            figures["origin_traffic"] = max(sums["sent"] - sums["spared"], 0.0) / time
            figures |= {name: value / time for name, value in sums.items() if name.startswith(EXPECTED)}
            figures[EXPECTED + "hit_ratio"] = sums["hits_expected"] / sums["asked_expected"]
            figures |= {"request_rate": rate.sum(), "stored": stored.sum()}
            if "queue" in sums:
                figures["queue_size"] = sums["queue"].sum() / time
                figures["delay"] = sums["delivered"][1] / sums["delivered"][0]
        if self.estimator is not None:  # these would need the rates and the copies of all items
            figures = {
                name: value for name, value in figures.items() if not name.startswith((EXPECTED, "fair", "stored"))
            }
        return {name: float(value) for name, value in figures.items()}

    def notes(self, sums: Sums) -> list[str]:
        if self.queues is None or not len(unstable := self.queues.unstable(sums["load"] / sums["time"])):
            return []
        first = "link {!r} → {!r}".format(*self.net.links[unstable[0]])
        others = f" and {len(unstable) - 1:,} more" if len(unstable) > 1 else ""
        return [f"the load exceeds the capacity of {first}{others}, so queue size and delay grow with the duration"]

    def _fair_utility(self, saving: Floats) -> float:
        """A detour can cost more than the instance's path. Such a loss counts as no gain."""
        return float(self.fair.heights(self.fair.argument.value(lambda _, rows: saving[rows])).sum())

    def _scores(self, flows: Flows) -> dict[str, float]:
        scores = {"gain": flows.saving.sum(), "cost": self.net.link_cost @ flows.load}
        scores["fair_utility"] = self._fair_utility(flows.saving)
        return scores if self.problem is None else scores | {"objective": self._objective(self.problem, flows)}

    def _objective(self, problem: Problem, flows: Flows) -> float:
        """A term that reads each request is stated again, at the rates that were measured."""
        total = 0.0
        for term in filter(None, problem.stated_terms):
            [score] = term.scores
            if score.names & {*OF_REQUESTS, "rate"}:
                net = self.net if problem.admits else replace(self.net, request_rate=flows.rate)
                score = score_on(term.part, net, problem.admits)
            total += term.weight * score.value(Reading([flows]))
        return total


def can_measure(problem: Problem) -> bool:
    """Whether a simulation has all that the objective reads. It measures refetches as the misses that they are."""
    problem = ageless(problem)
    return all(term is not None and term.scores[0].names <= MEASURED for term in problem.stated_terms)


def _fair_utility(net: Instance, problem: Problem | None) -> Curves:
    """The problem's own, or else the default one. It is stated for a rate of 1, so its forms add up gain rates."""
    at_unit_rates = replace(net, request_rate=np.ones(len(net.request_rate)))
    stated = () if problem is None else filter(None, problem.stated_terms)
    parts = [term.part for term in stated if "gain" in term.scores[0].names]
    for part in (*parts, FairGain()):
        for atom in score_on(part, at_unit_rates, admits=False).atoms:
            if isinstance(atom, Curves) and atom.function.alpha is not None:
                return atom
    raise AssertionError("the default fair utility is a curve")


def added(first: Sums, second: Sums) -> Sums:
    return {name: first[name] + value if first else value for name, value in second.items()}


@uncounted
def _count(
    rows: Ints,
    sent: Floats,
    links: Ints,
    first: Ints,
    crossed: Ints,
    hit: Bools,
    fills: Fills | None,
    of_rows: np.ndarray,
    link_cost: Floats,
    link_source: Ints,
    load: Floats,
    at_nodes: Floats,
    totals: Floats,
) -> None:
    saved = asked = spared = 0.0
    for j in range(len(rows)):
        if j % AHEAD == 0:  # without a branch between them, these reads overlap
            for k in range(j, min(j + AHEAD, len(rows))):
                of_rows[rows[k]].asked += 1
        row = of_rows[rows[j]]
        size, node, cost = sent[j] if len(sent) else row.size, row.node, 0.0
        at_nodes[node, 0] += 1
        at_nodes[node, 2] += size
        carried, extra = size, 0.0
        for at in range(first[j], first[j] + crossed[j]):
            link = links[at]
            if fills is not None and at - first[j] >= fills.after[j]:
                carried = max(fills.size[j], size)
                extra += (carried - size) * link_cost[link]
            node, cost = link_source[link], cost + link_cost[link]
            load[link, 0] += 1
            load[link, 1] += carried
        at_nodes[node, 1] += hit[j]
        at_nodes[node, 3] += hit[j] * carried
        spared += size - (0.0 if hit[j] else carried)
        saving = size * row.cost - size * cost - extra
        row.saving += saving
        saved, asked = saved + saving, asked + size
    totals[0] += len(rows)
    totals[1] += saved
    totals[2] += asked
    totals[3] += spared
