"""Give each run a process to itself, here or under a Dask worker.

A pool from the standard library or from loky breaks as a whole when one process dies, and cannot
be started by a Dask worker. That worker's threads will not do either: IPOPT is not thread-safe.
"""

import pickle
import subprocess
import threading
from contextlib import suppress

from cacheopt import piping
from cacheopt.studies.measure import failure
from cacheopt.studies.outline import Record

ATTEMPTS = 3
# One thread each: runs neither compete for cores nor round differently on a larger machine.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
Process = subprocess.Popen[bytes]


class Processes:
    """Any number of threads may call `perform`; a process that survives its run serves the next."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[Process] = []
        self._living: set[Process] = set()
        self._closed = False

    def perform(self, task: bytes) -> Record:
        for _ in range(ATTEMPTS):
            process = self._take()
            assert process.stdin is not None and process.stdout is not None
            try:
                pickle.dump(task, process.stdin)
                process.stdin.flush()
                record: Record = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                code = self._end(process)
                continue
            self._idle.append(process)
            return record
        how = piping.how_it_ended(code)
        return failure(f"its process ended {ATTEMPTS} times, last {how}; it may have run out of memory")

    def stop(self) -> None:
        """Make the runs in progress give up."""
        with self._lock:
            self._closed = True
            for process in list(self._living):
                process.kill()

    def close(self) -> None:
        """Free everything, once no thread is in `perform`."""
        for process in list(self._living):
            self._end(process)

    def _take(self) -> Process:
        with self._lock:
            if self._closed:
                raise RuntimeError("the study has stopped")
            while self._idle:
                if (process := self._idle.pop()).poll() is None:
                    return process
                self._end(process)
            # Ctrl-C would cut a run short and make it look finished.
            process = piping.start("cacheopt.studies.worker", ONE_THREAD)
            self._living.add(process)
            return process

    def _end(self, process: Process) -> int:
        process.kill()
        for pipe in (process.stdin, process.stdout):
            with suppress(OSError):
                pipe.close()  # type: ignore[union-attr]
        self._living.discard(process)
        return process.wait()
