"""The problem of each case, and a fingerprint of the files that it comes from."""

import hashlib
import re
from dataclasses import fields
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from cacheopt.errors import InputError, suggestion
from cacheopt.instance import Instance
from cacheopt.io import read, read_topology
from cacheopt.io.layout import RESULT_FILES
from cacheopt.io.logs import LogFile, LogOptions, named_log_files
from cacheopt.io.unpack import open_input
from cacheopt.models.problem import Problem
from cacheopt.scenarios import is_scenario, scenario, scenario_names
from cacheopt.search.problem_file import named_files, named_problem, read_toml
from cacheopt.studies.file import Experiment
from cacheopt.studies.outline import Case
from cacheopt.studies.parameters import OF_INSTANCE, OF_PROBLEM, OF_SCENARIO, is_argument

if TYPE_CHECKING:  # these load Numba
    from cacheopt.search.on_log.trial import Trial
    from cacheopt.simulation.demand.recorded import Recorded


class Sources:
    """Files are named relative to the study's, and an instance is read once: editing it midway mixes nothing up."""

    def __init__(self, folder: Path, maps: Path | None = None) -> None:
        self.folder, self.maps = folder, {} if maps is None else _maps_in(maps)
        self.graphs: dict[Path, nx.Graph] = {}
        self.latest: tuple[object, Recorded] | None = None  # the log that was read last, and for what
        self.instances: dict[str, Instance] = {}

    def problem(self, name: str, case: Case) -> Problem:
        def given(names: tuple[str, ...]) -> dict[str, Any]:
            return {key: value for key, value in case.parameters.items() if key in names}

        if (net := self._from_files(case.scenario)) is None:
            changes, graph = given(OF_SCENARIO), self.map(case)
            net = scenario(case.scenario, case.seed, **changes | ({} if graph is None else {"topology": graph}))
        elif drawn := given(OF_SCENARIO):
            raise InputError(f"{', '.join(drawn)} would change a draw, but this instance is read from files")
        source = str(self.folder / name) if _is_file(name) else name
        of_problem = given((*OF_PROBLEM, *filter(is_argument, case.parameters)))
        return named_problem(source, net.changed(**given(OF_INSTANCE)), **of_problem)

    def map(self, case: Case) -> nx.Graph | None:
        """The one that the case names, or that is named after its scenario: geant.gml for gain/geant."""
        named = case.parameters.get("topology")
        path = self.maps.get(case.scenario.partition("/")[2].lower()) if named is None else self.folder / str(named)
        if path is not None and path not in self.graphs:
            self.graphs[path] = read_topology(path)
        return None if path is None else self.graphs[path]

    def map_digest(self, case: Case) -> list[str]:
        graph = self.map(case)
        return [] if graph is None else [_instance_digest(Instance.from_graph(graph, [], []), False)]

    def log_files(self, experiment: Experiment) -> list[LogFile]:
        return named_log_files(experiment.log, self.folder)

    def trial(self, experiment: Experiment, case: Case, problem: Problem) -> "Trial":
        """Cases that differ only in their caches read the log once."""
        from cacheopt.search.on_log.trial import Trial
        from cacheopt.simulation.demand.recorded import Recorded

        wanted = (experiment.log, experiment.reading, _instance_digest(problem.instance.changed(cache=0), False))
        if self.latest is None or self.latest[0] != wanted:
            log = Recorded(problem.instance, self.log_files(experiment), None, LogOptions.of(experiment.reading))
            self.latest = wanted, log
        return Trial(problem, self.latest[1], experiment.train, case.seed)

    def fingerprint(self, problem: str, name: str, with_attributes: bool) -> list[str]:
        """Changes when the content of an instance or of a problem file does, so that their runs are made again."""
        net = self._from_files(name)
        return [
            _problem_digest(self.folder / problem) if _is_file(problem) else problem,
            name if net is None else _instance_digest(net, with_attributes or _reads_attributes(self.folder, problem)),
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


def _maps_in(folder: Path) -> dict[str, Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder of maps")
    return {file.name.partition(".")[0].lower(): file for file in sorted(folder.iterdir()) if file.is_file()}


def log_digest(files: list[LogFile]) -> list[tuple[str, str]]:
    def digest(path: Path) -> str:
        with open_input(path) as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    return [(file.site, digest(file.path)) for file in files]


def _is_file(problem: str) -> bool:
    return problem.lower().endswith(".toml") and "\0" not in problem


def _reads_attributes(folder: Path, problem: str) -> bool:
    """The problems of format 1 read none, and their runs keep their keys."""
    words = ("scenarios", "periods", "throughput", "openingcost", "percentilebill")
    text = re.sub("[-_]", "", repr(read_toml(folder / problem)).lower()) if _is_file(problem) else ""
    return any(word in text for word in words)


def _instance_digest(net: Instance, with_attributes: bool) -> str:
    digest = hashlib.sha256(repr((net.nodes, net.items)).encode(errors="backslashreplace"))
    released = takewhile(lambda field: field.name != "attributes", fields(net))
    for value in (*(getattr(net, field.name) for field in released), net.paths.start, net.paths.link):
        digest.update(value.astype(float).tobytes() if isinstance(value, np.ndarray) else b"|")
    if net.request_sent is not None:
        digest.update(net.request_sent.tobytes())
    for table in net.attributes.values() if with_attributes else ():
        digest.update(repr({name: values.tolist() for name, values in table.items()}).encode(errors="backslashreplace"))
    return digest.hexdigest()


def _problem_digest(path: Path) -> str:
    spec = read_toml(path)
    digest = hashlib.sha256(repr(spec).encode())
    for table in (path.parent / name for name in named_files(spec)):
        digest.update((table / RESULT_FILES["placement"] if table.is_dir() else table).read_bytes())
    return digest.hexdigest()
