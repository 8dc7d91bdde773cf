"""From a study to its runs: checked before any starts, and each with a key that says what it computes."""

import hashlib
import json
import math
import pickle
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from cacheopt.errors import InputError, UnsupportedError
from cacheopt.search.compare import resolve_method
from cacheopt.search.methods import METHODS
from cacheopt.search.rows import preloads
from cacheopt.studies.cases import Sources, log_digest
from cacheopt.studies.file import Experiment, Study
from cacheopt.studies.fingerprints import fingerprint
from cacheopt.studies.makers import Maker
from cacheopt.studies.measure import Task, failure
from cacheopt.studies.outline import Case, Outline, Record, Section, cases
from cacheopt.studies.parameters import is_argument

FAULTS_SHOWN = 20
BOUND = "the bound"


@dataclass(frozen=True)
class Job:
    key: str
    title: str
    work: bytes | Record  # a pickled Task, or the failure to make one


class Plan:
    def __init__(self, study: Study, maps: Path | None = None) -> None:
        self.study, self.sources = study, Sources(study.path.parent, maps)
        faults: dict[str, str] = {}
        for experiment in study.experiments:
            for place, fault in self._faults(experiment):
                faults.setdefault(fault, place)  # one misspelling spoils many cases; name the first
        if faults:
            raise InputError([f"{place}: {fault}" for fault, place in faults.items()][:FAULTS_SHOWN])
        sections = tuple(map(self._section, study.experiments))
        self.outline = Outline(study.path.stem, study.title, study.description, study.quick, sections)

    @property
    def notes(self) -> list[str]:
        sources = self.sources
        notes = [note for net in sources.instances.values() for note in net.notes]
        notes += [f"the map {path} is not used" for path in sources.maps.values() if path not in sources.graphs]
        return notes + (sources.latest[1].notes if sources.latest else [])

    def jobs(self, done: Container[str]) -> Iterator[Job]:
        """Problems are made here and sent whole, so workers need none of the study's files."""
        given = set()
        for experiment, section in zip(self.study.experiments, self.outline.experiments, strict=True):
            for case, keys in section.cases():
                problem = None
                for key, (label, method) in zip(keys, _entries(experiment), strict=True):
                    if key in done or key in given:
                        continue
                    given.add(key)
                    try:
                        problem = problem or self.sources.problem(experiment, case)
                        task = Task(problem, method, experiment.settings(case.seed), experiment.price_of_fairness)
                        if experiment.log:
                            trial = self.sources.trial(experiment, case, problem)
                            task = replace(task, trial=trial, preloaded=_preloaded(experiment))
                        work: bytes | Record = _pickled(task)
                    except (InputError, MemoryError) as error:
                        work = failure(error)
                    yield Job(key, f"{label} on {case}", work)

    def _faults(self, experiment: Experiment) -> Iterator[tuple[str, str]]:
        """A method that serves only some cases is no fault of the file: its other runs fail."""
        place, refusals, served = self.study.place(experiment), {}, set()
        for case in cases(tuple(experiment.scenarios), experiment.parameters, experiment.seeds[:1]):
            try:
                problem = self.sources.problem(experiment, case)
                if isinstance(experiment.problem, Maker) or isinstance(experiment.scenarios[case.scenario], Maker):
                    self.sources.problem(experiment, case)  # a second call shows whether those functions repeat
                trial = self.sources.trial(experiment, case, problem) if experiment.log else None
            except InputError as error:
                yield from ((place, f"scenario {case.scenario!r}: {fault}") for fault in error.faults)
                continue
            for label, method in experiment.methods.items():
                try:
                    if trial is None:
                        resolve_method(problem, method)
                    else:
                        from cacheopt.search.on_log.entrants import Entrant

                        Entrant.of(trial, method)
                    served.add(label)
                except UnsupportedError as error:
                    refusals[label] = str(error)
                except InputError as error:
                    yield from ((f"{place}, methods", fault) for fault in error.faults)
        yield from ((f"{place}, methods", refusal) for label, refusal in refusals.items() if label not in served)

    def _section(self, experiment: Experiment) -> Section:
        of_function = cache(fingerprint)
        own = any(callable(name) for name, _ in experiment.methods.values())
        beyond = own or any(map(is_argument, experiment.parameters))  # either may read the further columns
        logs = log_digest(self.sources.log_files(experiment))
        replay = [[logs, experiment.train, experiment.reading, _preloaded(experiment)]] if logs else []

        def keys(case: Case) -> tuple[str, ...]:
            common = [
                self.sources.fingerprint(experiment, case, beyond),
                case.parameters,
                case.seed,
                _limits(experiment),
                *self.sources.map_digest(experiment, case),
                *replay,
            ]
            texts = (
                json.dumps([*common, method], sort_keys=True, default=of_function) for _, method in _entries(experiment)
            )
            return tuple(hashlib.sha256(text.encode()).hexdigest()[:20] for text in texts)

        return Section(
            name=experiment.name,
            description=experiment.description,
            problem=experiment.problem.name if isinstance(experiment.problem, Maker) else experiment.problem,
            scenarios=tuple(experiment.scenarios),
            parameters=experiment.parameters,
            seeds=experiment.seeds,
            methods=tuple(experiment.methods),
            time_limit=seconds if math.isfinite(seconds := experiment.settings(0).seconds) else None,
            work_limit=experiment.work_limit,
            gap=experiment.gap,
            show=experiment.show,
            runs=tuple(map(keys, cases(tuple(experiment.scenarios), experiment.parameters, experiment.seeds))),
        )


def _pickled(task: Task) -> bytes:
    try:
        return cloudpickle.dumps(task)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the problem and the method cannot be sent to another process: {error}") from None


def _entries(experiment: Experiment) -> list[tuple[str, tuple[Any, dict[str, Any]] | None]]:
    """The methods, and a run for the bound if none of them proves one."""
    bounded = any(name in METHODS and METHODS[name].bounds_itself for name, _ in experiment.methods.values())
    return [*experiment.methods.items(), *([] if bounded and not experiment.log else [(BOUND, None)])]


def _preloaded(experiment: Experiment) -> bool:
    return experiment.train is not None or any(preloads(*method) for method in experiment.methods.values())


def _limits(experiment: Experiment) -> dict[str, Any]:
    """Part of each run's key. Without a work limit it is as in release 0.2.0, whose folders can so be resumed."""
    work = {} if experiment.work_limit is None else {"work_limit": experiment.work_limit}
    return work | {
        "time_limit": experiment.settings(0).seconds,
        "gap": experiment.gap,
        "price_of_fairness": experiment.price_of_fairness,
    }
