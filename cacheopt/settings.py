"""The settings of a search, and options written as `name:key=value`. Light enough for `--help`."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cacheopt.errors import InputError


@dataclass(frozen=True)
class Progress:
    seconds: float
    objective: float | None
    bound: float | None
    gap: float | None


@dataclass(frozen=True)
class Settings:
    """What `solve`, `compare`, `certify` and a study's runs have in common."""

    time_limit: float = 60.0
    gap: float = 1e-4
    seed: int = 0
    solver: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    progress: Callable[[Progress], None] | None = None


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
