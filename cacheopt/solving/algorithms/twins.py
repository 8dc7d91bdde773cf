"""Steps that search the same parts under another routing."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from cacheopt.clock import OutOfTime
from cacheopt.instance import Instance, Routing, Solution
from cacheopt.solving.run import Run


def free_is_nearest(run: Run) -> bool:
    """With whole copies and linear costs, the best flow is the cheapest way to the nearest copy."""
    return run.problem.routing == "free" and run.problem.integer and run.problem.cheapest_is_best


def as_nearest(run: Run, solve: Callable[[Run], object]) -> None:
    search, twin = run.search, run.aside(run.problem.with_routing("nearest"))
    twin.search.progress = lambda _: search.follow(twin.search)
    if search.solution is not None:
        twin.offer(search.solution.bare())
    with suppress(OutOfTime):
        solve(twin)
    if (found := twin.search.solution) is not None:
        parts = [_hop_by_hop(scope.instance, part) for scope, part in zip(run.problem.scopes, found.parts, strict=True)]
        search.offer(Solution.of_cases(parts, found.variables) if found.cases else parts[0])
    search.adopt(twin.search)
    run.shared.bounded = True
    if twin.search.infeasible and twin.shared.outer is not None:
        search.reason = twin.shared.outer.conflict(run.clock)


def _hop_by_hop(net: Instance, solution: Solution) -> Solution:
    assert solution.ways is not None
    return replace(solution, ways=None, routing=Routing.along(net, solution.placement, solution.ways))


def has_own_paths(run: Run) -> bool:
    problem = run.problem
    single = problem.has_options and problem.split is None and not len(problem.instance.originless)
    return single and problem.cheapest_is_best and problem.statement is None


def on_own_paths(run: Run, solve: Callable[[Run], object]) -> None:
    """The plan for the instance's own paths is quick to find, and a choice of ways should never do worse."""
    twin = run.aside(run.problem.with_routing("fixed"))
    with suppress(OutOfTime):
        solve(twin)
    if twin.search.solution is not None:
        run.offer(twin.search.solution.bare())
