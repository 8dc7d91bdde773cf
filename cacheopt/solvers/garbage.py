"""Building a model makes no garbage, yet each collection would walk all of it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pyomo's PauseGC raises when two threads overlap, as a Dask worker's do."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
