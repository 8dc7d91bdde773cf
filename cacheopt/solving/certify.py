"""How far from optimal is a solution that was found elsewhere?"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from cacheopt.errors import InputError, suggestion
from cacheopt.evaluation.strategy import along_paths
from cacheopt.instance import Solution
from cacheopt.models.parts.own.checking import NO_VALUE, spelt
from cacheopt.models.problem import Problem
from cacheopt.result import Result
from cacheopt.search.assessment import Assessment, assess
from cacheopt.search.incumbent import Search
from cacheopt.settings import Progress, Settings
from cacheopt.solving.algorithms import rate
from cacheopt.solving.methods import METHODS
from cacheopt.solving.outcome import outcome
from cacheopt.solving.run import Method, Run
from cacheopt.solving.solve import apply, finish, start_run

FAULTS_SHOWN = 10
YOURS = Method("certify", lambda _: None)


def certify(
    problem: Problem,
    placement: Any,
    *,
    rates: Any = None,
    routing: Any = None,
    variables: Any = None,
    time_limit: float = Settings.time_limit,
    gap: float = Settings.gap,
    seed: int = Settings.seed,
    solver: str = Settings.solver,
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """The objective of your solution with a bound on the optimum, or status "infeasible" and the limits it breaks.

    `placement` is a DataFrame, (node, item) pairs, a Result, or the path of a table or a result folder.
    `variables` is a table of variable, index and value. Those of your variables that have no value get their best.
    """
    run = start_run(problem, Settings(time_limit, gap, seed, solver, solver_options, progress))
    search = run.search
    yours = _completed(run, as_solution(problem, placement, rates, routing, variables))
    assessment = _assessed(search, _with_known_variables(search, yours, strict=variables is not None))
    if isinstance(assessment, str):
        return replace(outcome(run, YOURS, {}), status="unknown", reason=assessment)
    if faults := search.accept(assessment).faults:
        more = f"; and {len(faults) - FAULTS_SHOWN:,} more" if len(faults) > FAULTS_SHOWN else ""
        return replace(outcome(run, YOURS, {}), status="infeasible", reason="; ".join(faults[:FAULTS_SHOWN]) + more)
    with run.clock.catching_interrupts():
        ours = run.aside()
        ours.search.accept(assessment)
        ours.search.progress = lambda _: search.follow(ours.search)
        apply(METHODS["auto"], ours, {})
        finish(ours)
    search.follow(ours.search)
    search.prices, search.steps, search.notes = ours.search.prices, ours.search.steps, search.notes + ours.search.notes
    if (best := ours.search.objective) is not None and best != assessment.value:
        search.details["best_found"] = best + run.problem.offset
        search.reason = "a better solution exists"
    else:
        search.reason = "no better solution was found, and the bound leaves this gap"
    return outcome(run, YOURS, {})


def _with_known_variables(search: Search, solution: Solution, strict: bool) -> Solution:
    """A result of another variant may have variables that this problem lacks."""
    own, given = search.problem.statement, solution.variables or {}
    known = {} if own is None else own.shown
    if unknown := [spelt(key) for key in given if key not in known]:
        if strict:
            names = list(map(spelt, known))
            raise InputError([f"the problem has no variable {name}{suggestion(name, names)}" for name in unknown[:20]])
        search.note(f"{len(unknown):,} of the given variables, such as {unknown[0]}, are not this problem's")
    return replace(solution, variables={key: value for key, value in given.items() if key in known})


def _assessed(search: Search, solution: Solution) -> Assessment | str:
    """Given values stand, and the others are sought. A text says why that has settled nothing."""
    found, own, given = assess(search.problem, solution), search.problem.statement, solution.variables or {}
    if own is None or not found.variables_at_fault:
        return replace(found, faults=[fault for fault in found.faults if not fault.endswith(NO_VALUE)])
    if wrong := [fault for fault in found.faults if not fault.endswith(NO_VALUE)]:
        return replace(found, faults=wrong)
    settled = search.completion(solution, thorough=True)
    if settled.best is not None:
        if own.scored and settled.bound < search.sign * settled.best.value - search.target_gap * settled.best.magnitude:
            search.note("the values found for your own variables are feasible, but not proven to be the best")
        return settled.best
    if settled.bound < math.inf:
        return "values of your own variables were neither found nor ruled out; give them as `variables`"
    parts = ", ".join(map(repr, search.problem.rules)) or repr(search.problem.objective)
    those = f"the given values of your own variables break {parts}"
    return replace(found, faults=[those if given else f"no values of your own variables satisfy {parts}"])


def as_solution(
    problem: Problem, placement: Any, rates: Any = None, routing: Any = None, variables: Any = None
) -> Solution:
    net = problem.instance
    if isinstance(placement, str | PathLike):
        from cacheopt.io import read_solution

        placement = read_solution(Path(placement), net)
    if isinstance(placement, Solution):
        extra = Solution.from_tables(net, [], rates, routing, variables)
        return Solution(
            placement.placement,
            placement.rates if rates is None else extra.rates,
            extra.routing or placement.routing,
            placement.variables if variables is None else extra.variables,
        )
    if isinstance(placement, Result):
        if placement.objective is None:
            raise InputError(f"this result has no solution: {placement.reason}")
        rates = placement.rates if rates is None else rates
        routing = placement.routing if routing is None else routing
        placement, variables = placement.placement, placement.variables if variables is None else variables
    return Solution.from_tables(net, placement, rates, routing, variables)


def _completed(run: Run, solution: Solution) -> Solution:
    """Fill in the decisions that a bare placement leaves open."""
    problem, net = run.problem, run.problem.instance
    if problem.routing == "free" and solution.routing is None:
        run.search.note("no routing was given, so requests follow the instance's paths")
        return replace(along_paths(net, solution.placement).solution(), variables=solution.variables)
    if problem.admits and solution.rates is None:
        if rate.needs_rate(problem) is not None:
            run.search.note("no rates were given, so all demand is admitted")
            return solution
        run.search.note("no rates were given, so the best ones for this placement are admitted")
        return rate.with_best_rates(run, solution.placement)
    return solution
