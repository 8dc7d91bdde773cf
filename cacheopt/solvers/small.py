"""Solve a small Pyomo model to the end and leave the solution in its variables."""

from typing import Any

from cacheopt.clock import Clock
from cacheopt.solvers.compile import compile_model
from cacheopt.solvers.cuts import CuttingPlanes
from cacheopt.solvers.linear import Request, SolverChoice, solve_linear


def solve_small(model: Any, clock: Clock) -> bool:
    """False if no feasible point is found."""
    planes = CuttingPlanes(compile_model(model, clock))
    while True:
        answer = solve_linear(planes.program, SolverChoice(), Request(clock, integer=True, gap=1e-9))
        if answer.point is None:
            return False
        if not planes.separate(answer.point):
            planes.compiled.load(answer.point)
            return True
