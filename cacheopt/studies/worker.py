"""The process that makes runs: tasks come from its parent on standard input, and records go back."""

import os
import pickle
import queue
import sys
import threading

IDLE_SECONDS = 60  # on a cluster, nobody says when a study is over


def serve() -> None:
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a solver prints must not land among the records
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(tasks,), daemon=True).start()
    from cacheopt.studies.measure import failure, measure

    try:
        while True:
            task = tasks.get(timeout=IDLE_SECONDS)
            try:
                record = measure(pickle.loads(task))
            except Exception as error:
                record = failure(error)
            pickle.dump(record, replies)
            replies.flush()
    except (queue.Empty, BrokenPipeError):
        os._exit(0)


def _listen(tasks: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes when the parent ends, however it ends; then so does this process, even in mid-run."""
    try:
        while True:
            tasks.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    serve()
