"""How far from optimal is a solution that was found elsewhere?"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from cacheopt.errors import InputError
from cacheopt.instance import Solution
from cacheopt.models.problem import Problem
from cacheopt.models.search import Progress
from cacheopt.result import Result
from cacheopt.solving import rate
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
    time_limit: float = 60.0,
    gap: float = 1e-4,
    seed: int = 0,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """The objective of your solution with a bound on the optimum, or status "infeasible" and the limits it breaks.

    `placement` is a DataFrame, (node, item) pairs, a Result, or the path of a table or a result folder.
    """
    run = start_run(problem, time_limit, gap, seed, solver, solver_options, progress)
    search = run.search
    assessment = run.search.offer(_completed(run, as_solution(problem, placement, rates, routing)))
    if faults := assessment.faults:
        more = f"; and {len(faults) - FAULTS_SHOWN:,} more" if len(faults) > FAULTS_SHOWN else ""
        return replace(outcome(run, YOURS, {}), status="infeasible", reason="; ".join(faults[:FAULTS_SHOWN]) + more)
    with run.clock.catching_interrupts():
        ours = run.aside()
        ours.search.accept(assessment)
        ours.search.progress = lambda step: search.tighten(step.bound)
        apply(METHODS["auto"], ours, {})
        finish(ours)
    search.tighten(ours.search.bound)
    search.prices, search.notes = ours.search.prices, search.notes + ours.search.notes
    if (best := ours.search.objective) is not None and best != assessment.value:
        search.details["best_found"] = best
        search.reason = "a better solution exists"
    else:
        search.reason = "no better solution was found, and the bound leaves this gap"
    return outcome(run, YOURS, {})


def as_solution(problem: Problem, placement: Any, rates: Any = None, routing: Any = None) -> Solution:
    net = problem.instance
    if isinstance(placement, str | PathLike):
        from cacheopt.io import read_solution

        placement = read_solution(Path(placement), net)
    if isinstance(placement, Solution):
        extra = Solution.from_tables(net, [], rates, routing)
        return Solution(
            placement.placement,
            placement.rates if rates is None else extra.rates,
            extra.routing or placement.routing,
        )
    if isinstance(placement, Result):
        if placement.objective is None:
            raise InputError(f"this result has no solution: {placement.reason}")
        rates, routing = (
            placement.rates if rates is None else rates,
            placement.routing if routing is None else routing,
        )
        placement = placement.placement
    return Solution.from_tables(net, placement, rates, routing)


def _completed(run: Run, solution: Solution) -> Solution:
    """Fill in the decisions that a bare placement leaves open."""
    problem, net = run.problem, run.problem.instance
    if problem.routing == "free" and solution.routing is None:
        from cacheopt.models.strategy import along_paths

        run.search.note("no routing was given, so requests follow the instance's paths")
        return along_paths(net, solution.placement).solution()
    if problem.admits and solution.rates is None:
        if rate.needs_rate(problem) is not None:
            run.search.note("no rates were given, so all demand is admitted")
            return solution
        run.search.note("no rates were given, so the best ones for this placement are admitted")
        return rate.with_best_rates(run, solution.placement)
    return solution
