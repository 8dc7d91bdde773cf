"""The problem of each case, and a fingerprint of what it comes from."""

import hashlib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx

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
from cacheopt.studies.fingerprints import instance_digest, problem_digest
from cacheopt.studies.makers import Maker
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
        self._made: dict[tuple[Maker, str], str] = {}  # the digest of what each function gave for some arguments
        self._digests: dict[object, str] = {}  # of files and of instances in memory

    def problem(self, experiment: Experiment, case: Case) -> Problem:
        """A parameter goes to the user's functions that take it. The others have their usual meaning."""
        source, maker = experiment.scenarios[case.scenario], experiment.problem
        taken = [name for one in (source, maker) if isinstance(one, Maker) for name in one.takes]
        left = {name: value for name, value in case.parameters.items() if name not in taken}
        of_draw = {name: left.pop(name) for name in OF_SCENARIO if name in left}
        of_instance = {name: left.pop(name) for name in OF_INSTANCE if name in left}
        net = self._instance(experiment, case, of_draw).changed(**of_instance)
        if isinstance(maker, Maker):
            return self._own_problem(maker, net, case, list(left))
        if unused := [name for name in left if name not in OF_PROBLEM and not is_argument(name)]:
            raise InputError(f"nothing here takes {', '.join(unused)}; give this scenario an experiment of its own")
        return named_problem(str(self.folder / maker) if _is_file(maker) else maker, net, **left)

    def _instance(self, experiment: Experiment, case: Case, of_draw: dict[str, Any]) -> Instance:
        source = experiment.scenarios[case.scenario]
        if isinstance(source, Maker):
            if of_draw:
                raise InputError(f"{source.name} has no parameter {', '.join(of_draw)}")
            return self._generate(source, case)
        net = source if isinstance(source, Instance) else self._from_files(source)
        if net is None:
            graph = self.map(experiment, case)
            return scenario(str(source), case.seed, **of_draw | ({} if graph is None else {"topology": graph}))
        if of_draw:
            raise InputError(f"{', '.join(of_draw)} would change a draw, but this instance is not drawn by the study")
        return net

    def _generate(self, generator: Maker, case: Case) -> Instance:
        keywords = generator.keywords(case.parameters, case.seed)
        net = generator.call(**keywords)
        if not isinstance(net, Instance):
            raise InputError(f"{generator.name} must return an Instance, not {type(net).__name__}")
        self._require_repeat(generator, repr(keywords), instance_digest(net, with_attributes=True))
        return net

    def _own_problem(self, maker: Maker, net: Instance, case: Case, unused: list[str]) -> Problem:
        if unused:
            raise InputError(
                f"{maker.name} has no parameter {', '.join(unused)}; add it, and pass it on to the problem"
            )
        keywords = maker.keywords(case.parameters, case.seed)
        problem = maker.call(net, **keywords)
        if not isinstance(problem, Problem):
            raise InputError(f"{maker.name} must return a Problem, not {type(problem).__name__}")
        arguments = repr((instance_digest(net, with_attributes=True), keywords))
        self._require_repeat(maker, arguments, problem_digest(problem))
        return problem

    def _require_repeat(self, maker: Maker, arguments: str, digest: str) -> None:
        """The runs of a case share a bound, which would be false if they met different problems."""
        if self._made.setdefault((maker, arguments), digest) != digest:
            raise InputError(
                f"{maker.name} gave two different results for the same arguments; "
                "give it a parameter `seed`, and draw all its random numbers from that"
            )

    def map(self, experiment: Experiment, case: Case) -> nx.Graph | None:
        """The one that the case names, or that is named after its scenario: geant.gml for gain/geant."""
        source, maker = experiment.scenarios[case.scenario], experiment.problem
        if not isinstance(source, str):
            return None
        is_taken = isinstance(maker, Maker) and "topology" in maker.takes
        named = None if is_taken else case.parameters.get("topology")
        path = self.maps.get(source.partition("/")[2].lower()) if named is None else self.folder / str(named)
        if path is not None and path not in self.graphs:
            self.graphs[path] = read_topology(path)
        return None if path is None else self.graphs[path]

    def map_digest(self, experiment: Experiment, case: Case) -> list[str]:
        graph = self.map(experiment, case)
        return [] if graph is None else [instance_digest(Instance.from_graph(graph, [], []), False)]

    def log_files(self, experiment: Experiment) -> list[LogFile]:
        return named_log_files(experiment.log, self.folder)

    def trial(self, experiment: Experiment, case: Case, problem: Problem) -> "Trial":
        """Cases that differ only in their caches read the log once."""
        from cacheopt.search.on_log.trial import Trial
        from cacheopt.simulation.demand.recorded import Recorded

        wanted = (experiment.log, experiment.reading, instance_digest(problem.instance.changed(cache=0), False))
        if self.latest is None or self.latest[0] != wanted:
            log = Recorded(problem.instance, self.log_files(experiment), None, LogOptions.of(experiment.reading))
            self.latest = wanted, log
        return Trial(problem, self.latest[1], experiment.train, case.seed)

    def fingerprint(self, experiment: Experiment, case: Case, with_attributes: bool) -> list[str]:
        """Changes when the content of an instance or of a problem does, so that their runs are made again."""
        problem, source = experiment.problem, experiment.scenarios[case.scenario]
        if isinstance(problem, Maker) or isinstance(source, Maker):
            try:
                return [problem_digest(self.problem(experiment, case))]
            except InputError as error:  # the runs of this case will fail, and say why
                return [case.scenario, str(error)]
        if problem not in self._digests:
            self._digests[problem] = _file_digest(self.folder / problem) if _is_file(problem) else problem
        net = source if isinstance(source, Instance) else self._from_files(source)
        if net is None:
            return [self._digests[problem], str(source)]
        if (key := (problem, id(net), with_attributes)) not in self._digests:
            self._digests[key] = instance_digest(net, with_attributes or _reads_attributes(self.folder, problem))
        return [self._digests[problem], self._digests[key]]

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


def _file_digest(path: Path) -> str:
    spec = read_toml(path)
    digest = hashlib.sha256(repr(spec).encode())
    for table in (path.parent / name for name in named_files(spec)):
        digest.update((table / RESULT_FILES["placement"] if table.is_dir() else table).read_bytes())
    return digest.hexdigest()
