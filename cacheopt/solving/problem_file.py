"""Problems by name, and from a TOML file that lists shipped parts."""

import inspect
import tomllib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from cacheopt.errors import InputError, require_choice, require_number, suggestion
from cacheopt.instance import Instance
from cacheopt.models.papers import PAPERS, elastic, fair, gain, kelly, rate
from cacheopt.models.parts import constraints
from cacheopt.models.parts.base import Objective, Sum
from cacheopt.models.problem import Problem

OBJECTIVES: tuple[type, ...] = (
    *(gain.Gain, fair.FairGain, rate.RateUtility, elastic.Congestion, elastic.Rent),
    *(kelly.QueueCost, kelly.QueueDelay, kelly.QueueLengthCost, kelly.PeakUtilisation),
)
CONSTRAINTS: tuple[type, ...] = (
    *(constraints.CacheCapacity, constraints.CacheBudget, constraints.Copies, constraints.MaxChanges),
    *(constraints.Pinned, constraints.Forbidden),
    *(constraints.LinkCapacity, constraints.MinHitRatio, constraints.MaxRequestCost),
)
TABLE_ARGUMENTS = ("copies", "current")  # pairs, or the path of a table
LARGEST_FILE = 10_000_000


def named_problem(name: str, instance: Instance, **options: Any) -> Problem:
    """A paper's problem by its name, or the problem in a .toml file."""
    if name.lower().endswith(".toml"):
        return read_problem(name, instance, **options)
    require_choice("problem", name, PAPERS)
    if name != "elastic" and options.get("routing") == "fixed":
        del options["routing"]
    return _call(PAPERS[name], f"the {name} problem", options, instance)


def read_problem(path: str | PathLike[str], instance: Instance, **options: Any) -> Problem:
    """The problem that a TOML file describes. `options` override its top-level keys."""
    path = Path(path)
    spec = read_toml(path) | options
    try:
        return problem_from(spec, instance, path.parent)
    except InputError as error:
        raise type(error)([f"{path}: {fault}" for fault in error.faults]) from None


def problem_from(spec: Mapping[str, Any], instance: Instance, folder: Path) -> Problem:
    spec = dict(spec)
    faults: list[str] = []
    parts = _parts(spec.pop("constraints", []), "constraints", CONSTRAINTS, instance, folder, faults)
    terms = _parts(spec.pop("objective", []), "objective", OBJECTIVES, instance, folder, faults)
    if not faults and ("problem" in spec) == bool(terms):
        faults.append('give either problem = "gain" (or another paper\'s name) or an [[objective]], and not both')
    if faults:
        raise InputError(faults)
    if not terms:
        require_choice("problem", name := spec.pop("problem"), PAPERS)
        return named_problem(name, instance, **spec, constraints=parts)
    # The first term sets the sense; a cost listed after a benefit is subtracted from it.
    signed = [(weight if term.maximize == terms[0][1].maximize else -weight, term) for weight, term in terms]
    objective: Objective = terms[0][1] if [weight for weight, _ in signed] == [1] else Sum(signed)
    return _call(Problem, "a problem", {**spec, "constraints": parts}, instance, objective)


def read_toml(path: Path) -> dict[str, Any]:
    from cacheopt.io.encoding import read_text

    try:
        return tomllib.loads(read_text(path, None, LARGEST_FILE, []))
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _parts(
    entries: Any, key: str, kinds: tuple[type, ...], net: Instance, folder: Path, faults: list[str]
) -> list[Any]:
    """Constraints, or (weight, objective) pairs. An entry is a name, or a table of `part` and its arguments."""
    by_name, made = {kind.__name__: kind for kind in kinds}, []
    spelt = {name.lower(): name for name in by_name}
    for number, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
        try:
            arguments = dict(entry) if isinstance(entry, dict) else {"part": entry}
            if "part" not in arguments:
                raise InputError(f"it needs part = one of {', '.join(by_name)}")
            name = str(arguments.pop("part"))
            name = spelt.get(name.lower().replace("-", "").replace("_", ""), name)
            require_choice("part", name, by_name)
            weight = require_number("weight", arguments.pop("weight", 1), least=1e-300) if key == "objective" else None
            for argument in TABLE_ARGUMENTS:
                if isinstance(arguments.get(argument), str):
                    from cacheopt.io import read_solution

                    arguments[argument] = read_solution(folder / arguments[argument], net).placement.frame(net)
            part = _call(by_name[name], name, arguments)
            made.append(part if weight is None else (weight, part))
        except InputError as error:
            faults += [f"{key}, entry {number}: {fault}" for fault in error.faults]
    return made


def _call(maker: Callable[..., Any], what: str, options: Mapping[str, Any], *first: Any) -> Any:
    parameters = list(inspect.signature(maker).parameters.values())[len(first) :]
    known = [parameter.name for parameter in parameters]
    faults = [
        f"{what} has no option {name!r}{suggestion(name, known)}; it takes {', '.join(known) or 'none'}"
        for name in options
        if name not in known
    ]
    faults += [f"{what} needs {p.name}" for p in parameters if p.default is p.empty and p.name not in options]
    if faults:
        raise InputError(faults)
    return maker(*first, **options)
