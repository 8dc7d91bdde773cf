"""Kernels that run in the interpreter until that has cost more than loading or compiling them would.

A small problem then never loads Numba, and a first plan never waits for a compile. Both ways do the same arithmetic in
the same order, so the choice changes no result. As in compiled.py, a kernel calls none from another file.
"""

from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any

import numpy as np

# Steps of a kernel's innermost loop in one solve. The interpreter takes about a second for a million.
BEFORE_REUSING = 20_000  # code that is loaded may yet lack these types of arguments
BEFORE_LOADING = 300_000
BEFORE_COMPILING = 3_000_000


class Tiered:
    """Such a kernel makes no array and calls no NumPy."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.steps = 0.0  # that it has been asked for in this solve
        self.is_loaded = False
        _KERNELS.append(self)
        self.__doc__ = function.__doc__

    def __call__(self, steps: Any, *arguments: Any) -> Any:
        """`steps` estimates the turns of its innermost loop. Other kernels call it without that."""
        self.steps += steps
        if self._pays_to_compile():
            self.is_loaded = True
            return self.compiled(*arguments)
        return self.interpreted(*map(_viewed, arguments))

    def _pays_to_compile(self) -> bool:
        if self.steps > BEFORE_COMPILING:
            return True
        of_all = sum(kernel.steps for kernel in _KERNELS)
        if self.is_loaded and of_all > BEFORE_REUSING:
            return True
        return of_all > BEFORE_LOADING and self._is_cached

    @cached_property
    def compiled(self) -> Any:
        from cacheopt.compiled import uncounted

        return uncounted(self._calling("compiled"))

    @cached_property
    def interpreted(self) -> Callable[..., Any]:
        return self._calling("interpreted")

    @cached_property
    def _is_cached(self) -> bool:
        from cacheopt.compiled import is_cached

        return is_cached(self.compiled)

    def _calling(self, tier: str) -> Callable[..., Any]:
        """The function, with each kernel that it names replaced by this tier of it."""
        function = self.function
        names = dict(function.__globals__)
        for name in function.__code__.co_names:
            if isinstance(names.get(name), Tiered):
                names[name] = getattr(names[name], tier)
        return FunctionType(function.__code__, names, function.__name__)


_KERNELS: list[Tiered] = []


def begin_a_solve() -> None:
    """Many small solves in one process do not add up to a compile, which one of them would have to wait for."""
    for kernel in _KERNELS:
        kernel.steps = 0.0


def _viewed(argument: Any) -> Any:
    """A memoryview gives plain Python numbers, three times as fast as an array gives its own."""
    if isinstance(argument, np.ndarray):
        return memoryview(argument)  # type: ignore[arg-type]
    if isinstance(argument, tuple):
        return type(argument)(*map(_viewed, argument))
    return argument
