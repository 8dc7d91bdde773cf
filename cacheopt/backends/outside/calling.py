"""Hand a linear program to an outside solver, and outlive whatever it does."""

import threading
from typing import Any

from pyomo.opt import SolverFactory

from cacheopt.backends.process import borrowed
from cacheopt.backends.program import LinearProgram
from cacheopt.backends.request import Answer, Request, SolverChoice
from cacheopt.clock import Clock, now
from cacheopt.errors import InputError

CHECK_SECONDS = 60.0
_in_this_process = threading.Lock()  # Pyomo's interfaces share their logger and their temporary files


class _Failed(Exception):
    pass


def check_outside(choice: SolverChoice) -> None:
    """Refuse a solver that is absent, or options under which it cannot solve a trivial program."""
    try:
        refusal = _call(choice.name, "refusal", (choice.name, dict(choice.options)), Clock(CHECK_SECONDS))
    except _Failed as failure:
        choice.failures.append(f"{choice.name} failed: {failure}")
        return
    if refusal is not None:
        raise InputError(refusal)


def solve_outside(lp: LinearProgram, choice: SolverChoice, request: Request) -> Answer:
    """After a failure, which `choice` then names, the solver is not asked again. Its seconds count as its work."""
    if choice.failures:
        return Answer("stopped")
    clock = request.clock
    own = Clock(min(clock.remaining, clock.remaining_work, clock.remaining_allowance), parent=clock)
    arguments = (lp, choice.name, dict(choice.options), request.integer, request.gap, now() + own.remaining)
    try:
        return _call(choice.name, "solve", arguments, own) or Answer("stopped")
    except _Failed as failure:
        if not own.expired:
            choice.failures.append(f"{choice.name} failed: {failure}")
        return Answer("stopped")
    finally:
        clock.spend(own.elapsed)


def _call(solver: str, function: str, arguments: tuple[Any, ...], clock: Clock) -> Any:
    """What a function of `interfaces` returns, or None if the time is up."""
    if solver in SolverFactory and not SolverFactory.get_class(solver).__module__.startswith("pyomo."):
        from cacheopt.backends.outside.interfaces import attempt  # a user's own plugin exists only here

        with _in_this_process:
            value, failure = attempt(function, arguments)
    else:
        with borrowed("cacheopt.backends.outside.interfaces") as process:
            value, failure = process.ask((function, arguments), clock)
    if failure is not None:
        raise _Failed(failure)
    return value
