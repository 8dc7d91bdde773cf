"""Fingerprints of instances, problems and functions, so that a study makes its runs again after an edit."""

import hashlib
import io
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property, partial
from itertools import takewhile
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from cacheopt.errors import InputError
from cacheopt.instance import Instance
from cacheopt.instance.freshness import states_freshness
from cacheopt.models.problem import Problem
from cacheopt.search.given import method_name

LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
OURS = f"{Path(__file__).parents[1]}{os.sep}"


def instance_digest(net: Instance, with_attributes: bool) -> str:
    digest = hashlib.sha256(repr((net.nodes, net.items)).encode(errors="backslashreplace"))
    released = takewhile(lambda field: field.name != "attributes", fields(net))
    for value in (*(getattr(net, field.name) for field in released), net.paths.start, net.paths.link):
        digest.update(value.astype(float).tobytes() if isinstance(value, np.ndarray) else b"|")
    if net.request_sent is not None:
        digest.update(net.request_sent.tobytes())
    is_read = with_attributes or states_freshness(net)  # every problem reads those columns
    for table in net.attributes.values() if is_read else ():
        digest.update(repr({name: values.tolist() for name, values in table.items()}).encode(errors="backslashreplace"))
    return digest.hexdigest()


def problem_digest(problem: Problem) -> str:
    """Of all that it was made from, and nothing that it has worked out since."""
    net, parts = problem.instance, (problem.objective, problem.constraints)
    choices = (problem.placement, problem.routing, problem.paths, problem.reach, problem.split)
    return _checked_digest((net, net.substitutes, parts, choices), "the problem")


def fingerprint(function: Any) -> str:
    """Of its code, its defaults, and the functions, classes and values that it names. Libraries count by name."""
    return _checked_digest(function, method_name(function))


def _checked_digest(thing: Any, name: str) -> str:
    try:
        return _digest(thing, set())
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"{name} names a value that cannot be sent to another process ({error}); "
            "make that value inside the function that uses it"
        ) from None


def is_users(file: str) -> bool:
    return not file.startswith((*LIBRARIES, OURS))


def _digest(thing: Any, seen: set[int]) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(thing, seen):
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
    elif isinstance(thing, Instance):
        yield instance_digest(thing, with_attributes=True)
    elif isinstance(thing, FunctionType):
        yield from _pieces_of_function(thing, seen)
    elif _is_users_class(thing):
        yield from _pieces_of_class(thing, seen)
    else:
        file = io.BytesIO()
        _SteadyPickler(file, seen).dump(thing)
        yield file.getvalue()


def _pieces_of_function(function: FunctionType, seen: set[int]) -> Iterator[Any]:
    if id(function) in seen:
        yield function.__qualname__
        return
    seen.add(id(function))
    if not is_users(function.__code__.co_filename):
        yield function.__qualname__
        if hasattr(function, "__wrapped__"):
            yield from _pieces(function.__wrapped__, seen)
        return
    names = list(_names(function.__code__))
    named = [function.__globals__[name] for name in names if name in function.__globals__]
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = (function.__defaults__, sorted((function.__kwdefaults__ or {}).items()))
    yield from _pieces((function.__code__, defaults, closure, named), seen)
    yield from _pieces(list(_from_users_modules([*closure, *named], names)), seen)


def _from_users_modules(values: list[Any], names: list[str]) -> Iterator[Any]:
    """What `module.name` may stand for, also through a package."""
    modules = [value for value in values if _is_users_module(value)]
    for module in modules:
        for member in (vars(module)[name] for name in names if name in vars(module)):
            yield member
            if _is_users_module(member) and member not in modules:
                modules.append(member)


def _pieces_of_class(kind: type, seen: set[int]) -> Iterator[Any]:
    yield kind.__qualname__
    if id(kind) in seen:
        return
    seen.add(id(kind))
    yield from _pieces(kind.__bases__, seen)
    for name, member in vars(kind).items():
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        elif isinstance(member, staticmethod | classmethod):
            member = member.__func__
        is_pythons_own = name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType)
        if not is_pythons_own:
            yield from _pieces((name, member), seen)


def _is_users_module(thing: Any) -> bool:
    if not isinstance(thing, ModuleType):
        return False
    places = [thing.__file__] if getattr(thing, "__file__", None) else getattr(thing, "__path__", ())
    return any(is_users(str(place)) for place in places)


def _is_users_class(thing: Any) -> bool:
    if not isinstance(thing, type):
        return False
    module = sys.modules.get(thing.__module__)
    return thing.__module__ == "__main__" or module is None or _is_users_module(module)


class _SteadyPickler(cloudpickle.Pickler):
    """The pickles of these things differ from one process to the next, or name code without holding it."""

    def __init__(self, file: io.BytesIO, seen: set[int]) -> None:
        super().__init__(file)
        self.seen = seen

    def persistent_id(self, thing: Any) -> str | None:
        is_users_function = isinstance(thing, FunctionType) and is_users(thing.__code__.co_filename)
        if is_users_function or _is_users_class(thing) or isinstance(thing, Instance | set | frozenset):
            return _digest(thing, self.seen)
        if callable(thing) and isinstance(inner := getattr(thing, "__wrapped__", None), FunctionType):
            return _digest(inner, self.seen) if is_users(inner.__code__.co_filename) else None
        return None


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
