"""Solve a problem by one method, and bound the optimum."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from cacheopt.clock import Clock, OutOfTime
from cacheopt.errors import InputError, require_number
from cacheopt.models.constraints import CacheCapacity, LinkCapacity
from cacheopt.models.problem import Problem
from cacheopt.models.search import Progress, Search
from cacheopt.result import Result
from cacheopt.solvers.linear import SolverChoice, check_solver
from cacheopt.solving.methods import add_bound, method_for
from cacheopt.solving.outcome import outcome
from cacheopt.solving.run import Method, Run

SMALL_HOPS = 20_000
HEURISTIC_SHARE = 0.75  # of the time limit; the rest is kept for the bound


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    time_limit: float = 60.0,
    gap: float = 1e-4,
    seed: int = 0,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Result:
    """A solution, its objective, and a bound on the optimum. `options` go to the method.

    At the time limit, or on Ctrl-C, the result has the best solution and bound so far. `progress`
    is called whenever either improves.
    """
    run = start_run(problem, time_limit, gap, seed, solver, solver_options, progress)
    chosen = method_for(problem, method)
    chosen.check_options(options)
    with run.clock.catching_interrupts():
        apply(chosen, run, options)
        finish(run)
        return outcome(run, chosen, options)


def start_run(
    problem: Problem,
    time_limit: float,
    gap: float,
    seed: int,
    solver: str,
    solver_options: Mapping[str, Any] | None,
    progress: Callable[[Progress], None] | None,
) -> Run:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a problem, such as CachingGain(instance), not {problem!r}")
    clock = Clock(time_limit if time_limit == float("inf") else require_number("time_limit", time_limit))
    choice = SolverChoice(solver, dict(solver_options or {}))
    if solver != "ipopt":
        check_solver(choice)
    elif problem.integer:
        raise InputError("IPOPT cannot solve for an integer placement")
    gap, seed = require_number("gap", gap, most=1), int(require_number("seed", seed, whole=True))
    return Run(Search(problem.centred(), clock, gap, seed, choice, progress))


def apply(method: Method, run: Run, options: Mapping[str, Any]) -> None:
    own = run if method.bounds_itself else run.sharing(HEURISTIC_SHARE)
    try:
        method.run(own, **options)
        own.clock.check()
    except OutOfTime:
        run.search.reason = "time limit"


def finish(run: Run) -> None:
    """Add what the method has not: a bound, prices, and the cause of infeasibility."""
    search = run.search
    with suppress(OutOfTime):
        if not (run.shared.bounded or search.over):
            add_bound(run)
        if search.infeasible and run.shared.outer is not None:
            search.reason = "the limits conflict; there was no time left to find out which"
            search.reason = run.shared.outer.conflict(run.clock)
        elif not search.prices and _has_prices(run):
            search.prices |= run.relaxation(run.clock.share(0.5)).prices(run.clock)


def _has_prices(run: Run) -> bool:
    """Caches or links are limited, and the LP that prices them is at hand or small."""
    problem = run.problem
    limited = any(isinstance(part, CacheCapacity | LinkCapacity) for part in problem.constraints)
    small = problem.routing == "fixed" and len(problem.instance.paths) <= SMALL_HOPS
    return limited and run.search.best is not None and (run.shared.outer is not None or small)
