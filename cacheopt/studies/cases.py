"""The problem of each case, and a fingerprint of the files that it comes from."""

import hashlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from cacheopt.errors import InputError, suggestion
from cacheopt.instance import Instance
from cacheopt.io import read
from cacheopt.io.layout import RESULT_FILES
from cacheopt.models.problem import Problem
from cacheopt.scenarios import is_scenario, scenario, scenario_names
from cacheopt.solving.problem_file import TABLE_ARGUMENTS, named_problem, read_toml
from cacheopt.studies.outline import Case
from cacheopt.studies.parameters import OF_INSTANCE, OF_PROBLEM, OF_SCENARIO


class Sources:
    """Files are named relative to the study's, and an instance is read once: editing it midway mixes nothing up."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.instances: dict[str, Instance] = {}

    def problem(self, name: str, case: Case) -> Problem:
        def given(names: tuple[str, ...]) -> dict[str, Any]:
            return {key: value for key, value in case.parameters.items() if key in names}

        if (net := self._from_files(case.scenario)) is None:
            net = scenario(case.scenario, case.seed, **given(OF_SCENARIO))
        elif drawn := given(OF_SCENARIO):
            raise InputError(f"{', '.join(drawn)} would change a draw, but this instance is read from files")
        source = str(self.folder / name) if _is_file(name) else name
        return named_problem(source, net.changed(**given(OF_INSTANCE)), **given(OF_PROBLEM))

    def fingerprint(self, problem: str, name: str) -> list[str]:
        """Changes when the content of an instance or of a problem file does, so that their runs are made again."""
        net = self._from_files(name)
        return [
            _problem_digest(self.folder / problem) if _is_file(problem) else problem,
            name if net is None else _instance_digest(net),
        ]

    def _from_files(self, name: str) -> Instance | None:
        path = self.folder / name
        if name not in self.instances and name and "\0" not in name and len(name) < 250 and path.exists():
            self.instances[name] = read(path)
        if name not in self.instances and not is_scenario(name):
            hint = suggestion(name, scenario_names())
            raise InputError(
                f"it is no scenario{hint}, and there is no {path}; `cacheopt generate --list` names the scenarios"
            )
        return self.instances.get(name)


def _is_file(problem: str) -> bool:
    return problem.lower().endswith(".toml") and "\0" not in problem


def _instance_digest(net: Instance) -> str:
    digest = hashlib.sha256(repr((net.nodes, net.items)).encode(errors="backslashreplace"))
    for value in (*(getattr(net, field.name) for field in fields(net)), net.paths.start, net.paths.link):
        digest.update(value.astype(float).tobytes() if isinstance(value, np.ndarray) else b"|")
    return digest.hexdigest()


def _problem_digest(path: Path) -> str:
    spec = read_toml(path)
    digest = hashlib.sha256(repr(spec).encode())
    parts = spec.get("constraints", [])
    for part in parts if isinstance(parts, list) else [parts]:
        for name in (part.get(key) for key in TABLE_ARGUMENTS if isinstance(part, dict)):
            if isinstance(name, str):
                table = path.parent / name
                digest.update((table / RESULT_FILES["placement"] if table.is_dir() else table).read_bytes())
    return digest.hexdigest()
