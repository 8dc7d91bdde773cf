"""Outer approximation: tangent cuts on the LP first, then on the MILP.

For a linear problem there are no cuts, and this is the papers' L-relaxation and the exact MILP.
"""

from dataclasses import replace

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.clock import Clock
from cacheopt.errors import InputError
from cacheopt.instance import Placement, Solution
from cacheopt.models.assemble import build
from cacheopt.models.core import Core, Form, values_of
from cacheopt.models.repair import repaired
from cacheopt.models.search import Search
from cacheopt.result import relative_gap
from cacheopt.solvers.compile import compile_model
from cacheopt.solvers.conflict import find_conflict
from cacheopt.solvers.cuts import CuttingPlanes
from cacheopt.solvers.linear import Answer, Request, SolverChoice, solve_linear

MOST_EXCLUSIONS = 300
PREPARING = 0.6  # of the time; a step that needs more leaves none to solve the model, or even to free it
PATIENCE = 6  # LP rounds without a better bound
NOT_CONVEX = "the bound cannot close on a term that is not convex"
STALLED = "the remaining gap is below what the solver's tolerances can resolve"


class OuterApproximation:
    """Reports to `search`. A `restricted` core covers only some solutions, so it yields no bound."""

    def __init__(self, search: Search, clock: Clock, restricted: Core | None = None) -> None:
        self.search, self.problem, self.bounding = search, search.problem, restricted is None
        form: Form = "integer" if self.problem.integer else "relaxed"
        self.core = restricted or build(self.problem, form, clock.share(PREPARING))
        self.compiled = compile_model(self.core.m, clock.share(PREPARING))
        self.planes = CuttingPlanes(self.compiled)
        self.program = self.planes.program
        self.level = -np.inf  # the best bound on the program, which is minimised
        self.relaxed: Answer | None = None  # the last LP optimum
        self.exclusions = 0
        self.answers: set[tuple[bytes, float]] = set()
        self.noise = self.program.rounding_noise()
        for place in self.planes.doubts:
            search.note(
                f"{place} has a term that is not proven convex. The solution is checked against it as written and "
                "the bound is valid, but the bound comes from a convex envelope and may stay short of the optimum"
            )
        self._raise_level(self.program.box_bound())

    def relax(self, clock: Clock, precision: float | None = None) -> None:
        """Solve the continuous relaxation to a tenth of the search's gap, or to `precision`."""
        precision = self.search.target_gap / 10 if precision is None else precision
        idle = 0
        self._rescale()
        while idle < PATIENCE:
            request = Request(clock, basis=self.relaxed.basis if self.relaxed else None)
            answer, before = self._solve(request), self.level
            self._raise_level(answer.bound)
            if answer.status != "optimal" or answer.point is None:
                return
            earlier, self.relaxed = self.relaxed, answer
            value = self.planes.value(answer.point)
            rescaled = self._rescale(value)
            cuts = self.planes.separate(answer.point)
            close = value - self.level <= precision * abs(self.level) and self.planes.only_objective
            if (close or not cuts) and not (rescaled and (answer.simplified or not close)):
                return
            # While the optimum is the box's own, cuts remove one degenerate point after another: that is progress.
            moved = earlier is None or earlier.point is None or not np.array_equal(earlier.point, answer.point)
            degenerate = moved and cuts and not close and self.level <= self.program.box_bound()
            if self.level > before + 1e-12 * abs(self.level):
                idle = 0
            elif not degenerate:
                idle += 1

    def relaxed_solution(self) -> Solution | None:
        """The relaxation's copies as probabilities, with its rates if it has any."""
        if self.relaxed is None or self.relaxed.point is None:
            return None
        self.compiled.load(self.relaxed.point)
        rates = values_of(self.core.rate) if self.problem.admits else None
        return Solution(self.core.placement(whole=False), rates)

    def branch(self, clock: Clock) -> None:
        """Search the integer solutions until the gap is closed or the clock stops."""
        search, careful = self.search, False
        if self.relaxed is not None and self.relaxed.point is not None:
            self._offer(self.relaxed.point)
            self.planes.surround(self.relaxed.point, max(search.target_gap, 1e-6))
        self._rescale()
        while not (search.proven or clock.expired):
            answer, feasible = self._solve_integers(clock, careful)
            if answer.status == "stopped" or search.proven:
                return
            if answer.point is not None and self._refine(answer, feasible):
                continue
            if not self.bounding:
                return
            if careful:
                search.reason = NOT_CONVEX if self.planes.doubts else STALLED
                return
            careful = True

    def _solve_integers(self, clock: Clock, careful: bool) -> tuple[Answer, bool]:
        """One MILP: its answer, and whether its last point is feasible in the problem itself."""
        found: list[Floats] = []

        def on_point(point: Floats) -> None:
            found.append(point)
            self._offer(point)

        gap = self.search.target_gap / (200 if careful else 2)
        answer = self._solve(Request(clock, True, gap, self._start(clock), None, on_point, self._raise_level, careful))
        feasible = answer.point is not None and self._offer(answer.point)
        self._raise_level(answer.bound)
        for point in found[-4:-1]:
            self.planes.separate(point)
        return answer, feasible

    def _refine(self, answer: Answer, feasible: bool) -> bool:
        """Change the program so that it does not give this answer again; False if nothing can be changed."""
        assert answer.point is not None
        point, value = answer.point, self.planes.value(answer.point)
        if not self.bounding and relative_gap(value, answer.bound) <= self.search.target_gap:
            return False
        rescaled = self._rescale()
        # Near the solver's tolerance a cut changes nothing, and the same answer comes back.
        signature = (np.flatnonzero(self.program.integer & (point > 0.5)).tobytes(), float(f"{answer.bound:.10g}"))
        repeated = signature in self.answers
        self.answers.add(signature)
        if self.planes.separate(point) + self.planes.separate_covers(point) + rescaled and not repeated:
            return True
        if self.problem.discrete and self.exclusions < MOST_EXCLUSIONS and (self.planes.doubts or not feasible):
            # The program misjudges this placement. It has been assessed, so the rest is searched without it.
            columns = self.compiled.columns(self.core.m.x.values())
            self.planes.exclude(columns[columns >= 0], point)
            self.exclusions += 1
            return True
        return False

    def prices(self, clock: Clock) -> dict[str, Floats]:
        """What one more unit of each cache and link adds to the relaxation's optimum.

        A full cache has a range of multipliers, from the worth of the next slot to that of the last.
        Widening every limit a little selects the next slot's.
        """
        net, program = self.problem.instance, self.program
        priced = [
            (limit.priced[0], limit.upper or 0.0, self.compiled.rows[id(row)][0])
            for limit, row in self.core.limits
            if limit.priced
        ]
        if not priced or self.relaxed is None:
            return {}
        upper = program.row_upper.copy()
        step = {"cache": 1e-3 * net.item_size.min(initial=np.inf), "link": 0.0}
        for kind, limit, row in priced:
            upper[row] += min(step[kind], 1e300) + 1e-6 * limit
        widened = replace(program, row_upper=upper, lower=self.compiled.declared[0], upper=self.compiled.declared[1])
        answer = solve_linear(widened, SolverChoice(), Request(clock, basis=self.relaxed.basis), self.planes.span)
        if answer.status != "optimal" or answer.duals is None:
            return {}
        return self.core.prices([-answer.duals[row] for *_, row in priced])

    def conflict(self, clock: Clock) -> str:
        """Which limits make the problem infeasible, in the user's terms."""
        limits = self.core.limits
        found = find_conflict(self.core.m, [row for _, row in limits], clock)
        if not found:
            return f"no placement satisfies all of {', '.join(map(repr, self.problem.constraints))}"
        texts = [limits[number][0].text for number in sorted(found)]
        more = f"; and {len(texts) - 12} more" if len(texts) > 12 else ""
        opening = "this cannot hold" if len(texts) == 1 else "these cannot all hold"
        return f"{opening}: {'; '.join(texts[:12])}{more}"

    def _solve(self, request: Request) -> Answer:
        answer = solve_linear(self.program, self.search.solver, request, self.planes.span)
        if answer.status == "unbounded":
            raise InputError("the objective is unbounded; give your own variables bounds")
        if answer.status == "infeasible" and self.bounding:
            if self.search.best is None:
                self.search.infeasible = True
            elif self.exclusions:
                self.search.tighten(self.search.objective)
        return answer

    def _raise_level(self, bound: float) -> None:
        search = self.search
        best = np.inf if search.objective is None else search.sign * search.objective
        if self.exclusions:  # the best solution may be among the excluded
            bound = min(bound, best)
        if bound <= best:
            self.level = max(self.level, bound)
        if self.bounding:
            search.tighten(self.compiled.sign * bound, self.noise)

    def _rescale(self, value: float | None = None) -> bool:
        """Follow the size of the objective; say whether it has changed by much."""
        before, best = self.planes.span, self.search.objective
        known = self.level if self.relaxed is not None else None
        if best is not None:
            best *= self.search.sign
            self.planes.cut_off(best)
        self.planes.set_span(value, known, best)
        return self.planes.span is not None and (before is None or not 0.2 < self.planes.span / before < 5)

    def _offer(self, point: Floats) -> bool:
        self.compiled.load(point)
        return not self.search.offer(repaired(self.problem, self.core.solution())).faults

    def _start(self, clock: Clock) -> Floats | None:
        """The best solution as a point of the program: its copies are fixed and an LP fills in the rest."""
        if self.search.solution is None or self.exclusions:
            return None
        placement: Placement = self.search.solution.placement
        columns, held = self.compiled.columns(self.core.m.x.values()), self.core.held(placement)
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[columns[columns >= 0]] = upper[columns[columns >= 0]] = held[columns >= 0]
        fixed = replace(self.program, lower=lower, upper=upper)
        return solve_linear(fixed, SolverChoice(), Request(clock.share(0.2)), self.planes.span).point
