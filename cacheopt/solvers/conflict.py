"""Find a few constraints that cannot hold together."""

from dataclasses import replace
from typing import Any

import numpy as np

from cacheopt.clock import Clock
from cacheopt.solvers.compile import compile_model
from cacheopt.solvers.cuts import CuttingPlanes
from cacheopt.solvers.linear import Request, SolverChoice, solve_linear


def find_conflict(model: Any, suspects: list[Any], clock: Clock) -> list[int] | None:
    """Positions of suspects that are infeasible with the model's other constraints; None if not shown.

    None of them can be left out, unless the time ran out first (Junker's QuickXplain).
    """
    compiled = compile_model(model, clock, objective=False, soft=suspects)
    program = CuttingPlanes(compiled).program
    rows = [compiled.rows[id(suspect)] for suspect in suspects]
    everyone = list(range(len(suspects)))

    def infeasible(kept: list[int], integer: bool) -> bool:
        lifted = [row for number in set(everyone).difference(kept) for row in rows[number]]
        lower, upper = program.row_lower.copy(), program.row_upper.copy()
        lower[lifted], upper[lifted] = -np.inf, np.inf
        trial = replace(program, row_lower=lower, row_upper=upper)
        return solve_linear(trial, SolverChoice(), Request(clock.share(0.25), integer)).status == "infeasible"

    def needed(given: list[int], grown: bool, candidates: list[int], integer: bool) -> list[int]:
        if grown and infeasible(given, integer):
            return []
        if len(candidates) <= 1 or clock.expired:
            return candidates
        first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
        from_second = needed(given + first, True, second, integer)
        return needed(given + from_second, bool(from_second), first, integer) + from_second

    # The LP narrows the field cheaply; integrality may then make further suspects unnecessary.
    if infeasible(everyone, False):
        return needed([], False, needed([], False, everyone, False), True)
    return needed([], False, everyone, True) if infeasible(everyone, True) else None
