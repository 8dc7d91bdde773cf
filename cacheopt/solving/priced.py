"""The search by prices: rounds of trading, each repaired into a placement, then HiGHS on what stays undecided."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from cacheopt.arrays import Bools, Floats
from cacheopt.clock import Clock, OutOfTime
from cacheopt.heuristics.large.response import BestResponse
from cacheopt.heuristics.large.shields import Shields
from cacheopt.heuristics.large.undecided import Undecided
from cacheopt.instance import Solution
from cacheopt.models.separable import Separable
from cacheopt.relaxations.decomposition.market import Market, Quote
from cacheopt.result import relative_gap
from cacheopt.solvers.linear import MULTIPLIERS, Request, solve_linear
from cacheopt.solving.run import Run

# One row a round, one step a pass. Large steps find the prices, and small ones sharpen the bound.
STEPS = np.geomspace(0.5, 0.02, 60).reshape(-1, 5)
SWEEPS = 3
SEEN = 0.01  # a copy that was held less often is left out of a round's repair
MOST_UNDECIDED = 3_000
SOLVER_SECONDS = 10.0  # for one MILP, unless the search has already taken longer
PROGRESS = 0.8  # a cycle has to shrink the gap to this share for another to follow


class PricedSearch:
    """Unless it is `placing`, it reports only bounds and prices, for another method's solution."""

    def __init__(self, run: Run, costs: Separable, placing: bool) -> None:
        self.run, self.search, self.clock, self.costs, self.placing = run, run.search, run.clock, costs, placing
        self.problem, self.net = run.problem, run.problem.instance
        self.response = BestResponse(self.problem.room, costs)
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
        market = self._open_market()
        before, steps = np.inf, STEPS
        while not self.over:
            self._trade(market, steps)
            if self.over or not self.placing:
                return
            self._repair(self.x, self.everywhere, SWEEPS)
            if not self.over:
                self._settle_undecided(market.frequencies())
            if not self.gap < PROGRESS * before:
                return
            before, steps = self.gap, np.geomspace(steps[0, 0] / 3, steps[-1, -1] / 2, STEPS.size).reshape(STEPS.shape)

    def _open_market(self) -> Market:
        room, integer = self.problem.room, self.problem.integer
        market = Market(self.costs, room, integer, self.x, self.clock)
        shields = Shields(self.net, self.costs.linearised(market.load))
        shields.hold(self.x)
        pairs, density = np.flatnonzero(room.open_pairs(integer)), np.zeros(len(self.x))
        density[pairs] = shields.worth(pairs, self.clock) / self.net.item_size[self.net.pairs.item[pairs]]
        self.clock.check()
        market.open_at(density, self.x)
        return market

    def _trade(self, market: Market, steps: Floats) -> None:
        """One core trades the next round while the other bounds and repairs the last.

        Neither reads what the other writes, so the result does not depend on their timing.
        """
        trading = Clock(self.clock.remaining, parent=self.clock)

        def one_round(row: Floats) -> tuple[Quote, Bools, Bools]:
            with np.errstate(all="ignore"):
                for step in row:
                    market.trade(float(step), self.search.rng, trading)
            return market.quote, market.copies(), market.frequencies() > SEEN

        with ThreadPoolExecutor(1) as other_core:
            try:
                pending = other_core.submit(one_round, steps[0])
                for number in range(1, len(steps) + 1):
                    quote, x, seen = pending.result()
                    if number < len(steps):
                        pending = other_core.submit(one_round, steps[number])
                    self._tighten(market.bound(quote, self.clock), quote)
                    if not self.over:
                        self._repair(x, seen, SWEEPS)
                    if self.over:
                        return
            finally:
                trading.limit = 0.0

    def _tighten(self, bound: float, quote: Quote) -> None:
        if np.isfinite(bound) and bound > self.bound:
            self.bound = bound
            self.search.tighten(self.search.sign * bound, MULTIPLIERS)
            if np.isfinite(self.problem.room.capacity).any():
                self.search.prices["cache"] = quote.room_price

    def _repair(self, x: Bools, among: Bools, sweeps: int) -> None:
        x, room = self.response.improve(x, among, sweeps, self.clock), self.problem.room
        y = x if self.problem.integer or self.clock.expired else self.response.topped_up(x, among)
        solution = Solution(room.placement(y))
        assessment = self.run.offer(solution) if self.placing else self.problem.assess(solution)
        if self.placing and self.costs.rent is not None and (y != x).any():  # the parts may cost more than they save
            whole = self.run.offer(Solution(room.placement(x)))
            assessment = min(assessment, whole, key=lambda found: self.search.sign * found.value)
        cost = self.search.sign * assessment.value
        if cost < self.cost or self.cost == np.inf:
            self.x, self.cost = x, cost

    def _settle_undecided(self, frequency: Floats) -> None:
        """Free the copies on which the trading and the best placement disagree most."""
        doubt = np.abs(frequency - self.x) * self.response.open
        free = np.flatnonzero(doubt > 1e-4)
        free = np.sort(free[np.argsort(-doubt[free], kind="stable")[:MOST_UNDECIDED]])
        if not len(free) or not np.isfinite(self.cost):
            return
        part = Undecided(self.costs, self.problem.room, self.x, free, self.cost)
        if not np.isfinite(part.program.cost).all():
            return
        seconds = min(self.clock.remaining / 3, max(SOLVER_SECONDS, self.search.clock.elapsed))
        request = Request(
            Clock(seconds, parent=self.clock),
            True,
            max(self.search.target_gap, self.gap) / 10,
            part.start,
            proving=False,
        )
        if (point := solve_linear(part.program, self.search.solver, request).point) is not None:
            self._repair(part.placement(point), frequency > SEEN, SWEEPS)


def search_by_prices(run: Run, costs: Separable, placing: bool) -> None:
    # A user's cost may overflow at some loads. Such a bound or placement is not finite, and is passed over.
    with suppress(OutOfTime), np.errstate(all="ignore"):
        run.clock.check()
        PricedSearch(run, costs, placing).go()
