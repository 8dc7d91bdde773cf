"""Run tasks on several threads. How work is divided never depends on their number, so neither does any result."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

import numpy as np

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """At most `count` tasks run at once, the caller's included, also where tasks start tasks of their own."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._spare = threading.Semaphore(count - 1)

    def map(self, function: Callable[[Task], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
        """The outcomes in the order of the tasks."""
        tasks = list(tasks)
        helpers = 0
        while helpers < len(tasks) - 1 and self._spare.acquire(blocking=False):
            helpers += 1
        if not helpers:
            return [function(task) for task in tasks]
        outcomes: dict[int, Outcome] = {}
        waiting = iter(list(enumerate(tasks)))  # taking the next of a list is atomic
        floating_point_errors = np.geterr()

        def work() -> None:
            for number, task in waiting:
                outcomes[number] = function(task)

        def help_out() -> None:
            try:
                with np.errstate(**floating_point_errors):
                    work()
            finally:
                self._spare.release()

        with ThreadPoolExecutor(helpers) as pool:
            helping = [pool.submit(copy_context().run, help_out) for _ in range(helpers)]
            work()
            self._spare.release()  # while this thread waits, another may have its core
            try:
                for helper in helping:
                    helper.result()
            finally:
                self._spare.acquire()
        return [outcomes[number] for number in range(len(tasks))]


ONE_THREAD = Threads(1)
