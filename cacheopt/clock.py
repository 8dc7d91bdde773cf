"""The one source of time, and one deadline and one Ctrl-C flag for everything that a solve runs."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

source: Callable[[], float] = time.monotonic


def now() -> float:
    """Seconds from a moment that all processes of the machine share, so a deadline can be handed to a child."""
    return source()


class OutOfTime(Exception):
    """Raised by work that has nothing to return when it is cut short."""


class Clock:
    def __init__(self, seconds: float = float("inf"), *, parent: "Clock | None" = None) -> None:
        self.started = now()
        self.limit = seconds
        self._interrupt: threading.Event = parent._interrupt if parent else threading.Event()

    @property
    def elapsed(self) -> float:
        return now() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    @property
    def expired(self) -> bool:
        """The time is up, or the user has pressed Ctrl-C."""
        return self.interrupted or self.elapsed >= self.limit

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    def share(self, fraction: float) -> "Clock":
        """A clock for a step that may use this fraction of the remaining time."""
        return Clock(self.remaining * fraction, parent=self)

    def interrupt(self) -> None:
        self._interrupt.set()

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into an orderly stop. A second one raises as usual."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def on_interrupt(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupt()

        previous = signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler if previous is None else previous)
