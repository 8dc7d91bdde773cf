"""Several methods on one problem, against one bound."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cacheopt.errors import InputError, UnsupportedError, require_choice
from cacheopt.models.edited import as_problem
from cacheopt.models.problem import Problem
from cacheopt.optimality import against_best_bound
from cacheopt.result import Result
from cacheopt.settings import Progress, Settings
from cacheopt.simulation.catalog import POLICIES, is_policy
from cacheopt.simulation.policies.policy import Policy
from cacheopt.solving.auto import BOUND
from cacheopt.solving.methods import METHODS, method_for, serving
from cacheopt.solving.outcome import INTERRUPTED, outcome
from cacheopt.solving.policies import Contender
from cacheopt.solving.run import Method, Run
from cacheopt.solving.solve import apply, finish, start_run

COLUMNS = ("method", "objective", "bound", "gap", "ratio", "guarantee", "seconds", "status", "reason")
BOUND_ALONE = Method("bound", BOUND, bounds_itself=True)
Runnable = str | type[Policy] | Callable[..., Any]
Named = Runnable | tuple[Runnable, Mapping[str, Any]]


def compare(
    problem: Problem | Any,
    methods: Iterable[Named] | None = None,
    *,
    time_limit: float = Settings.time_limit,
    gap: float = Settings.gap,
    seed: int = Settings.seed,
    solver: str = Settings.solver,
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> pd.DataFrame:
    """One row a method, by default every one that serves the problem; a method is a name or (name, options).

    A function from the problem to a placement may stand for a name.

    Each has `time_limit`, and `seconds` is its own time, without the bound's. All are measured against
    the best bound that any run proves. Ctrl-C returns the rows so far.

    An online policy, by name or as a subclass of Policy, may stand for a method. It is simulated, and its
    objective is the mean over the states that it passes through; `duration` and `warm_up` are options.
    """

    def fresh(subject: Problem) -> Run:
        return start_run(subject, Settings(time_limit, gap, seed, solver, solver_options, progress))

    problem = as_problem(problem)
    centred = fresh(problem).problem  # the user's functions are called once for all rows
    entries: Iterable[Named] = (
        [methods] if isinstance(methods, str) or callable(methods) else methods or _defaults(problem)
    )
    chosen = [resolve_method(problem, entry) for entry in entries]
    results, bounded, interrupted = [], False, False
    for label, method, options in chosen:
        run = fresh(centred)
        with run.clock.catching_interrupts():
            found = run_alone(run, method, options, bool(methods))
        results.append(replace(found, method=label))
        bounded |= run.shared.bounded
        if interrupted := run.clock.interrupted:
            break
    claims = list(results)
    if not (bounded or interrupted):
        last = fresh(centred)
        with last.clock.catching_interrupts():
            claims.append(run_alone(last, BOUND_ALONE, {}, asked_for=True))
        interrupted = last.clock.interrupted
    standings = against_best_bound(claims, problem.objective.maximize, gap)
    rows = [replace(result, **vars(standing)) for result, standing in zip(results, standings, strict=False)]
    table = pd.DataFrame([[getattr(row, column) for column in COLUMNS] for row in rows], columns=list(COLUMNS))
    table = table.astype(dict.fromkeys(COLUMNS[1:7], float))
    table.attrs = {
        "maximize": problem.objective.maximize,
        "measure": problem.measure,
        INTERRUPTED: interrupted,
    }
    return table


def run_alone(run: Run, method: Method | Contender, options: Mapping[str, Any], asked_for: bool) -> Result:
    if isinstance(method, Contender):
        return method.result(run)
    try:
        apply(method, run, options)
    except UnsupportedError as error:
        if asked_for:
            raise
        run.search.reason = str(error)
    if run.search.infeasible:
        finish(run)
    return outcome(run, method, options)


def _defaults(problem: Problem) -> list[Named]:
    """The heuristics, then the best that we have: exact for whole copies, auto for probabilities."""
    skipped = {"auto", "exact", "decomposition", *(("l-method",) if problem.integer else ())}
    return [*(name for name in serving(problem) if name not in skipped), "exact" if problem.integer else "auto"]


def resolve_method(problem: Problem, entry: Named) -> tuple[str, Method | Contender, Mapping[str, Any]]:
    if isinstance(entry, str) or callable(entry):
        entry = (entry, {})
    if not (isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)):
        raise InputError(f"a method is a name or (name, options), not {entry!r}")
    name, options = entry
    settings = [f"{key}={value}" if isinstance(value, str | int | float) else key for key, value in options.items()]
    if is_policy(name):
        return ":".join([getattr(name, "__name__", str(name)), *settings]), Contender(problem, name, options), options
    if not callable(name):
        require_choice("method", name, [*METHODS, *POLICIES])
    method = method_for(problem, name)
    method.check_options(options)
    return ":".join([method.name, *settings]), method, options
