"""A problem's program, with the way back: from its columns to a solution, and from its rows to the user's limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.evaluation import Limit
from cacheopt.instance import Solution
from cacheopt.models.problem import Problem
from cacheopt.models.statement.curves import Curves
from cacheopt.models.statement.forms import Forms
from cacheopt.models.statement.limits import Limits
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
    side: Literal["least", "most"]


class TailSource(NamedTuple):
    """The rows of a tail."""

    rows: slice
    forms: Forms | None  # of which the largest counts; None if the rows are the scenarios' costs


class FetchRows(NamedTuple):
    """Each says that its copy is not added to the period before."""

    rows: slice
    copies: Ints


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
    tail_sources: Sequence[TailSource] = ()
    fetch_rows: Sequence[FetchRows] = ()

    def solution(self, x: np.ndarray) -> Solution:
        """Without the user's variables, which the search settles. Ways are given where a request has a choice."""
        placements, answers = self.layout.copies.placements(x), self.layout.answers
        if not isinstance(answers, OptionAnswers):
            return Solution.of_cases(map(Solution, placements)) if len(placements) > 1 else Solution(placements[0])
        share = self._shares_taken(x)
        taken = np.flatnonzero(share)
        parts = [
            answers.routed(placements[min(case, len(placements) - 1)], taken, share[taken], case)
            for case in range(len(self.problem.scopes))
        ]
        return parts[0] if self.problem.split is None else Solution.of_cases(parts)

    def point(self, solution: Solution) -> np.ndarray:
        """The solution's copies, but no probabilities, and what goes with them. It is of floats only where needed."""
        program, layout, own = self.program, self.layout, self.problem.own
        variables = program.columns.of(Role.VARIABLE)
        x = np.zeros(len(program.columns), dtype=float if program.columns.continuous.any() else bool)
        held = layout.copies.held(solution)
        x[: len(layout.copies)] = held if self.problem.coded else held == 1
        if own is not None and solution.variables:
            low, high = layout.variables
            values = np.array([solution.variables.get(key, 0.0) for key in own.variables])
            share = np.divide(values - low, high - low, out=np.zeros(len(low)), where=layout.bounded & (high > low))
            x[variables] = np.clip(np.where(program.columns.whole[variables], np.round(share), share), 0.0, 1.0)
        if program.choices is None or not isinstance(layout.answers, OptionAnswers):
            return program.completed(x)
        options, taken = program.columns.of(Role.OPTION), np.zeros(len(program.choices.copy))
        for case, part in enumerate(solution.parts):
            if part.ways is not None:
                taken += layout.answers.shares_taken(part, case)
        x = program.completed(x, np.where(taken > 0, -np.inf, program.columns.cost[options]))
        if self.problem.coded and taken.any():
            x[options] = taken
        return x

    def priced_limits(self, price: Floats) -> Iterator[tuple[Limit, float]]:
        for first, limits, which, _ in self.limit_rows:
            prices = price[first : first + len(which)]
            # The first in any case, so that a table of caches or links has its column of prices.
            listed = np.arange(len(which)) if len(which) <= ALL_LISTED else np.union1d(np.flatnonzero(prices > 0), [0])
            yield from ((limits.limit(int(which[row])), float(prices[row])) for row in listed.tolist())

    @property
    def chained_requests(self) -> Ints:
        """Which request each chain or choice is, counted through all cases."""
        request = self.layout.answers.request
        return request if self.ordered is None else request[self.ordered.chained]

    def _shares_taken(self, x: np.ndarray) -> Floats:
        """Of each of the layout's options."""
        program, ordered = self.program, self.ordered
        if ordered is None:
            return x[program.columns.of(Role.OPTION)].astype(float)
        miss, chains = program.misses(x), program.chains
        arriving = np.roll(miss, 1)
        arriving[chains.first] = 1.0
        share = np.zeros(self.layout.answers.option_columns)
        share[ordered.at_hop] = arriving - miss
        share[ordered.at_end] = 1.0
        share[ordered.at_end[ordered.chained]] = miss[chains.end - 1]
        return share
