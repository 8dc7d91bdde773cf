"""A conversation in pickles between a process and a child that it has started."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any

IDLE_SECONDS = 60


def start(module: str, settings: Mapping[str, str] | None = None, quiet: bool = False) -> subprocess.Popen[bytes]:
    """Run a module that calls `serve`, in a process group of its own.

    Ctrl-C then does not reach it, and any program that it starts can be ended with it.
    """
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL if quiet else None,
        env={**os.environ, **(settings or {}), "PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def how_it_ended(code: int) -> str:
    return f"by signal {-code}" if code < 0 else f"with exit code {code}"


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
