"""Global search of a nonlinear Pyomo model by SCIP, an optional extra."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from cacheopt.clock import Clock
from cacheopt.errors import InputError
from cacheopt.solvers.nonlinear import NonlinearProgram
from cacheopt.solvers.symbolic import Rewriter

HOW_TO_GET = "global search needs SCIP: run `pip install pyscipopt`, or install cacheopt with its [scip] extra"
TOLERANCE = 1e-7  # SCIP's feasibility tolerance, on the scaled model


def scip_installed() -> bool:
    return find_spec("pyscipopt") is not None


@dataclass(frozen=True)
class GlobalAnswer:
    infeasible: bool
    bound: float | None  # in the model's own sense and units
    solved: bool  # the model's variables hold SCIP's best point


def search_globally(
    model: Any, clock: Clock, gap: float, options: Mapping[str, Any], on_bound: Callable[[float], None]
) -> GlobalAnswer:
    """The variables' present values are offered to SCIP as a first solution."""
    import pyscipopt

    program = NonlinearProgram(model, clock)  # for its scaling
    scip = pyscipopt.Model()
    scip.hideOutput()
    columns, level = _load(scip, program, clock)
    start = program.start()
    first = scip.createSol()
    for column, value in zip([*columns, level], [*start, float(program.values(start)[0]) + TOLERANCE], strict=True):
        scip.setSolVal(first, column, value)
    scip.addSol(first)
    # Our own handler stops SCIP on Ctrl-C, as it does every other solver.
    defaults = {"limits/gap": gap, "numerics/feastol": TOLERANCE, "misc/catchctrlc": False}
    for name, value in {"limits/time": min(clock.remaining, 1e9), **defaults, **options}.items():
        try:
            scip.setParam(name, value)
        except (KeyError, ValueError, TypeError, LookupError):
            raise InputError(f"SCIP refuses the option {name}={value!r}") from None

    def bound() -> float | None:
        dual = scip.getDualbound()
        return None if scip.isInfinity(abs(dual)) else float(dual) * program.cost_unit

    def watch(*_: Any) -> None:
        if (latest := bound()) is not None:
            on_bound(latest)
        if clock.expired:
            scip.interruptSolve()

    scip.attachEventHandlerCallback(watch, [pyscipopt.SCIP_EVENTTYPE.NODESOLVED, pyscipopt.SCIP_EVENTTYPE.LPSOLVED])
    scip.optimize()
    if solved := scip.getNSols() > 0:
        program.load(np.array([scip.getVal(column) for column in columns]))
    return GlobalAnswer(scip.getStatus() == "infeasible", bound(), solved)


def _load(scip: Any, program: NonlinearProgram, clock: Clock) -> tuple[list[Any], Any]:
    import pyscipopt

    columns = [
        scip.addVar(vtype="C" if variable.is_continuous() else "I", lb=_finite(low), ub=_finite(high))
        for variable, low, high in zip(program.variables, program.lower, program.upper, strict=True)
    ]
    symbols = {id(v): float(unit) * c for v, unit, c in zip(program.variables, program.unit, columns, strict=True)}
    functions: dict[str, Any] = {
        **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
        "abs": abs,
        "sum": sum,
        "log10": lambda u: pyscipopt.log(u) / math.log(10),
        "tanh": lambda u: 2 / (1 + pyscipopt.exp(-2 * u)) - 1,
    }
    rewrite = Rewriter(lambda variable: symbols[id(variable)], functions, "SCIP", clock)
    level = scip.addVar(lb=None)
    for constraint, unit, low, high in zip(
        program.constraints, program.row_unit, program.g_lower, program.g_upper, strict=True
    ):
        body = rewrite(constraint.body) * float(1 / unit) + 0.0 * level  # so that a constant is an expression
        if math.isfinite(low) or math.isfinite(high):
            scip.addCons(pyscipopt.ExprCons(body, lhs=_finite(low), rhs=_finite(high)))
    scip.addCons(rewrite(program.goal.expr) * (1 / program.cost_unit) - level <= 0)
    scip.setObjective(level)
    return columns, level


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
