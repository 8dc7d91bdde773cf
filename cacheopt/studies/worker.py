"""The process that makes a study's runs."""

import pickle

from cacheopt.piping import serve


def _perform(task: bytes) -> object:
    from cacheopt.studies.measure import failure, measure

    try:
        return measure(pickle.loads(task))
    except Exception as error:
        return failure(error)


if __name__ == "__main__":
    serve(_perform)
