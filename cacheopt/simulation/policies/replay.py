"""A solved result, played against real requests."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from cacheopt.errors import InputError
from cacheopt.evaluation import Strategy, Traffic
from cacheopt.instance import Instance, Solution
from cacheopt.models.papers import PAPERS
from cacheopt.models.problem import Problem
from cacheopt.result import Result
from cacheopt.simulation.caches import Caches, Setting, positive
from cacheopt.simulation.policies.shuffled import Shuffled
from cacheopt.simulation.policies.tokens import Forwarding

DRAWS = 2000  # of a fractional placement in a run, by default
FAULTS_SHOWN = 10


def replay(setting: Setting, solution: Solution, *, period: float | None = None) -> Caches:
    net = setting.net
    period = positive("period", period, setting.duration / DRAWS)
    if (solution.placement.probability == 1).all():
        period = np.inf
    caches: Caches
    if solution.routing is None:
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


def playable(net: Instance, given: Any) -> Solution:
    """The solution in a Result, a table or a file, with its admitted rates as shares of the demand."""
    if isinstance(given, Result):
        if given.objective is None:
            raise InputError(f"this result has no solution to replay: {given.reason}")
        solution = Solution.from_tables(net, given.placement, given.rates, given.routing)
    else:
        solution = given if isinstance(given, Solution) else Solution.from_tables(net, given)
    if solution.routing is not None and (faults := Traffic(net, solution).forwarding.faults()):
        raise InputError(faults[:FAULTS_SHOWN])
    if solution.rates is None:
        return solution
    demand = net.request_rate
    if len(over := np.flatnonzero(solution.rates > demand * (1 + 1e-6))):
        raise InputError(f"{net.describe_request(row)} is admitted above its demand" for row in over[:FAULTS_SHOWN])
    return replace(solution, rates=np.divide(solution.rates, demand, out=np.ones(len(demand)), where=demand > 0))


def solved_problem(net: Instance, result: Result) -> Problem | None:
    """The paper's problem that a result answers, unless its options are the user's own functions or labels."""
    if (preset := PAPERS.get(result.problem)) is None:
        return None
    known = set(inspect.signature(preset).parameters) - {"constraints"}
    options = {name: value for name, value in result.options.items() if name in known}
    if "own" in options.values() or "labels" in options.values():
        return None
    problem = preset(net, **options)
    return problem if problem.options["objective"] == result.options.get("objective") else None
