"""Several methods on one problem, against one bound."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from cacheopt.clock import OutOfTime
from cacheopt.errors import InputError, UnsupportedError, require_choice
from cacheopt.models.problem import Problem
from cacheopt.models.search import Progress
from cacheopt.result import Result
from cacheopt.simulation.catalog import POLICIES, is_policy
from cacheopt.simulation.policy import Policy
from cacheopt.solving.methods import METHODS, add_bound, method_for, serving
from cacheopt.solving.outcome import INTERRUPTED, outcome
from cacheopt.solving.policies import SIMULATED, Contender
from cacheopt.solving.run import Method, Run
from cacheopt.solving.solve import apply, finish, start_run

COLUMNS = ("method", "objective", "bound", "gap", "ratio", "guarantee", "seconds", "status", "reason")
Named = str | type[Policy] | tuple[str | type[Policy], Mapping[str, Any]]


def compare(
    problem: Problem,
    methods: Iterable[Named] | None = None,
    *,
    time_limit: float = 60.0,
    gap: float = 1e-4,
    seed: int = 0,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> pd.DataFrame:
    """One row a method, by default every one that serves the problem; a method is a name or (name, options).

    Each has `time_limit`, and `seconds` is its own time, without the bound's. All are measured against
    the best bound that any run proves. Ctrl-C returns the rows so far.

    An online policy, by name or as a subclass of Policy, may stand for a method. It is simulated, and its
    objective is the mean over the states that it passes through; `duration` and `warm_up` are options.
    """

    def fresh() -> Run:
        return start_run(problem, time_limit, gap, seed, solver, solver_options, progress)

    shared = fresh()
    entries: Iterable[Named] = [methods] if isinstance(methods, str | type) else methods or _defaults(problem)
    chosen = [resolve_method(problem, entry) for entry in entries]
    results, bounded, interrupted = [], False, False
    for label, method, options in chosen:
        run = fresh()
        with run.clock.catching_interrupts():
            found = run_alone(run, method, options, bool(methods))
        results.append(replace(found, method=label))
        bounded |= run.shared.bounded
        if run.search.best is not None:
            shared.search.accept(run.search.best)
        shared.search.tighten(run.search.bound)
        if interrupted := run.clock.interrupted:
            break
    if not (bounded or interrupted):
        last = fresh()
        with last.clock.catching_interrupts(), suppress(OutOfTime):
            add_bound(last)
        shared.search.tighten(last.search.bound)
        interrupted = last.clock.interrupted
    bound = None if any(result.status == "infeasible" for result in results) else shared.search.bound
    rows = [_against(result, bound, shared.search.target_gap) for result in results]
    table = pd.DataFrame([[getattr(row, column) for column in COLUMNS] for row in rows], columns=list(COLUMNS))
    table = table.astype(dict.fromkeys(COLUMNS[1:7], float))
    table.attrs = {
        "maximize": problem.objective.maximize,
        "measure": problem.objective.measure,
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
    return [
        *(name for name in serving(problem) if name not in skipped),
        "exact" if problem.integer else "auto",
    ]


def resolve_method(problem: Problem, entry: Named) -> tuple[str, Method | Contender, Mapping[str, Any]]:
    if isinstance(entry, str | type):
        entry = (entry, {})
    if not (isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)):
        raise InputError(f"a method is a name or (name, options), not {entry!r}")
    name, options = entry
    settings = [f"{key}={value}" if isinstance(value, str | int | float) else key for key, value in options.items()]
    label = ":".join([getattr(name, "__name__", str(name)), *settings])
    if is_policy(name):
        return label, Contender(problem, name, options), options
    require_choice("method", name, [*METHODS, *POLICIES])
    method = method_for(problem, str(name))
    method.check_options(options)
    return label, method, options


def _against(result: Result, bound: float | None, gap: float) -> Result:
    result = replace(result, bound=bound)
    if result.status != SIMULATED and result.gap is not None and result.gap <= gap:
        return replace(result, status="optimal", reason=None)
    return result
