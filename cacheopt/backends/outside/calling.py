"""Hand a linear program to an outside solver, and outlive whatever it does."""

import os
import pickle
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyomo.opt import SolverFactory

from cacheopt import piping
from cacheopt.backends.program import LinearProgram
from cacheopt.backends.request import Answer, Request, SolverChoice
from cacheopt.clock import Clock, now
from cacheopt.errors import InputError

GRACE = 2.0  # seconds in which a solver that is late, or interrupted, may still answer
CHECK_SECONDS = 60.0
_idle: list["_Process"] = []
_in_this_process = threading.Lock()  # Pyomo's interfaces share their logger and their temporary files
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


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
    """After a failure, which `choice` then names, the solver is not asked again."""
    if choice.failures:
        return Answer("stopped")
    arguments = (
        lp,
        choice.name,
        dict(choice.options),
        request.integer,
        request.gap,
        now() + request.clock.remaining,
    )
    try:
        return _call(choice.name, "solve", arguments, request.clock) or Answer("stopped")
    except _Failed as failure:
        if not request.clock.expired:
            choice.failures.append(f"{choice.name} failed: {failure}")
        return Answer("stopped")


def _call(solver: str, function: str, arguments: tuple[Any, ...], clock: Clock) -> Any:
    """What a function of `interfaces` returns, or None if the time is up."""
    if solver in SolverFactory and not SolverFactory.get_class(solver).__module__.startswith("pyomo."):
        from cacheopt.backends.outside.interfaces import attempt  # a user's own plugin exists only here

        with _in_this_process:
            value, failure = attempt(function, arguments)
    else:
        with _borrowed() as process:
            value, failure = process.ask((function, arguments), clock)
    if failure is not None:
        raise _Failed(failure)
    return value


@contextmanager
def _borrowed() -> Iterator["_Process"]:
    """A process that has answered serves the next call, since starting one takes a second."""
    process = None
    with suppress(IndexError):
        while not (process := _idle.pop()).usable:
            process.end()
    process = process if process is not None and process.usable else _Process()
    try:
        yield process
    except BaseException:
        process.end()
        raise
    if process.usable:
        _idle.append(process)


class _Process:
    def __init__(self) -> None:
        self.made_with = (dict(os.environ), Path.cwd())
        self.child = piping.start("cacheopt.backends.outside.interfaces", quiet=True)

    @property
    def usable(self) -> bool:
        return self.child.poll() is None and self.made_with == (dict(os.environ), Path.cwd())

    def ask(self, question: object, clock: Clock) -> tuple[Any, str | None]:
        """(the value, why there is none)."""
        reply: Future[tuple[Any, str | None]] = Future()
        threading.Thread(target=self._exchange, args=(question, reply), daemon=True).start()
        while not (reply.done() or clock.expired):
            wait([reply], 0.05)
        if not reply.done() and clock.interrupted:
            self._signal(signal.SIGINT)  # most solvers then hand over what they have
        if not wait([reply], GRACE).done:
            self.end()
            return None, None
        return reply.result()

    def _exchange(self, question: object, reply: Future[tuple[Any, str | None]]) -> None:
        assert self.child.stdin is not None and self.child.stdout is not None
        try:
            pickle.dump(question, self.child.stdin)
            self.child.stdin.flush()
            reply.set_result(pickle.load(self.child.stdout))
        except (OSError, ValueError, EOFError, pickle.PickleError):
            reply.set_result((None, f"its process ended {piping.how_it_ended(self.end())}"))

    def _signal(self, number: int) -> None:
        with suppress(OSError, AttributeError):  # it has ended, or there are no process groups
            os.killpg(self.child.pid, number)

    def end(self) -> int:
        if self.child.returncode is None:
            self._signal(getattr(signal, "SIGKILL", signal.SIGTERM))
            self.child.kill()
        return self.child.wait()
