"""Building Pyomo blocks: quickly, and without replacing a component."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any


def add_component(block: Any, name: str, component: Any) -> Any:
    """Under `name`, or the first of name_2, name_3, … that is free."""
    spellings = (name if number == 1 else f"{name}_{number}" for number in count(1))
    block.add_component(next(free for free in spellings if not hasattr(block, free)), component)
    return component


@contextmanager
def collector_paused() -> Iterator[None]:
    """Building makes no garbage, yet each collection would walk it all. Pyomo's PauseGC fails in threads."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
