"""A user's function that makes a study's problems, or its instances."""

import inspect
import traceback
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cacheopt.errors import InputError
from cacheopt.search.given import method_name
from cacheopt.studies.fingerprints import is_users

SEED = "seed"


@dataclass(frozen=True, eq=False)
class Maker:
    function: Callable[..., Any]
    leading: int  # how many arguments come before the parameters
    usual: Collection[str]  # the study's own parameters of its kind, which its ** receives

    @property
    def name(self) -> str:
        return method_name(self.function)

    @cached_property
    def signature(self) -> inspect.Signature:
        try:
            return inspect.signature(self.function)
        except (TypeError, ValueError):
            raise InputError(f"the parameters of {self.name} cannot be read; call it from a function") from None

    @cached_property
    def takes(self) -> list[str]:
        """A name that we do not know has to be spelt out, so that a misspelling cannot vanish in a **."""
        parameters = list(self.signature.parameters.values())
        named = [p.name for p in parameters[self.leading :] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
        return [*named, *self.usual] if takes_any else named

    def keywords(self, parameters: Mapping[str, Any], seed: int) -> dict[str, Any]:
        return {name: value for name, value in {**parameters, SEED: seed}.items() if name in self.takes}

    def call(self, *leading: Any, **keywords: Any) -> Any:
        try:
            self.signature.bind(*leading, **keywords)
        except TypeError as error:
            wanted = "the instance, and then parameters" if self.leading else "only seed and parameters"
            raise InputError(f"{self.name} must take {wanted} of the study: {error}") from None
        try:
            return self.function(*leading, **keywords)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(f"{self.name} raised {type(error).__name__}{_where(error)}: {error}") from error


def _where(error: Exception) -> str:
    """The last line of the user's own code that the error passed."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_users(frame.filename)]
    return f" at {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
