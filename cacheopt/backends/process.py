"""A solver in a process of its own, which is ended if it does not stop on time."""

import os
import pickle
import signal
import threading
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cacheopt import piping
from cacheopt.clock import Clock

GRACE = 1.0  # seconds in which a solver that is late, or interrupted, may still answer
_idle: dict[str, list["SolverProcess"]] = defaultdict(list)  # by the module that they run
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


@contextmanager
def borrowed(module: str) -> Iterator["SolverProcess"]:
    """A process that has answered serves the next call, since starting one takes a second."""
    process = None
    with suppress(IndexError):
        while not (process := _idle[module].pop()).usable:
            process.end()
    process = process if process is not None and process.usable else SolverProcess(module)
    try:
        yield process
    except BaseException:
        process.end()
        raise
    if process.usable:
        _idle[module].append(process)


class SolverProcess:
    def __init__(self, module: str) -> None:
        self.made_with = (dict(os.environ), Path.cwd())
        self.child = piping.start(module, quiet=True)

    @property
    def usable(self) -> bool:
        return self.child.poll() is None and self.made_with == (dict(os.environ), Path.cwd())

    def ask(self, question: object, clock: Clock) -> tuple[Any, str | None]:
        """(the value, why there is none)."""
        reply: Future[tuple[Any, str | None]] = Future()
        threading.Thread(target=self._exchange, args=(question, reply), daemon=True).start()
        while not (reply.done() or clock.remaining == 0 or clock.interrupted):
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
