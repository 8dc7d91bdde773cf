"""A child process's end of a conversation in pickles with the process that started it."""

import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

IDLE_SECONDS = 60


def serve(answer: Callable[[Any], Any]) -> None:
    """Questions come on standard input. The process ends with its parent, or when none has come for a while."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a solver prints must not land among the replies
    # A solver's own program would inherit standard input, and could read from it.
    incoming = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    questions: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                questions.put(pickle.load(incoming))
        finally:  # the pipe closes when the parent ends, however it ends
            _leave()

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            pickle.dump(answer(questions.get(timeout=IDLE_SECONDS)), replies)
            replies.flush()
    except (queue.Empty, BrokenPipeError):
        _leave()


def _leave() -> None:
    """Even in mid-run, and with any program that this process has started."""
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)
