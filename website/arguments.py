"""The arguments of a public function or class, and what each means."""

import inspect
import re
import tomllib
from functools import cache
from inspect import Parameter
from pathlib import Path
from typing import Any

MEANINGS = Path(__file__).with_name("arguments.toml")
WIDTH = 76  # of a signature on one line


def arguments_of(thing: Any) -> list[Parameter]:
    return [parameter for parameter in inspect.signature(thing).parameters.values() if parameter.name != "self"]


def signature_text(name: str, thing: Any) -> str:
    """Without types: most arguments take several, which their meaning says better."""
    bare = inspect.Signature([parameter.replace(annotation=Parameter.empty) for parameter in arguments_of(thing)])
    if len(line := f"{name}{bare}") <= WIDTH:
        return line
    words, starred = [], False
    for parameter in bare.parameters.values():
        if parameter.kind is Parameter.KEYWORD_ONLY and not starred:
            words.append("*")
        starred |= parameter.kind in (Parameter.KEYWORD_ONLY, Parameter.VAR_POSITIONAL)
        words.append(str(parameter))
    return "\n".join([f"{name}(", *(f"    {word}," for word in words), ")"])


def meaning(name: str, thing: Any, argument: Parameter) -> str:
    """The name's own entry in arguments.toml, else the shared one, else the docstring's sentence on it."""
    listed = meanings()
    written = listed.get(name, {}).get(argument.name) or listed["shared"].get(argument.name)
    sentences = re.split(r"(?<=\.)\s+", inspect.getdoc(thing) or "")
    return written or next((sentence for sentence in sentences if f"`{argument.name}`" in sentence), "")


@cache
def meanings() -> dict[str, dict[str, str]]:
    return tomllib.loads(MEANINGS.read_text(encoding="utf-8"))
