"""Any installed Pyomo solver, by name, on a scaled linear program."""

import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression

from cacheopt.backends.program import LinearProgram
from cacheopt.backends.request import Answer, Request, SolverChoice
from cacheopt.errors import InputError, suggestion

GAP_OPTION = {"cbc": "ratio", "cplex": "mipgap", "glpk": "mipgap", "gurobi": "mipgap", "scip": "limits/gap"}


def pyomo_solver(name: str) -> Any:
    """The solver of this name, or its `_direct` twin, which needs a Python package and no program."""
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        for candidate in (name, f"{name}_direct"):
            if candidate in pyo.SolverFactory:
                solver = pyo.SolverFactory(candidate)
                if solver.available(exception_flag=False):
                    return solver
    if name in pyo.SolverFactory:
        raise InputError(f"Pyomo knows the solver {name!r}, but it is not installed")
    raise InputError(f"Pyomo knows no solver {name!r}{suggestion(name, pyo.SolverFactory)}")


def solve_with_pyomo(lp: LinearProgram, choice: SolverChoice, request: Request) -> Answer:
    empty = np.diff(lp.matrix.indptr) == 0
    if (lp.row_lower[empty] > 1e-12).any() or (lp.row_upper[empty] < -1e-12).any():
        return Answer("infeasible")
    model, solver = _model(lp, request.integer), pyomo_solver(choice.name)
    options = dict(choice.options)
    if request.integer and (gap := GAP_OPTION.get(choice.name.split("_")[0])):
        options.setdefault(gap, request.gap)
    seconds = math.ceil(min(request.clock.remaining, 1e6))
    try:
        results = solver.solve(model, load_solutions=False, timelimit=seconds, options=options)
    except (ApplicationError, KeyError, LookupError, ValueError, TypeError, RuntimeError) as error:
        if request.clock.expired:
            return Answer("stopped")
        raise InputError(f"{choice.name} failed with options {dict(choice.options)}: {error}") from error

    ending = results.solver.termination_condition
    if ending == pyo.TerminationCondition.userInterrupt:
        request.clock.interrupt()
    if ending == pyo.TerminationCondition.infeasible:
        return Answer("infeasible")
    if ending == pyo.TerminationCondition.unbounded:
        return Answer("unbounded")
    optimal, point = pyo.check_optimal_termination(results), None
    if len(results.solution) and (optimal or request.integer):
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            model.solutions.load_from(results)
        point = np.array([variable.value for variable in model.x.values()], dtype=float)
    bound = -np.inf
    if request.integer:
        # "Optimal" means within a gap that we may not know, so only a reported bound counts.
        reported = results.problem[0].lower_bound
        bound = reported if isinstance(reported, int | float) and math.isfinite(reported) else bound
    elif optimal and point is not None:
        bound = float(lp.cost @ point)
    return Answer("optimal" if optimal else "stopped", point, bound + lp.offset)


def _model(lp: LinearProgram, integer: bool) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(lp.cost)))
    x = list(model.x.values())
    for variable, low, high, whole in zip(x, lp.lower.tolist(), lp.upper.tolist(), lp.integer, strict=True):
        variable.domain = pyo.Integers if integer and whole else pyo.Reals
        variable.bounds = low, high
        variable.set_value(min(max(0.0, low), high), skip_validation=True)
    # The offset stays out: solvers disagree on whether their bound includes it.
    model.objective = pyo.Objective(expr=LinearExpression(linear_coefs=lp.cost.tolist(), linear_vars=x))
    model.rows = pyo.ConstraintList()
    matrix = lp.matrix
    for row, (low, high) in enumerate(zip(lp.row_lower.tolist(), lp.row_upper.tolist(), strict=True)):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if entries.start < entries.stop and (math.isfinite(low) or math.isfinite(high)):
            variables = [x[column] for column in matrix.indices[entries]]
            model.rows.add(
                (low, LinearExpression(linear_coefs=matrix.data[entries].tolist(), linear_vars=variables), high)
            )
    return model
