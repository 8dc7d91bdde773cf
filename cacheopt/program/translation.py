"""A problem's program, with the way back: from its columns to a solution, and from its rows to the user's limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.evaluation import Limit
from cacheopt.instance import Solution
from cacheopt.models.problem import Problem
from cacheopt.models.statement.curves import Curves
from cacheopt.models.statement.limits import Limits
from cacheopt.program import kernels
from cacheopt.program.layout import Layout
from cacheopt.program.option_answers import OptionAnswers
from cacheopt.program.ordering import Ordered
from cacheopt.program.program import Program, Role

ALL_LISTED = 100  # of a part with more limits, only those that have a price are listed


class LimitRows(NamedTuple):
    """The program's rows from `first` on are one side each of these limits."""

    first: int
    limits: Limits
    which: Ints


class CurveSource(NamedTuple):
    """The atom that some smooth rows stand for."""

    rows: slice
    atom: Curves
    amount: Callable[[Floats], Floats]  # from their activities: the quantity, or the form, that the curve is of


@dataclass(frozen=True, eq=False)
class Translation:
    """The program leaves out the parts that are `unpriced`, so it is a relaxation of the problem."""

    problem: Problem
    program: Program
    layout: Layout
    limit_rows: Sequence[LimitRows]
    curve_sources: Sequence[CurveSource]
    unpriced: Sequence[str]
    ordered: Ordered | None = None  # if the layout's options have become chains

    def solution(self, x: np.ndarray) -> Solution:
        """Without the user's variables, which the search settles. Ways are given where a request has a choice."""
        placements, answers = self.layout.copies.placements(x), self.layout.answers
        if not isinstance(answers, OptionAnswers):
            return Solution.of_cases(map(Solution, placements)) if len(placements) > 1 else Solution(placements[0])
        taken, parts = self._taken(x), []
        for case in range(len(self.problem.scopes)):
            placement = placements[min(case, len(placements) - 1)]
            parts.append(Solution(placement, ways=answers.ways_taken(taken, case, placement)))
        return parts[0] if self.problem.split is None else Solution.of_cases(parts)

    def point(self, solution: Solution) -> np.ndarray:
        """The solution's whole copies and what goes with them. It is of floats only if some variable needs that."""
        program, layout, own = self.program, self.layout, self.problem.own
        variables = program.columns.of(Role.VARIABLE)
        x = np.zeros(len(program.columns), dtype=bool if program.columns.whole[variables].all() else float)
        x[: len(layout.copies)] = layout.copies.held(solution) == 1
        if own is not None and solution.variables:
            low, high = layout.variables
            values = np.array([solution.variables.get(key, 0.0) for key in own.variables])
            share = np.divide(values - low, high - low, out=np.zeros(len(low)), where=layout.bounded & (high > low))
            x[variables] = np.clip(np.where(program.columns.whole[variables], np.round(share), share), 0.0, 1.0)
        if program.choices is None or not isinstance(layout.answers, OptionAnswers):
            return program.completed(x)
        preference = program.columns.cost[program.choices.first_column :].copy()
        for case, part in enumerate(solution.parts):
            if part.ways is not None:
                preference[layout.answers.options_taken(part.ways, case)] = -np.inf
        return program.completed(x, preference)

    def priced_limits(self, price: Floats) -> Iterator[tuple[Limit, float]]:
        for first, limits, which in self.limit_rows:
            prices = price[first : first + len(which)]
            # The first in any case, so that a table of caches or links has its column of prices.
            listed = np.arange(len(which)) if len(which) <= ALL_LISTED else np.union1d(np.flatnonzero(prices > 0), [0])
            yield from ((limits.limit(int(which[row])), float(prices[row])) for row in listed.tolist())

    @property
    def chained_requests(self) -> Ints:
        """Which request each chain or choice is, counted through all cases."""
        request = self.layout.answers.request
        return request if self.ordered is None else request[self.ordered.chained]

    def _taken(self, x: np.ndarray) -> Ints:
        """The option of each of the layout's requests."""
        program = self.program
        if self.ordered is None:
            return np.flatnonzero(x[program.columns.of(Role.OPTION)])
        hop = np.empty(len(program.chains.first), dtype=np.int64)
        kernels.first_held(program.options, program.chains, x > 0, hop)
        answered = hop < program.chains.end
        taken = self.ordered.at_end.copy()
        taken[self.ordered.chained[answered]] = self.ordered.at_hop[hop[answered]]
        return taken
