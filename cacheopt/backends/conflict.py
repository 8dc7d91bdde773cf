"""Find a few constraints that cannot hold together, and how far some of them would have to give."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cacheopt.backends.linear import solve_linear
from cacheopt.backends.linearisation.compile import compile_model
from cacheopt.backends.linearisation.cuts import CuttingPlanes
from cacheopt.backends.program import LinearProgram
from cacheopt.backends.request import Request, SolverChoice
from cacheopt.clock import Clock


class Conflicts:
    """The `suspects` are constraints of the model, named below by their positions. All others always hold."""

    def __init__(self, model: Any, suspects: list[Any], clock: Clock) -> None:
        compiled = compile_model(model, clock, objective=False, soft=suspects)
        self.planes = CuttingPlanes(compiled)
        self.rows = [compiled.rows[id(suspect)] for suspect in suspects]

    def _keeping(self, kept: Sequence[int]) -> LinearProgram:
        program = self.planes.program
        lifted = [row for number in set(range(len(self.rows))).difference(kept) for row in self.rows[number]]
        lower, upper = program.row_lower.copy(), program.row_upper.copy()
        lower[lifted], upper[lifted] = -np.inf, np.inf
        return replace(program, row_lower=lower, row_upper=upper)

    def among(self, groups: list[list[int]], clock: Clock) -> list[list[int]] | None:
        """Groups of suspects that are infeasible together; None if that is not shown.

        None of them can be left out, unless the time ran out first (Junker's QuickXplain). Earlier ones are preferred.
        """

        def infeasible(kept: list[list[int]], integer: bool) -> bool:
            trial = self._keeping([number for group in kept for number in group])
            request = Request(clock.share(0.25), integer, proving=False)
            return solve_linear(trial, SolverChoice(), request).status == "infeasible"

        def needed(given: list[list[int]], grown: bool, candidates: list[list[int]], integer: bool) -> list[list[int]]:
            if grown and infeasible(given, integer):
                return []
            if len(candidates) <= 1 or clock.expired:
                return candidates
            first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
            from_second = needed(given + first, True, second, integer)
            return needed(given + from_second, bool(from_second), first, integer) + from_second

        # The LP narrows the field cheaply; integrality may then make further suspects unnecessary.
        if infeasible(groups, False):
            return needed([], False, needed([], False, groups, False), True)
        return needed([], False, groups, True) if infeasible(groups, True) else None

    def least_give(self, giving: dict[int, float], kept: Sequence[int], clock: Clock) -> float | None:
        """A lower bound on the s for which all `kept` can hold if each one in `giving` moves by s × its unit."""
        program = self._keeping([number for number in kept if number not in giving])
        whole, slack = self.planes.program, program.add_column(0.0, np.inf)
        program.cost[slack] = 1.0
        sides = []
        for number, unit in giving.items():
            for row in self.rows[number]:
                terms = whole.terms(row)
                sides += [({**terms, slack: unit}, whole.row_lower[row], np.inf)]
                sides += [({**terms, slack: -unit}, -np.inf, whole.row_upper[row])]
        program.add_terms(sides)
        requests = Request(clock), Request(clock, integer=True, gap=1e-5)
        bound = max(solve_linear(program, SolverChoice(), request).bound for request in requests)
        return float(bound) if 0 < bound < np.inf else None
