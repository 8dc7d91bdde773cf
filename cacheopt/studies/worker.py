"""The process that makes a study's runs, or counts a share of a log."""

import pickle

from cacheopt.piping import serve


def _perform(task: bytes) -> object:
    from cacheopt.studies.measure import Task, failure, measure

    try:
        work = pickle.loads(task)
        return measure(work) if isinstance(work, Task) else work.count()
    except Exception as error:
        return failure(error)


if __name__ == "__main__":
    serve(_perform)
