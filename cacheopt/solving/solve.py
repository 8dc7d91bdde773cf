"""Solve a problem by one method, and bound the optimum."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from cacheopt.backends.linear import check_solver
from cacheopt.backends.request import SolverChoice
from cacheopt.clock import Clock, OutOfTime
from cacheopt.errors import InputError, require_number
from cacheopt.models.edited import as_problem
from cacheopt.models.parts.constraints import CacheCapacity, LinkCapacity
from cacheopt.models.problem import Problem
from cacheopt.result import Result
from cacheopt.search.incumbent import Search
from cacheopt.settings import Progress, Settings
from cacheopt.solving.auto import BOUND, LARGE_HOPS
from cacheopt.solving.certificate import SEARCHING, Certifier
from cacheopt.solving.checkpoints import checkpoints
from cacheopt.solving.current import todays_placement
from cacheopt.solving.methods import method_for
from cacheopt.solving.outcome import outcome
from cacheopt.solving.run import Method, Run

HEURISTIC_SHARE = 0.75  # of the time limit; the rest is kept for the bound


def solve(
    problem: Problem | Any,
    method: str | Callable[..., Any] = "auto",
    *,
    time_limit: float = Settings.time_limit,
    gap: float = Settings.gap,
    seed: int = Settings.seed,
    solver: str = Settings.solver,
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    certificate: bool = False,
    current: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    **options: Any,
) -> Result:
    """A solution, its objective, and a bound on the optimum. `options` go to the method.

    `problem` may be its `model()`, edited. `method` may be your own function from the problem to a placement.
    At the time limit, or on Ctrl-C, the result has the best solution and bound so far. `progress`
    is called whenever either improves. A `certificate` lets `verify` check the bound without a solver.
    Given the `current` placement, the result compares with it and lists the changes.
    A long search saves its best solution now and then in the folder `checkpoint`, as `write` would.
    """
    problem = as_problem(problem)
    run, certifier = start_certified(
        problem, Settings(time_limit, gap, seed, solver, solver_options, progress), certificate
    )
    chosen = method_for(problem, method)
    chosen.check_options(options)
    today = todays_placement(problem, current)
    saving: AbstractContextManager[None] = nullcontext()
    if checkpoint is not None:
        saving = checkpoints(run.search, Path(checkpoint), lambda search: outcome(Run(search), chosen, options, today))
    with run.clock.catching_interrupts():
        with saving:
            apply(chosen, run, options)
            finish(run)
        result = outcome(run, chosen, options, today)
        return result if certifier is None else certifier.certified(result, run.search)


def start_certified(problem: Problem, settings: Settings, certificate: bool) -> tuple[Run, Certifier | None]:
    run = start_run(problem, settings)
    if not certificate:
        return run, None
    certifier = Certifier(run.problem, run.clock.limit)
    run.clock.limit *= SEARCHING
    return run, certifier


def start_run(problem: Problem, settings: Settings, parent: Clock | None = None) -> Run:
    limit, solver = settings.time_limit, settings.solver
    clock = Clock(limit if limit == float("inf") else require_number("time_limit", limit), parent=parent)
    choice = SolverChoice(solver, dict(settings.solver_options or {}))
    if solver != "ipopt":
        check_solver(choice)
    elif problem.integer:
        raise InputError("IPOPT cannot solve for an integer placement")
    gap, seed = require_number("gap", settings.gap, most=1), int(require_number("seed", settings.seed, whole=True))
    return Run(Search(problem.centred(), clock, gap, seed, choice, settings.progress))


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
            BOUND(run)
        if search.infeasible and run.shared.outer is not None:
            search.reason = "the limits conflict; there was no time left to find out which"
            search.reason = run.shared.outer.conflict(run.clock)
        elif not (search.prices or search.limit_prices) and _has_prices(run):
            run.sharing(0.5).relaxation().report_prices(run.clock)


def _has_prices(run: Run) -> bool:
    """Caches or links are limited, and the LP that prices them is at hand or small."""
    problem = run.problem
    limited = any(isinstance(part, CacheCapacity | LinkCapacity) for part in problem.constraints)
    small = problem.on_paths and len(problem.instance.paths) <= LARGE_HOPS
    return limited and run.search.best is not None and (run.shared.outer is not None or small)
