"""Put a problem's parts on a core."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pyomo.core as pyo
from pyomo.core.expr.numvalue import native_types

from cacheopt.clock import Clock
from cacheopt.models.core import Core, Form
from cacheopt.models.custom import CustomObjective, Rule
from cacheopt.models.fixed_routing import FixedRouting
from cacheopt.models.memory import require_memory_for_model
from cacheopt.solvers.garbage import collector_paused

if TYPE_CHECKING:
    from cacheopt.models.problem import Problem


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
    problem, m = core.problem, core.m
    own: list[Any] = []  # the user's expressions
    for part in problem.constraints:
        if isinstance(part, Rule):
            limits = part.add_to(m)
            core.limits += limits
            own += [row.body for _, row in limits]
        else:
            core.impose(type(part).__name__, part.limits(core.net, m))
    terms = [(weight, term, term.express(core)) for weight, term in problem.objective.terms()]
    own += [expression for _, term, expression in terms if isinstance(term, CustomObjective)]
    goal = sum(weight * expression for weight, _, expression in terms)
    m.objective = pyo.Objective(expr=goal, sense=pyo.maximize if problem.objective.maximize else pyo.minimize)

    used = list(_components(own))
    for name in used:  # a user may reward a full cache or many copies, so those off the paths must exist too
        if name.parent_component() is m.stored:
            [m.x[name.index(), i] for i in m.catalog]
        elif name.parent_component() is m.copies:
            [m.x[v, name.index()] for v in m.nodes]
    one_sided = {id(variables) for variables in core.traffic_variables()}
    reads_traffic = any(id(name.parent_component()) in one_sided for name in used)
    if editable or reads_traffic or not problem.objective.monotone(problem):
        core.pin_down_misses()
    return core


def _components(expressions: list[Any]) -> Iterator[Any]:
    """The variables and named expressions in these expressions, each once."""
    stack, seen = list(expressions), set()
    while stack:
        node = stack.pop()
        if type(node) in native_types or id(node) in seen or not hasattr(node, "is_expression_type"):
            continue
        seen.add(id(node))
        if node.is_variable_type() or node.is_named_expression_type():
            yield node
        if node.is_expression_type():
            stack.extend(node.args)
