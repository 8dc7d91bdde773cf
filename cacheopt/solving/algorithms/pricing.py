"""The decomposition by requests: prices, then local search and HiGHS on the copies that they leave in doubt."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints, dot
from cacheopt.backends.linear import solve_linear
from cacheopt.backends.request import MULTIPLIERS, Request, SolverChoice
from cacheopt.clock import Clock, OutOfTime
from cacheopt.evaluation import Kind, Limit
from cacheopt.heuristics.repair.core_milp import core_milp
from cacheopt.heuristics.repair.diving import dive
from cacheopt.heuristics.repair.penalty_search import PenaltySearch
from cacheopt.relaxations.lagrangian.knapsack_dual import KnapsackDual, knapsack_rows
from cacheopt.relaxations.lagrangian.priced import Priced
from cacheopt.relaxations.lagrangian.program import ChainProgram
from cacheopt.relaxations.lagrangian.request_dual import RequestDual
from cacheopt.search.explanation import explain_by_weights
from cacheopt.solving.run import Run

PASSES, LOOK = 60, 10  # in the first round; between two looks at the bound
ROUGHLY = 5e-4  # the relaxation is solved at least this well before it is rounded
CORE = 12_000  # pairs in doubt, in the first round
ROUNDS, SWEEPS, FIRM, SOFT = 30, 8, 3.0, 0.01  # of a dive; of the local search after it; its softness then and anew
ANNEALED_HOPS = 6_000_000  # hops × sweeps
MARGIN = 0.01  # of a limit, but no more than one typical entry
TILT = 0.25  # toward the weighty pairs, which are what a weighty rounding is made up for with
ATTEMPTS, HEAVY = 5, 0.4  # of a dive; the share of the weight that later attempts leave as it is
FEW_FREE, MOST_FREE, MOST_MILP_HOPS = 200, 1_500, 40_000
KNAPSACK_STEPS, MOST_KNAPSACK_HOPS = 500, 200_000
SOLVER_SECONDS = 5.0
PROGRESS, PATIENCE = 0.9, 3  # so many rounds in a row may leave more than this share of the gap


class PricingSearch:
    """Unless it is `placing`, it reports only bounds and prices, for another method's solution."""

    def __init__(self, run: Run, priced: Priced, placing: bool) -> None:
        self.run, self.search, self.clock, self.priced, self.placing = run, run.search, run.clock, priced, placing
        self.lp, self.layout = priced.program, priced.layout
        self.x: Bools | None = None  # the best solution of the program
        self.cost = np.inf
        if placing and self.search.solution is not None:
            self._keep(self.layout.held(self.search.solution))
        self.exhausted = False  # HiGHS has solved the program
        self.knapsacks: KnapsackDual | None = None
        self.dual = RequestDual(self.lp, self.x)
        self.proof, self.bound, self.settled = self.dual.proof(), -np.inf, False

    @property
    def over(self) -> bool:
        closed = self.cost - self.bound <= self.search.working_gap * abs(self.cost) < np.inf
        return self.search.proven or self.clock.expired or closed or self.exhausted

    def go(self) -> None:
        effort, idle, before = 1, 0, np.inf
        while not self.over and idle < PATIENCE:
            self._ascend(PASSES * effort, self.clock.share(0.5 if self.placing else 1.0))
            if self.search.infeasible or (self.settled and not self.placing):
                return
            if self.placing and not self.over:
                self._search_locally(effort)
            if self.placing and not self.over and len(self._undecided()) <= FEW_FREE:
                self._search_core(effort)
            if not self.over and self.x is not None and (self.settled or effort > 1):
                self._pack_knapsacks(effort)
            if self.placing and not self.over and effort > 1:
                self._search_core(effort)
            gap = self.cost - self.bound if self.placing else self.lp.cost(self.dual.x)[0] - self.bound
            idle = 0 if gap < PROGRESS * before or (effort < 16 and gap == np.inf) else idle + 1
            effort, before = 2 * effort, min(gap, before)

    def _ascend(self, passes: int, clock: Clock) -> None:
        lp, dual = self.lp, self.dual
        for done in range(1, 8 * passes + 1):
            if self.settled:
                break
            dual.step()
            if done % LOOK and not clock.expired:
                continue
            if self.x is None and self.search.best is None and dual.proves_infeasibility():
                self.search.infeasibility, self.search.reason = MULTIPLIERS, self._conflict()
                return
            if (proof := dual.proof()).bound > self.proof.bound or self.bound == -np.inf:
                self.proof = proof
                self._tighten(proof.bound, MULTIPLIERS)
            cost, activity = lp.cost(dual.x)
            left = abs(cost - self.proof.bound) + dot(
                dual.price[lp.hard], np.maximum(activity - lp.limit, 0.0)[lp.hard]
            )
            self.settled = left <= self.search.working_gap / 10 * abs(cost)
            if clock.expired or self.over or (done >= passes and left <= ROUGHLY * abs(cost)):
                break
        self._report_prices()

    def _tighten(self, bound: float, proof: str | None, noise: float = 0.0) -> None:
        if np.isfinite(bound) and proof is not None:
            self.bound = max(self.bound, bound - noise)
            self.search.tighten(self.search.sign * bound, proof, noise)

    def _keep(self, x: Bools) -> bool:
        cost, activity = self.lp.cost(x)
        if better := cost < self.cost and self.lp.feasible(activity):
            self.x, self.cost = x, cost
        return bool(better)

    def _offer(self, around: Bools, free: Ints, part: Bools) -> None:
        x = around.copy()
        x[free] = part
        if self._keep(x):
            self.run.offer(self.layout.solution(x))

    def _doubtful(self, count: int, around: Bools) -> Ints:
        """The pairs that the relaxation splits or sets otherwise, and `count` more that cost least to change."""
        dual = self.dual
        doubt = (np.abs(self.proof.profit) / dual.scale + 0.02) / dual.scale**TILT
        split = np.abs(dual.x - around) > 1e-3
        doubt[~dual.free | split] = np.inf
        count = min(count, int(np.isfinite(doubt).sum()))
        return np.union1d(
            np.flatnonzero(split & dual.free), np.argpartition(doubt, count - 1)[:count] if count else []
        ).astype(np.int64)

    def _search_locally(self, effort: int) -> None:
        dual, price, around = self.dual, self.proof.price, self.dual.x > 0.5
        free = self._doubtful(effort * max(CORE * (3 if self.lp.on_hops.nnz else 1), len(around) // 30), around)
        core = self.lp.restricted(around, free)
        local = PenaltySearch(core, dual.worth[free], self.search.rng)
        x = local.run(self._dive(core, free, local.entry), price, FIRM, SWEEPS, self.clock.share(0.3), self.clock)
        self._offer(around, free, x)
        if (
            not self.over
            and (sweeps := min(ANNEALED_HOPS * effort // max(len(core.pair), 1), 80 * effort)) >= 2 * SWEEPS
        ):
            self._offer(around, free, local.run(x, price, SOFT, sweeps, self.clock.share(0.3), self.clock))

    def _dive(self, core: ChainProgram, free: Ints, entry: Floats) -> Bools:
        """A row that dropping copies does not mend is aimed at from inside. If it is missed all the same, the
        weighty pairs stay as they are, and the others dive again from farther inside.
        """
        x, light, weight = np.zeros(len(free), dtype=bool), np.arange(len(free)), self.dual.scale[free]
        margin = np.minimum(entry, MARGIN * np.abs(self.lp.limit - self.lp.base)) * core.covering
        part, clock = core, self.clock.share(0.7)
        heavy_first = np.argsort(-weight, kind="stable")
        for attempt in range(ATTEMPTS):
            x[light] = dive(
                self.dual.restricted(part, free[light]),
                weight[light],
                margin,
                ROUNDS // (1 + bool(attempt)),
                clock.share(0.6),
            )
            excess = np.maximum(core.activity(x) - core.limit - core.slack, 0.0) * core.covering
            if not excess.any() or clock.expired or not len(free):
                break
            margin = 1.3 * margin + 5 * excess
            if not attempt:
                light = np.sort(heavy_first[np.cumsum(weight[heavy_first]) > HEAVY * weight.sum()])
                part = core.restricted(x, light)
        return x

    def _undecided(self) -> Ints:
        """A better solution differs from the prices' choice only in pairs that cost less than the gap to change."""
        return np.flatnonzero(self.dual.free & (np.abs(self.proof.profit) <= self.cost - self.proof.bound))

    def _search_core(self, effort: int) -> None:
        """If few pairs are undecided, HiGHS's bound on them is one on the whole. Else it searches near the best."""
        lp, free = self.lp, self._undecided()
        around = np.where(self.dual.free, self.proof.profit > 0, lp.pinned)
        if not (proving := len(free) <= MOST_FREE and self.run.problem.integer):
            around = self.dual.x > 0.5 if self.x is None else self.x
            free = self._doubtful(MOST_FREE // 3, around)
            if len(free) > MOST_FREE:
                items = self.search.rng.permutation(lp.item.max() + 1)
                free = np.sort(free[np.argsort(items[lp.item[free]], kind="stable")[:MOST_FREE]])
        core = lp.restricted(around, free)
        if len(core.pair) > MOST_MILP_HOPS * effort:
            return
        program = core_milp(core, self.proof.anchor)
        clock = Clock(
            min(self.clock.remaining / (1.2 if proving else 3), SOLVER_SECONDS * effort * (4 if proving else 0.5)),
            parent=self.clock,
        )
        if not (np.isfinite(program.cost).all() and np.isfinite(program.matrix.data).all()):
            return
        start, cutoff = None, self.cost
        if self.x is not None and np.array_equal(np.delete(self.x, free), np.delete(around, free)):
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[: len(free)] = upper[: len(free)] = self.x[free]
            start = solve_linear(replace(program, lower=lower, upper=upper), SolverChoice(), Request(clock)).point
        gap = (
            self.search.working_gap / 2 if proving else max(self.search.working_gap, (self.search.gap or 0.0) / 10) / 2
        )
        answer = solve_linear(program, self.search.solver, Request(clock, True, gap, start, proving=proving))
        if answer.point is not None:
            self._offer(around, free, answer.point[: len(free)] > 0.5)
        self.exhausted = proving and answer.status in ("optimal", "infeasible")
        if self.exhausted and answer.status == "infeasible" and cutoff == np.inf:
            self.search.infeasibility = answer.proof
            self.search.reason = f"no placement satisfies all of {', '.join(map(repr, self.run.problem.constraints))}"
        elif proving:
            self._tighten(
                min(cutoff, np.inf if answer.status == "infeasible" else answer.bound),
                answer.proof,
                answer.noise + program.rounding_noise(),
            )

    def _pack_knapsacks(self, effort: int) -> None:
        if self.knapsacks is None:
            small = self.run.problem.integer and len(self.lp.pair) <= MOST_KNAPSACK_HOPS
            if not (small and len(rows := knapsack_rows(self.lp))):
                return
            self.knapsacks = KnapsackDual(self.lp, rows, self.proof)
        dual, clock = self.knapsacks, self.clock.share(0.3)
        for _ in range(KNAPSACK_STEPS * effort):
            if clock.expired or self.cost - dual.bound <= self.search.working_gap / 2 * abs(self.cost):
                break
            dual.step(self.cost)
        self._tighten(dual.bound, MULTIPLIERS)

    def _report_prices(self) -> None:
        if not self.priced.unpriced:
            self.search.set_prices(
                zip((side.limit for side in self.priced.sides), self.proof.price.tolist(), strict=False)
            )

    def _conflict(self) -> str:
        lp, sides = self.lp, self.priced.sides
        weight: Floats = self.dual.price * (lp.on_hops.sum(axis=1) + abs(lp.on_pairs).sum(axis=1))
        found: dict[Kind, list[tuple[float, Limit]]] = defaultdict(list)
        for side, share in zip(sides, weight.tolist(), strict=False):
            if share > 0:
                found[side.limit.kind].append((share, side.limit))
        return explain_by_weights(found)


def search_by_requests(run: Run, priced: Priced, placing: bool) -> None:
    # A user's cost may overflow at some loads. Such a bound or placement is not finite, and is passed over.
    with suppress(OutOfTime), np.errstate(all="ignore"):
        run.clock.check()
        PricingSearch(run, priced, placing).go()
