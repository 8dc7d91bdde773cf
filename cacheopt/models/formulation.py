"""From a problem's parts to its Pyomo model: choose the core, and put the limits and the objective on it."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import pyomo.core as pyo

from cacheopt.backends.blocks import KeptExpression, collector_paused
from cacheopt.clock import Clock
from cacheopt.evaluation import SolutionSpace
from cacheopt.models.core.cases import CasesCore
from cacheopt.models.core.copies import Core, Form, Host
from cacheopt.models.core.fixed_routing import FixedRouting
from cacheopt.models.core.free_routing import CommodityFlows, HopByHop
from cacheopt.models.core.option_routing import OptionRouting
from cacheopt.models.memory import require_memory_for_model
from cacheopt.models.parts.across import AcrossCases
from cacheopt.models.parts.functions import CustomObjective
from cacheopt.models.specification import Specification


def build(problem: Specification, form: Form, clock: Clock, *, editable: bool = False) -> Core:
    """`editable` keeps the model exact under any constraint that is added afterwards."""
    require_memory(problem, form)
    with collector_paused():
        if problem.split is None:
            return assemble(problem, _core(problem, form, clock, editable, None), editable)
        cases = [(case.label, partial(_core, case, form, clock, editable)) for case in problem.cases]
        return assemble(problem, CasesCore(problem, form, clock, problem.split.word, cases), editable)


def require_memory(problem: Specification, form: Form) -> None:
    advice = "" if problem.routing == "free" or problem.admits else "; `auto` and `decomposition` need far less"
    require_memory_for_model(problem.scopes, form, advice)


def assemble(problem: Specification, core: Core, editable: bool = False) -> Core:
    """Put the parts on a core."""
    m, own, cores = core.m, problem.statement, core.cases or [core]
    m.objective = pyo.Objective(expr=0, sense=pyo.maximize if problem.objective.maximize else pyo.minimize)
    for name in dict.fromkeys(name for part in problem.parts for name in part.needs):
        [inner.provide(name) for inner in cores]
    expressions = [] if own is None else own.add_to(core, problem.is_centred)
    for number, case, part in problem.limits():
        inner = core if case is None else core.cases[case]
        names = {name: inner.provide(name) for name in part.needs}
        rows = inner.impose(type(part).__name__, part.limits(inner.net, _with_names(inner.m, names)))
        core.stated.setdefault(number, []).append(rows)
    for inner in (core, *core.cases) if editable else ():
        inner.name_everything()
    goal = _express(problem, core, expressions)
    m.objective.expr = core.add("stated_objective", KeptExpression(expr=goal)) if editable else goal
    for inner in (core, *core.cases):
        inner.close()
    wanted = editable or (own is not None and own.wants_misses) or any(part.wants_misses for part in problem.parts)
    for inner in cores:
        if wanted or not problem.objective.monotone(inner.space):
            inner.pin_down_misses()
    return core


def _express(problem: Specification, core: Core, own: list[list[Any]]) -> Any:
    """Terms of one case are scored in each, and combined. Those across cases come last, to see every copy."""
    cores, theirs = core.cases or [core], iter(zip(own, problem.own_places, strict=True))
    scores, overall = [0] * len(cores), []
    for weight, term in problem.objective.terms():
        if isinstance(term, AcrossCases):
            continue
        if isinstance(term, CustomObjective):
            expressions, per_case = next(theirs)
        else:
            expressions, per_case = [term.in_case(n, c.net).express(c) for n, c in enumerate(cores)], True
        if per_case:
            scores = [score + weight * part for score, part in zip(scores, expressions, strict=True)]
        else:
            overall.append(weight * expressions[0])
    across = [(weight, term) for weight, term in problem.objective.terms() if isinstance(term, AcrossCases)]
    overall += [weight * term.express_across(core, problem.weights) for weight, term in across]
    if problem.split is None:
        return sum(overall, scores[0])
    sign = -1 if problem.objective.maximize else 1
    return sum(overall, sign * problem.split.express(core, [sign * score for score in scores], problem.weights))


def _with_names(m: Any, names: dict[str, Any]) -> Any:
    return SimpleNamespace(nodes=m.nodes, **names) if names else m


def _core(space: SolutionSpace, form: Form, clock: Clock, editable: bool, host: Host) -> Core:
    if space.routing == "fixed":
        return FixedRouting(space, form, clock, host)
    if space.has_options:
        return OptionRouting(space, form, clock, host, editable)
    return HopByHop(space, clock) if form == "product" else CommodityFlows(space, form, clock, host)
