"""The best solution and the best bound so far. Every method reports to one of these."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.clock import Clock
from cacheopt.instance import Solution
from cacheopt.models.problem import Assessment, Problem
from cacheopt.result import relative_gap
from cacheopt.solvers.linear import SolverChoice

FINEST_GAP = 1e-9  # floating point cannot prove a smaller one
SOLVER_SLACK = 1e-5  # a solution may beat a solver's bound by this much before the bound is distrusted


@dataclass(frozen=True)
class Progress:
    seconds: float
    objective: float | None
    bound: float | None
    gap: float | None


class Search:
    """A solution counts only after `Problem.assess` has found it feasible, and with the value found there."""

    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        gap: float = 1e-4,
        seed: int = 0,
        solver: SolverChoice | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.problem, self.clock, self.target_gap = problem, clock, max(gap, FINEST_GAP)
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self.solver, self.progress = solver or SolverChoice(), progress
        self.sign = -1.0 if problem.objective.maximize else 1.0  # sign × objective is minimised
        self.listener: Search | None = None  # a search of a wider problem, to which our solutions belong too
        self.best: Assessment | None = None
        self.rejected: Assessment | None = None  # the last infeasible offer
        self.infeasible = False  # proven
        self.reason: str | None = None  # why the method ended, if not by the clock or the gap
        self.notes: list[str] = []
        self.details: dict[str, float] = {}
        self.prices: dict[str, Floats] = {}  # "cache" by node, "link" by link
        self.history: list[Progress] = []
        self._bounds: list[tuple[float, float]] = []  # (bound, its rounding noise), each tighter than the last
        self.tighten(problem.objective.ideal(problem))

    @property
    def objective(self) -> float | None:
        return None if self.best is None else self.best.value

    @property
    def solution(self) -> Solution | None:
        return None if self.best is None else self.best.traffic.solution

    @property
    def bound(self) -> float | None:
        if not self._bounds:
            return None
        (bound, noise), value = self._bounds[-1], self.objective
        if value is None:
            return bound
        vanishing = abs(value) <= noise and abs(bound) <= 3 * noise  # both are 0 but for rounding
        return value if vanishing or self.sign * (bound - value) > 0 else bound

    @property
    def gap(self) -> float | None:
        value, bound = self.objective, self.bound
        return None if value is None or bound is None else relative_gap(value, bound)

    @property
    def proven(self) -> bool:
        return self.infeasible or (self.gap is not None and self.gap <= self.target_gap)

    @property
    def over(self) -> bool:
        return self.proven or self.clock.expired

    def offer(self, solution: Solution) -> Assessment:
        return self.accept(self.problem.assess(solution))

    def accept(self, assessment: Assessment) -> Assessment:
        if assessment.faults:
            self.rejected = assessment
        elif self.best is None or self.sign * assessment.value < self.sign * self.best.value:
            self.best, self.infeasible = assessment, False
            if self.listener is not None:
                self.listener.accept(assessment)
            self._drop_refuted_bounds()
            self._report()
        return assessment

    def tighten(self, bound: float | None, noise: float = 0.0) -> None:
        """Record a bound on the optimum, in the objective's own sense; it is widened by `noise`."""
        if bound is None or not np.isfinite(bound):
            return
        bound = float(bound - self.sign * noise) + 0.0
        if not self._bounds or self.sign * bound > self.sign * self._bounds[-1][0]:
            self._bounds.append((bound, noise))
            self._drop_refuted_bounds()
            self._report()

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _drop_refuted_bounds(self) -> None:
        while self._bounds and self.best is not None:
            (bound, noise), value = self._bounds[-1], self.best.value
            if self.sign * (bound - value) <= SOLVER_SLACK * max(abs(value), abs(bound)) + 1e6 * noise:
                return
            self._bounds.pop()
            self.note("a solver's bound was contradicted by a feasible solution and has been discarded")

    def _report(self) -> None:
        self.history.append(Progress(self.clock.elapsed, self.objective, self.bound, self.gap))
        if self.progress is not None:
            self.progress(self.history[-1])
