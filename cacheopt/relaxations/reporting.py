"""What an engine needs of the search that it hands its solutions and bounds up to."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from cacheopt.backends.request import SolverChoice
from cacheopt.evaluation import Limit
from cacheopt.instance import Solution
from cacheopt.models.assessment import Assessment
from cacheopt.models.problem import Problem
from cacheopt.relaxations.completion import Completion


class Reporter(Protocol):
    problem: Problem
    solver: SolverChoice
    rng: np.random.Generator
    sign: float  # sign × the objective is minimised
    target_gap: float
    best: Assessment | None
    rejected: Assessment | None
    infeasibility: str | None
    reason: str | None

    @property
    def objective(self) -> float | None: ...
    @property
    def solution(self) -> Solution | None: ...
    @property
    def bound(self) -> float | None: ...
    @property
    def tolerance(self) -> float | None: ...
    @property
    def working_gap(self) -> float: ...
    @property
    def proven(self) -> bool: ...

    def offer(self, solution: Solution) -> Assessment: ...
    def accept(self, assessment: Assessment) -> Assessment: ...
    def tighten(self, bound: float | None, proof: str | None, noise: float = 0.0) -> None: ...
    def completion(self, solution: Solution, *, thorough: bool = False) -> Completion: ...
    def set_prices(self, worths: Iterable[tuple[Limit, float]]) -> None: ...
    def note(self, text: str) -> None: ...
