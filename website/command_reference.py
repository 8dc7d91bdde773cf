"""The page of all commands and flags, from the command line's own definitions."""

import re
from collections.abc import Iterator
from typing import Any

import typer.main

from cacheopt.cli.main import app
from website.manual import examples, fenced, prose, table

MOST_EXAMPLES = 3


def page() -> str:
    group: Any = typer.main.get_command(app)
    blocks = ["# All commands", "This page is made from the source. `cacheopt COMMAND --help` says the same."]
    blocks.append(prose(group.epilog))
    for name, command in group.commands.items():
        blocks += _command(name, command)
    return "\n\n".join(blocks) + "\n"


def _command(name: str, command: Any) -> Iterator[str]:
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    yield f"## cacheopt {name}"
    yield fenced("text", " ".join(["cacheopt", name, *map(_spelt, arguments), "[FLAGS]"]))
    yield prose(command.help or "")
    panels: dict[str, list[list[str]]] = {}
    for parameter in command.params:
        if not getattr(parameter, "hidden", False):
            panel = getattr(parameter, "rich_help_panel", None) or ""
            panels.setdefault(panel, []).append([f"`{_spelt(parameter)}`", _meaning(parameter)])
    for panel, rows in sorted(panels.items(), key=lambda entry: entry[0] != ""):
        yield table([prose(panel) or "argument or flag", "meaning"], rows)
    if used := uses_of(name)[:MOST_EXAMPLES]:
        yield "Examples, from " + "; ".join(dict.fromkeys(link for _, link in used)) + ":"
        yield fenced("sh", "\n".join(line for line, _ in used))


def _spelt(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value if parameter.required else f"[{value}]"
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _meaning(parameter: Any) -> str:
    text = prose(parameter.help or "")
    if parameter.param_type_name == "argument":
        return text
    if parameter.required:
        return f"{text} Required."
    shows_default = parameter.show_default and parameter.default is not None and not parameter.is_flag
    return f"{text} Default: `{parameter.default}`." if shows_default else text


def uses_of(name: str) -> list[tuple[str, str]]:
    """(a line of the manual that runs this command, a link to it), the shortest first."""
    line = re.compile(rf"^cacheopt {name}\b(?:.*\\\n)*.*", re.MULTILINE)
    found = {use: example.link for example in examples("sh") for use in line.findall(example.code)}
    return sorted(found.items(), key=lambda entry: len(entry[0]))
