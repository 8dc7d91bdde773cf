"""A solution from elsewhere: read in any of its forms, and completed where it leaves rates or routing open."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from cacheopt.clock import OutOfTime
from cacheopt.errors import InputError
from cacheopt.instance import Placement, Solution
from cacheopt.models.assessment import assess
from cacheopt.models.given import TABLES, solution_from
from cacheopt.models.parts.constraints import Exactly
from cacheopt.models.problem import Problem
from cacheopt.result import Result
from cacheopt.search.auto import AUTO, EXACT_SEARCH
from cacheopt.search.run import Method, Run
from cacheopt.search.steps import rate, twins

COMPLETING = 0.5  # of the time that is left


def as_solution(problem: Problem, placement: Any, **tables: Any) -> Solution:
    """`placement` is a table, pairs, a Result, a path, or a dict of tables. The `tables` replace what that has."""
    if isinstance(placement, str | PathLike):
        from cacheopt.io.solutions import read_solution_tables

        placement = read_solution_tables(Path(placement))
    if isinstance(placement, Result):
        if placement.objective is None:
            raise InputError(f"this result has no solution: {placement.reason}")
        placement = {name: getattr(placement, name) for name in TABLES}
    given = {name: table for name, table in tables.items() if table is not None}
    placement = Solution(placement) if isinstance(placement, Placement) else placement
    if isinstance(placement, Solution):
        extra = Solution.from_tables(problem.instance, [], **given)
        return replace(
            placement, **{name: getattr(extra, name) for name in ("rates", "routing", "variables") if name in given}
        )
    whole = isinstance(placement, Mapping) and "placement" in placement
    return solution_from(problem, {**(placement if whole else {"placement": placement}), **given})


def completed(run: Run, solution: Solution) -> tuple[Solution, Run | None]:
    """(the solution with the best rates and routing that were found for it, the search for those if there was one)."""
    problem, note = run.problem, run.search.note
    first, default = solution.parts[0], problem.routed(solution)
    lacks_routing = not problem.has_one_path and first.routing is None and first.ways is None
    lacks_rates = problem.admits and first.rates is None
    if not (lacks_routing or lacks_rates):
        return default, None
    lacking = " or ".join(word for word, lacks in (("rates", lacks_rates), ("routing", lacks_routing)) if lacks)
    if problem.discrete or (problem.coded and problem.cheapest_is_best):
        note("no routing was given, so each request takes its cheapest option, which is the best here")
        return default, None
    if solution.whole and not lacks_rates and twins.free_is_nearest(run):
        note("no routing was given, so each request goes to its nearest copy, which is the best here")
        return twins.hop_by_hop(problem, problem.with_routing("nearest").routed(solution)), None
    if lacks_rates and problem.on_paths and rate.needs_rate(problem) is None:
        note("no rates were given, so the best ones for this placement are admitted")
        return rate.with_best_rates(run, solution.placement), None
    partly = solution.variables or any(decided is not None for decided in (first.rates, first.routing, first.ways))
    if partly or assess(problem, default).copies_at_fault:
        note(f"no {lacking} came with the rest, so all demand that is not limited there takes its default way")
        return default, None
    others = problem.parts_on_traffic
    twin = problem.with_parts(constraints=[*others, Exactly([part.placement for part in default.parts])])
    side = run.aside(twin.with_placement("integer") if solution.whole and not problem.coded else twin, COMPLETING)
    side.offer(default)
    with suppress(OutOfTime):
        (EXACT_SEARCH if solution.whole or problem.coded else AUTO)(side)
    best = "the best" if side.search.proven else "the best that was found"
    if side.search.solution is not None:
        note(f"no {lacking} was given, so this is {best} for the placement")
    return side.search.solution or default, side


def offer_start(run: Run, start: Any) -> None:
    run.search.steps.append("your start")
    if faults := run.offer(as_solution(run.problem, start)).faults:
        run.search.note(f"the start is infeasible, so it was not used: {faults[0]}")


def method_name(method: Any) -> str:
    return method if isinstance(method, str) else getattr(getattr(method, "func", method), "__name__", "your method")


def own_method(problem: Problem, function: Callable[..., Any]) -> Method:
    """A user's function from a problem to a placement. If it has a parameter `seed`, it is given the run's."""
    name, signature = method_name(function), inspect.signature(function)

    def call(run: Run, **options: Any) -> None:
        options = ({"seed": run.search.seed} if "seed" in signature.parameters else {}) | options
        try:
            signature.bind(problem, **options)
        except TypeError as error:
            raise InputError(f"{name} must take the problem, and then its options: {error}") from None
        if (found := function(problem, **options)) is None:
            raise InputError(f"{name} returned None; it must return a placement, such as (node, item) pairs")
        try:
            solution = as_solution(problem, found)
        except InputError as error:
            raise InputError([f"what {name} returned: {fault}" for fault in error.faults]) from None
        run.search.offer(completed(run, solution)[0])

    return Method(name, call)
