"""The settings of a search, and options written as `name:key=value`. Light enough for `--help`."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from cacheopt.errors import InputError


class _UnlessWorkIsLimited(float):
    """The default time limit. It gives way to a work limit, which is meant to end a run alike on any machine."""


@dataclass(frozen=True)
class Progress:
    seconds: float
    objective: float | None
    bound: float | None
    gap: float | None


@dataclass(frozen=True)
class Settings:
    """What `solve`, `compare`, `certify` and a study's runs have in common."""

    time_limit: float = _UnlessWorkIsLimited(60.0)
    gap: float = 1e-4
    seed: int = 0
    solver: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    progress: Callable[[Progress], None] | None = None
    work_limit: float | None = None
    threads: int | None = None  # by default, the cores that the process may use

    @property
    def seconds(self) -> float:
        """The time limit that is in force."""
        gives_way = self.work_limit is not None and isinstance(self.time_limit, _UnlessWorkIsLimited)
        return math.inf if gives_way else self.time_limit

    def divided(self, parts: float) -> "Settings":
        """For one of so many searches that share the limits."""
        work_limit = None if self.work_limit is None else self.work_limit / parts
        return replace(self, time_limit=self.seconds / parts, work_limit=work_limit)


def named_options(text: str, what: str) -> tuple[str, dict[str, Any]]:
    """("gcfw", {"steps": 500}) from "gcfw:steps=500"."""
    name, *pairs = text.split(":")
    return name.strip(), key_values(pairs, what)


def key_values(pairs: Iterable[str] | None, what: str) -> dict[str, Any]:
    """KEY=VALUE texts as a dict, with numbers as numbers."""
    parsed = {}
    for pair in pairs or []:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"{what} takes KEY=VALUE, not {pair!r}")
        parsed[key] = _value(text)
    return parsed


def _value(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "'\"" else text
