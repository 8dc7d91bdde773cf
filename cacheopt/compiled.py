"""Numba compilation, cached on disk. Importing this file loads Numba, so only kernels do.

The cache notices changes to a kernel's own file only, so a kernel calls none from another file.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache

from cacheopt.clock import watch


class _Deadline(event.Listener):
    """Looks at the clock before each pass of the compiler. The kernels that are done by then stay in the cache."""

    def on_start(self, _: Any) -> None:
        watch()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:run_pass", _Deadline())


class _Optional(FunctionCache):
    """A cache that is full, unwritable or damaged costs only a compile."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # what a damaged pickle raises has no limit
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any], inline: str = "never", **options: Any) -> Any:
    kernel = njit(function, nogil=True, inline=inline, **options)
    with suppress(RuntimeError, OSError):  # neither the install folder nor the user's cache folder can be written
        kernel._cache = _Optional(function)
    return kernel


def uncounted(function: Callable[..., Any]) -> Any:
    """For kernels that call each other in their innermost loop, and make no array: no references are counted."""
    return compiled(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """For a kernel's helpers: a real call would count a reference to each array that it passes."""
    return compiled(function, "always")


def is_cached(kernel: Any) -> bool:
    """Whether some compiled form of it can be loaded from disk."""
    try:
        return bool(kernel.signatures or kernel._cache._cache_file._load_index())
    except Exception:  # there is no cache, or it is damaged
        return False
