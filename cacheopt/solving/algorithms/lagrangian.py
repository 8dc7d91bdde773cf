"""Lagrangian search: rounds of dual steps, each repaired into a placement, then a neighbourhood search by HiGHS."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from cacheopt.arrays import Bools, Floats
from cacheopt.backends.linear import solve_linear
from cacheopt.backends.request import MULTIPLIERS, Request
from cacheopt.clock import Clock, OutOfTime
from cacheopt.heuristics.incremental_gains import IncrementalGains
from cacheopt.heuristics.repair.best_response import BestResponse
from cacheopt.heuristics.repair.restricted_milp import RestrictedMilp
from cacheopt.instance import Solution
from cacheopt.relaxations.lagrangian.dual import LagrangianDual, Multipliers
from cacheopt.relaxations.lagrangian.separable import Separable
from cacheopt.result import relative_gap
from cacheopt.search.assessment import assess
from cacheopt.solving.run import Run

# One row a round, one step a pass. Large steps find the prices, and small ones sharpen the bound.
STEPS = np.geomspace(0.5, 0.02, 60).reshape(-1, 5)
SWEEPS = 3
SEEN = 0.01  # a copy that was held less often is left out of a round's repair
MOST_FREE = 3_000
SOLVER_SECONDS = 10.0  # for one MILP, unless the search has already taken longer
PROGRESS = 0.8  # a cycle has to shrink the gap to this share for another to follow


class LagrangianSearch:
    """Unless it is `placing`, it reports only bounds and prices, for another method's solution."""

    def __init__(self, run: Run, costs: Separable, placing: bool) -> None:
        self.run, self.search, self.clock, self.costs, self.placing = run, run.search, run.clock, costs, placing
        self.problem, self.net = run.problem, run.problem.instance
        self.response = BestResponse(self.problem.packing, costs)
        self.everywhere = np.ones(len(self.net.pairs), dtype=bool)
        self.x, self.cost, self.bound = ~self.everywhere, np.inf, -np.inf

    @property
    def gap(self) -> float:
        """Within the limits that are priced."""
        return relative_gap(self.cost, self.bound) if np.isfinite(self.cost - self.bound) else np.inf

    @property
    def over(self) -> bool:
        return self.search.proven or self.clock.expired or self.gap <= self.search.working_gap

    def go(self) -> None:
        self._repair(self.x, self.everywhere, 2)
        if self.over or not len(self.net.pairs):
            return
        dual = self._initial_dual()
        before, steps = np.inf, STEPS
        while not self.over:
            self._ascend(dual, steps)
            if self.over or not self.placing:
                return
            self._repair(self.x, self.everywhere, SWEEPS)
            if not self.over:
                self._search_neighbourhood(dual.frequencies())
            if not self.gap < PROGRESS * before:
                return
            before, steps = self.gap, np.geomspace(steps[0, 0] / 3, steps[-1, -1] / 2, STEPS.size).reshape(STEPS.shape)

    def _initial_dual(self) -> LagrangianDual:
        packing, integer = self.problem.packing, self.problem.integer
        dual = LagrangianDual(self.costs, packing, integer, self.x, self.clock)
        gains = IncrementalGains(self.net, self.costs.linearised(dual.load))
        gains.hold(self.x)
        pairs, density = np.flatnonzero(packing.open_pairs(integer)), np.zeros(len(self.x))
        density[pairs] = gains.worth(pairs, self.clock) / self.net.item_size[self.net.pairs.item[pairs]]
        self.clock.check()
        dual.start_at(density, self.x)
        return dual

    def _ascend(self, dual: LagrangianDual, steps: Floats) -> None:
        """One core takes the next round's steps while the other bounds and repairs the last.

        Neither reads what the other writes, so the result does not depend on their timing.
        """
        ascent = Clock(self.clock.remaining, parent=self.clock)

        def one_round(row: Floats) -> tuple[Multipliers, Bools, Bools]:
            with np.errstate(all="ignore"):
                for step in row:
                    dual.step(float(step), self.search.rng, ascent)
            return dual.multipliers, dual.copies(), dual.frequencies() > SEEN

        with ThreadPoolExecutor(1) as other_core:
            try:
                pending = other_core.submit(one_round, steps[0])
                for number in range(1, len(steps) + 1):
                    multipliers, x, seen = pending.result()
                    if number < len(steps):
                        pending = other_core.submit(one_round, steps[number])
                    self._tighten(dual.bound(multipliers, self.clock), multipliers)
                    if not self.over:
                        self._repair(x, seen, SWEEPS)
                    if self.over:
                        return
            finally:
                ascent.limit = 0.0

    def _tighten(self, bound: float, multipliers: Multipliers) -> None:
        if np.isfinite(bound) and bound > self.bound:
            self.bound = bound
            self.search.tighten(self.search.sign * bound, MULTIPLIERS)
            if np.isfinite(self.problem.packing.capacity).any():
                self.search.prices["cache"] = multipliers.room_price

    def _repair(self, x: Bools, among: Bools, sweeps: int) -> None:
        x, packing = self.response.improve(x, among, sweeps, self.clock), self.problem.packing
        y = x if self.problem.integer or self.clock.expired else self.response.topped_up(x, among)
        solution = Solution(packing.placement(y))
        assessment = self.run.offer(solution) if self.placing else assess(self.problem, solution)
        if self.placing and self.costs.rent is not None and (y != x).any():  # the parts may cost more than they save
            whole = self.run.offer(Solution(packing.placement(x)))
            assessment = min(assessment, whole, key=lambda found: self.search.sign * found.value)
        cost = self.search.sign * assessment.value
        if cost < self.cost or self.cost == np.inf:
            self.x, self.cost = x, cost

    def _search_neighbourhood(self, frequency: Floats) -> None:
        """Free the copies on which the dual's subproblems and the best placement disagree most."""
        doubt = np.abs(frequency - self.x) * self.response.open
        free = np.flatnonzero(doubt > 1e-4)
        free = np.sort(free[np.argsort(-doubt[free], kind="stable")[:MOST_FREE]])
        if not len(free) or not np.isfinite(self.cost):
            return
        part = RestrictedMilp(self.costs, self.problem.packing, self.x, free, self.cost)
        if not np.isfinite(part.program.cost).all():
            return
        seconds = min(self.clock.remaining / 3, max(SOLVER_SECONDS, self.search.clock.elapsed))
        gap = max(self.search.target_gap, self.gap) / 10
        request = Request(Clock(seconds, parent=self.clock), True, gap, part.start, proving=False)
        if (point := solve_linear(part.program, self.search.solver, request).point) is not None:
            self._repair(part.placement(point), frequency > SEEN, SWEEPS)


def search_by_prices(run: Run, costs: Separable, placing: bool) -> None:
    # A user's cost may overflow at some loads. Such a bound or placement is not finite, and is passed over.
    with suppress(OutOfTime), np.errstate(all="ignore"):
        run.clock.check()
        LagrangianSearch(run, costs, placing).go()
