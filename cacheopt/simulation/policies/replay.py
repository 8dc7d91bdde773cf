"""A solved result, played against real requests."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.errors import InputError
from cacheopt.evaluation import Strategy, Traffic
from cacheopt.instance import Instance, Placement, Solution
from cacheopt.models.papers import PRESETS
from cacheopt.models.problem import Problem
from cacheopt.result import Result
from cacheopt.simulation.caches import Caches, Served, Setting, positive
from cacheopt.simulation.flows import Flows
from cacheopt.simulation.policies.shuffled import Shuffled
from cacheopt.simulation.policies.tokens import Forwarding

DRAWS = 2000  # of a fractional placement in a run, by default
FAULTS_SHOWN = 10


class Assigned(Caches):
    """Each request takes the way that it has been given. One that a log has added takes its own path."""

    def __init__(self, setting: Setting, solution: Solution) -> None:
        super().__init__(setting)
        assert solution.ways is not None
        net, self.placement = self.net, solution.placement
        added = net.with_requests(np.arange(len(solution.ways.length), len(net.requests)))
        missed = Traffic(added, Solution(self.placement)).miss > 0
        rows = np.arange(len(added.requests))
        self.ways = solution.ways.joined(
            added.paths.of(rows, np.bincount(added.paths.request[missed], minlength=len(rows)))
        )
        self.links, self.hit = (
            self.ways.link.astype(np.int32),
            Traffic(net, Solution(self.placement, ways=self.ways)).hit > 0,
        )

    def serve(self, times: Floats, rows: Ints) -> Served:
        return Served(self.links, self.ways.start[rows], self.ways.length[rows], self.hit[rows])

    def content(self) -> Placement:
        return self.placement

    def flows(self, placement: Placement, rate: Floats) -> Flows:
        return Flows.on_paths(self.net, placement, rate, self.ways)


def replay(setting: Setting, solution: Solution, *, period: float | None = None) -> Caches:
    net = setting.net
    period = positive("period", period, setting.duration / DRAWS)
    if (solution.placement.probability == 1).all():
        period = np.inf
    caches: Caches
    if solution.ways is not None:
        caches = Assigned(setting, solution)
    elif solution.routing is None:
        caches = Shuffled(setting, period, solution.placement)
    else:
        caches = Forwarding(setting, period, Strategy.of(net, solution))
    if net.cache is not None and not setting.rents:
        stored = solution.placement.stored(net)
        if len(over := np.flatnonzero(stored > net.cache * (1 + 1e-6))):
            others = f" and {len(over) - 1:,} more" if len(over) > 1 else ""
            caches.notes.append(f"the placement overfills the cache of {net.nodes[over[0]]!r}{others}")
    if solution.rates is not None:  # requests that a log has added to the instance are all admitted
        caches.admitted = np.append(solution.rates, np.ones(len(net.request_rate) - len(solution.rates)))
    return caches


def playable(net: Instance, given: Any, problem: Problem | None) -> Solution:
    """The solution in a Result, a table or a file, with its admitted rates as shares of the demand."""
    if isinstance(given, Result):
        if given.objective is None:
            raise InputError(f"this result has no solution to replay: {given.reason}")
        tables = {name: getattr(given, name) for name in ("placement", "rates", "routing", "routes")}
        solution = Solution.from_tables(net, **tables)
    else:
        solution = given if isinstance(given, Solution) else Solution.from_tables(net, given)
    if problem is not None and problem.has_options:
        solution = problem.routed(solution)
    if solution.routing is not None and (faults := Traffic(net, solution).forwarding.faults()):
        raise InputError(faults[:FAULTS_SHOWN])
    _require_answers(net, solution)
    if solution.rates is None:
        return solution
    demand = net.request_rate
    if len(over := np.flatnonzero(solution.rates > demand * (1 + 1e-6))):
        raise InputError(f"{net.describe_request(row)} is admitted above its demand" for row in over[:FAULTS_SHOWN])
    return replace(solution, rates=np.divide(solution.rates, demand, out=np.ones(len(demand)), where=demand > 0))


def _require_answers(net: Instance, solution: Solution) -> None:
    if solution.ways is None:
        return
    end = solution.ways.ends(net.request_node, net.link_source)
    answered = net.serves(end, net.request_item) | (solution.placement.at(net, end, net.request_item) == 1)
    if len(lost := np.flatnonzero(~answered)[:FAULTS_SHOWN]):
        raise InputError(f"the way of {net.describe_request(row)} ends where the item is not held" for row in lost)


def solved_problem(net: Instance, result: Result) -> Problem | None:
    """The paper's problem that a result answers, unless its options are the user's own functions or labels."""
    if (preset := PRESETS.get(result.problem)) is None:
        return None
    known = {*inspect.signature(preset).parameters, "paths", "reach"} - {"constraints"}
    options = {name: value for name, value in result.options.items() if name in known}
    if result.scores is not None or any(word in options.values() for word in ("own", "labels", "listed")):
        return None
    problem = preset(net, **options)
    return problem if problem.options["objective"] == result.options.get("objective") else None
