"""What a released program may use is still there: signatures.txt only ever grows."""

import inspect
from dataclasses import fields
from pathlib import Path

import typer.main

import cacheopt as co
from cacheopt.cli.main import app
from cacheopt.simulation.catalog import POLICIES, SHORT_NAMES, Plan
from cacheopt.solving.methods import METHODS

PINNED = Path(__file__).with_name("signatures.txt")
# Classes whose objects the package makes, with their documented members.
MEMBERS = {
    "Instance": "from_tables from_graph tables changed name nodes items links notes units",
    "Result": "status reason objective bound gap absolute_gap baseline ratio guarantee placement rates routing caches "
    "links requests history details notes instance problem options measure maximize method method_options seconds "
    "seed versions plot proof tolerance variables steps routes scores limits verified_bound certificate "
    "units before after before_is_current changes from_log held_out",
    "Simulation": "gain cost hit_ratio summary history links link_history placement details notes write "
    "byte_hit_ratio nodes units",
    "Sizing": "caches instance policy measure status reason objective bound gap covers before after budget requests "
    "trained_on sample nodes curves trade_off units notes seconds work write to_dict",
    "Policy": "on_hit on_miss size fits store evict",
}


def parameters(owner, function, skip=0):
    """One line a parameter, so that a new optional one adds a line and changes none."""
    yield owner
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"][skip:]
    for position, parameter in enumerate(listed):
        place = position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else parameter.kind.name.lower()
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{owner}({place}: {parameter.name}{default})"


def python_interface():
    for name in co.__all__:
        thing = getattr(co, name)
        if name in MEMBERS:
            stored = {field.name for field in fields(thing)} if name != "Policy" else set()
            for member in MEMBERS[name].split():
                if member not in stored and inspect.isfunction(getattr(thing, member)):
                    yield from parameters(f"{name}.{member}", getattr(thing, member))
                else:
                    yield f"{name}.{member}"
        else:
            yield from parameters(name, thing) if callable(thing) else [name]
    yield from parameters("Problem.model", co.Problem.model)
    yield from (f"Scorer.{array}" for array in ("node", "item", "size"))
    for name, method in inspect.getmembers(co.Scorer, inspect.isfunction):
        if not name.startswith("_"):
            yield from parameters(f"Scorer.{name}", method)


def methods_and_policies():
    for name, method in METHODS.items():
        yield from parameters(f"method {name}", method.run, skip=1)
    for name in POLICIES:
        yield from parameters(f"policy {name}", Plan.of(name, {}).maker, skip=1)
    yield from (f"policy {short} is {name}" for short, name in SHORT_NAMES.items())


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"cacheopt {name} {flag}" for flag in parameter.opts + parameter.secondary_opts)


def interface():
    return [*python_interface(), *methods_and_policies(), *flags()]


def test_nothing_released_is_gone_or_changed():
    assert set(PINNED.read_text(encoding="utf-8").splitlines()) - set(interface()) == set()


def test_additions_are_deliberate():
    assert set(interface()) - set(PINNED.read_text(encoding="utf-8").splitlines()) == set()
