"""A fingerprint of a user's function, so that a study makes its runs again once it has been edited."""

import hashlib
import sysconfig
from collections.abc import Iterator
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def fingerprint(function: Any) -> str:
    """Of its code, its defaults, and the functions and values that it names. Installed libraries count by name."""
    digest = hashlib.sha256()
    for piece in _pieces(function, set()):
        digest.update(piece if isinstance(piece, bytes) else repr(piece).encode(errors="backslashreplace"))
    return digest.hexdigest()


def _pieces(thing: Any, seen: set[int]) -> Iterator[Any]:
    if isinstance(thing, str | bytes | int | float | None):
        yield thing
    elif isinstance(thing, list | tuple | set | frozenset):
        for member in thing if isinstance(thing, list | tuple) else sorted(thing, key=repr):
            yield from _pieces(member, seen)
    elif isinstance(thing, CodeType):
        yield from _pieces((thing.co_code, thing.co_names, thing.co_consts), seen)
    elif isinstance(thing, partial):
        yield from _pieces((thing.func, thing.args, sorted(thing.keywords.items())), seen)
    elif isinstance(thing, ModuleType):
        yield thing.__name__
    elif not isinstance(thing, FunctionType):
        yield cloudpickle.dumps(thing)
    elif (
        id(thing) in seen
        or thing.__code__.co_filename.startswith(LIBRARIES)
        or thing.__module__.startswith("cacheopt.")
    ):
        yield thing.__qualname__
    else:
        seen.add(id(thing))
        named = [thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__]
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        defaults = (thing.__defaults__, sorted((thing.__kwdefaults__ or {}).items()))
        yield from _pieces((thing.__code__, defaults, closure, named), seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
