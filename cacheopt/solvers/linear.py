"""Solve a linear program, with or without its integers, on any solver and in the user's units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.clock import Clock
from cacheopt.solvers.program import LinearProgram
from cacheopt.solvers.scaling import scale

Status = Literal["optimal", "infeasible", "unbounded", "stopped"]


@dataclass(frozen=True)
class SolverChoice:
    name: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """What a solver is asked for, beside the program."""

    clock: Clock
    integer: bool = False
    gap: float = 0.0
    start: Floats | None = None  # a feasible point
    basis: Any = None  # of an earlier solve of the same program with fewer rows
    on_point: Callable[[Floats], None] | None = None
    on_bound: Callable[[float], None] | None = None
    careful: bool = False  # slower and more precise, for a second attempt


@dataclass(frozen=True)
class Answer:
    status: Status
    point: Floats | None = None
    bound: float = -np.inf
    duals: Floats | None = None  # the rise of the optimum for one more unit of each row's binding side
    basis: Any = None
    simplified: bool = False  # costs were capped or dropped, so the bound may be short of the optimum


def solve_linear(lp: LinearProgram, solver: SolverChoice, request: Request, span: float | None = None) -> Answer:
    if request.clock.expired:
        return Answer("stopped")
    scaled = scale(lp, span)
    program = scaled.program
    if not len(program.cost):  # solvers raise or answer "unknown" when there is nothing to decide
        if (program.row_lower > 1e-12).any() or (program.row_upper < -1e-12).any():
            return Answer("infeasible")
        return Answer("optimal", np.zeros(0), scaled.offset, np.zeros(len(program.row_lower)))
    on_point, on_bound = request.on_point, request.on_bound
    request = replace(
        request,
        integer=request.integer and bool(lp.integer.any()),
        start=None if request.start is None else (request.start - scaled.shift) / scaled.unit,
        on_point=None if on_point is None else lambda point: on_point(scaled.point(point)),
        on_bound=None if on_bound is None else lambda bound: on_bound(scaled.value(bound)),
    )
    if solver.name in ("highs", "ipopt"):  # IPOPT takes the nonlinear steps only
        from cacheopt.solvers.highs import solve_with_highs

        answer = solve_with_highs(program, solver.options if solver.name == "highs" else {}, request)
    else:
        from cacheopt.solvers.other import solve_with_pyomo

        answer = solve_with_pyomo(program, solver, request)
    return replace(
        answer,
        point=None if answer.point is None else np.clip(scaled.point(answer.point), lp.lower, lp.upper),
        bound=scaled.value(answer.bound) if answer.duals is None else scaled.dual_bound(answer.duals),
        duals=None if answer.duals is None else scaled.duals(answer.duals),
        simplified=scaled.simplified,
    )


def check_solver(solver: SolverChoice) -> None:
    """Refuse an absent solver or a misspelt HiGHS option before any work is done."""
    if solver.name == "highs":
        from cacheopt.solvers.highs import configured

        configured(solver.options)
    else:
        from cacheopt.solvers.other import pyomo_solver

        pyomo_solver(solver.name)
