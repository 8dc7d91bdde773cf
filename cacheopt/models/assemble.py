"""Put a problem's parts on a core."""

import warnings
from typing import TYPE_CHECKING, Any

import pyomo.core as pyo

from cacheopt.clock import Clock
from cacheopt.models.core import Core, Form
from cacheopt.models.custom import CustomObjective
from cacheopt.models.fixed_routing import FixedRouting
from cacheopt.models.memory import require_memory_for_model
from cacheopt.models.own.statement import Statement
from cacheopt.models.parts import Constraint, Limit
from cacheopt.solvers.garbage import collector_paused

if TYPE_CHECKING:
    from cacheopt.models.problem import Problem

MOST_COPIES = 1_000_000  # in an editable model; each takes about 15 µs and 300 bytes


def build(problem: "Problem", form: Form, clock: Clock, *, editable: bool = False) -> Core:
    """`editable` keeps the model exact under any constraint that is added afterwards."""
    require_memory_for_model(problem, form)
    with collector_paused():
        return assemble(_core(problem, form, clock), editable)


def _core(problem: "Problem", form: Form, clock: Clock) -> Core:
    if problem.routing == "fixed":
        return FixedRouting(problem, form, clock)
    from cacheopt.models.free_routing import CommodityFlows, HopByHop

    return HopByHop(problem, clock) if form == "product" else CommodityFlows(problem, form, clock)


def assemble(core: Core, editable: bool = False) -> Core:
    problem, m, own = core.problem, core.m, core.problem.statement
    m.objective = pyo.Objective(expr=0, sense=pyo.maximize if problem.objective.maximize else pyo.minimize)
    expressions = iter(() if own is None else _add_own(core, own))
    for part in problem.constraints:
        if isinstance(part, Constraint):
            core.impose(type(part).__name__, part.limits(core.net, m))
    m.objective.expr = sum(
        weight * (next(expressions) if isinstance(term, CustomObjective) else term.express(core))
        for weight, term in problem.objective.terms()
    )
    if editable:
        _name_every_copy(core)
    if editable or (own is not None and own.wants_misses) or not problem.objective.monotone(problem):
        core.pin_down_misses()
    return core


def _add_own(core: Core, own: Statement) -> list[Any]:
    """The user's variables and rules go on the core. Returns the expressions of the user's objectives."""
    m = core.m
    components, core.own, rows, expressions = own.copy_onto(m)
    for component in components:
        core.add(component.local_name, component)
    core.limits += [(Limit(row.kind, row.text, twin.body), twin) for row, twin in zip(own.rows, rows, strict=True)]
    # Where a fuller cache or another copy could help, the copies off every path must exist too.
    [m.x[v, i] for v in m.nodes if ("stored", v) in own.raised for i in m.catalog]
    [m.x[v, i] for i in m.catalog if ("copies", i) in own.raised for v in m.nodes]
    constants = [0.0] * len(expressions) if core.problem.is_centred else own.constants
    return [expression + constant for expression, constant in zip(expressions, constants, strict=True)]


def _name_every_copy(core: Core) -> None:
    m = core.m
    if len(m.nodes) * len(m.catalog) <= MOST_COPIES:
        [m.x[v, i] for v in m.nodes for i in m.catalog]
    else:
        warnings.warn(
            "this model is large, so m.x holds only the copies on some path; a slice or a loop over it misses "
            "the others until each is named as m.x[v, i]",
            stacklevel=5,
        )
