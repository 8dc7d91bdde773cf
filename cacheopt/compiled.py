"""Numba compilation, cached on disk. Importing this file loads Numba, so only kernels do.

The cache notices changes to a kernel's own file only, so a kernel calls none from another file.
"""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any], inline: str = "never", **options: Any) -> Any:
    try:
        return njit(function, nogil=True, inline=inline, cache=True, **options)
    except RuntimeError:  # neither the install folder nor the user's cache folder can be written
        return njit(function, nogil=True, inline=inline, **options)


def uncounted(function: Callable[..., Any]) -> Any:
    """For kernels that call each other in their innermost loop, and make no array: no references are counted."""
    return compiled(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """For a kernel's helpers: a real call would count a reference to each array that it passes."""
    return compiled(function, "always")
