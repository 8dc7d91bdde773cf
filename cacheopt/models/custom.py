"""A user's own constraints and objectives: plain Pyomo on the documented names."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import SumExpression, identify_variables
from pyomo.core.expr.relational_expr import RelationalExpression

from cacheopt.clock import Clock
from cacheopt.errors import InputError
from cacheopt.models.parts import Limit, Objective, Part
from cacheopt.models.readings import Readings
from cacheopt.models.traffic import Traffic

if TYPE_CHECKING:
    from cacheopt.models.core import Core


class _Function(Part):
    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise InputError(f"{type(self).__name__} takes a function of the model, not {function!r}")
        self.function = function
        self.name = getattr(function, "__name__", type(function).__name__)

    def call(self, m: Any) -> Any:
        try:
            made = self.function(m)
            return list(made) if isinstance(made, Iterator) else made
        except KeyError as error:
            raise InputError(f"{self!r} names something that the instance lacks: {error.args[0]}") from error
        except AttributeError as error:
            if error.obj is not m and "ConcreteModel" not in str(error):
                raise
            raise InputError(f"{self!r}: {error}; m.cost, m.gain and m.hit need fixed routing") from error


class Rule(_Function):
    """The function returns a relation or several (a list, generator or dict), or adds components to m itself."""

    def __repr__(self) -> str:
        return f"rule {self.name}"

    def add_to(self, m: Any) -> list[tuple[Limit, Any]]:
        before = {id(component) for component in m.component_objects(pyo.Constraint)}
        made = self.call(m)
        if isinstance(made, Iterable) and not isinstance(made, Mapping | tuple | str):
            made = dict(enumerate(made))
        relations = made if isinstance(made, Mapping) else {} if made is None else {None: made}
        named = [
            (f"{self!r} ({row.name})", row)
            for component in m.component_objects(pyo.Constraint)
            if id(component) not in before
            for row in component.values()
        ]
        if made is None and not named:
            raise InputError(f"{self!r} neither returns a relation nor adds a constraint to the model")
        rows = pyo.ConstraintList(doc=repr(self))
        m.add_component(f"rule_{len(before)}", rows)
        for key, relation in relations.items():
            if relation is not pyo.Constraint.Skip:
                named.append((repr(self) if key is None else f"{self!r}[{key!r}]", rows.add(self._relation(relation))))
        return [(Limit(text, row.body), row) for text, row in named]

    def _relation(self, relation: Any) -> Any:
        if isinstance(relation, bool | np.bool_):  # such as an empty sum against a number
            return pyo.Constraint.Feasible if relation else pyo.Constraint.Infeasible
        ranged = isinstance(relation, tuple) and not any(isinstance(part, RelationalExpression) for part in relation)
        if ranged or isinstance(relation, RelationalExpression):
            return relation
        raise InputError(f"{self!r} must return relations made with <=, >= or ==, or a list of them, not {relation!s}")


class CustomObjective(_Function, Objective):
    def __init__(self, function: Callable[[Any], Any]) -> None:
        super().__init__(function)
        self.measure = "your objective" if self.name == "<lambda>" else self.name

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name})"

    def express(self, core: "Core") -> Any:
        return self.expression(core.m)

    def expression(self, m: Any) -> Any:
        made = self.call(m)
        if not isinstance(made, int | float) and not (hasattr(made, "is_numeric_type") and made.is_numeric_type()):
            raise InputError(f"{self!r} must return a numeric expression, not {made!s}")
        return made

    def value(self, traffic: Traffic) -> float:
        return judge(traffic, [], [(1.0, self)], 0.0)[0]


class Maximize(CustomObjective):
    """Maximise the Pyomo expression that `function(m)` returns."""

    maximize = True


class Minimize(CustomObjective):
    """Minimise the Pyomo expression that `function(m)` returns."""

    maximize = False


def judge(
    traffic: Traffic, rules: list[Rule], terms: list[tuple[float, CustomObjective]], tolerance: float
) -> tuple[float, list[str]]:
    """(the value of the terms, the rules broken) on a model whose documented names hold the solution's numbers.

    Variables that the user has added take their best values.
    """
    m, known = _settled_model(traffic)
    limits = [limit for rule in rules for limit in rule.add_to(m)]
    goal = sum(weight * term.expression(m) for weight, term in terms)
    for variables in known:
        variables.fix()
    bodies = [goal, *(row.body for _, row in limits)]
    if any(next(identify_variables(body, include_fixed=False), None) is not None for body in bodies):
        from cacheopt.solvers.small import solve_small

        maximize = bool(terms) and terms[0][1].maximize == (terms[0][0] > 0)
        m.goal_ = pyo.Objective(expr=goal, sense=pyo.maximize if maximize else pyo.minimize)
        if not solve_small(m, Clock(30)):
            return np.nan, [f"no values of your own variables satisfy {', '.join(map(repr, rules))}"]
        tolerance = max(tolerance, 1e-6)
    faults = []
    for limit, row in limits:
        level = _number(row.body)
        excess = max(-np.inf if row.lb is None else row.lb - level, -np.inf if row.ub is None else level - row.ub)
        if np.isnan(level) or excess > tolerance * _magnitude(row.body):
            faults.append(f"{limit.text} is broken by {excess:.6g}")
    return _number(goal), faults


def _settled_model(traffic: Traffic) -> tuple[Any, list[Any]]:
    readings, m = Readings(traffic), pyo.ConcreteModel()
    m.nodes = pyo.Set(initialize=readings.nodes)
    m.catalog = pyo.Set(initialize=readings.catalog)
    m.links = pyo.Set(initialize=readings.links, dimen=2)
    m.requests = pyo.RangeSet(len(readings.requests))
    indices = {"x": m.nodes * m.catalog, "stored": m.nodes, "copies": m.catalog, "link_load": m.links}
    indices |= dict.fromkeys(("cost", "gain", "hit") if traffic.solution.routing is None else (), m.requests)
    if traffic.solution.rates is None:
        m.rate = pyo.Param(m.requests, initialize=dict(enumerate(traffic.rate.tolist(), 1)))
    else:
        indices["rate"] = m.requests

    def reading(name: str) -> Callable[..., float]:
        return lambda _, *key: getattr(readings, name)[key if len(key) > 1 else key[0]]

    for name, index in indices.items():
        m.add_component(name, pyo.Var(index, dense=name != "x", initialize=reading(name)))
    m.total_rate, m.total_hits = (
        pyo.Var(initialize=readings.total_rate),
        pyo.Var(initialize=readings.total_hits),
    )
    net = traffic.net
    for pair in (
        *readings.held,
        *zip(net.node_names(net.pairs.node), net.item_names(net.pairs.item), strict=True),
    ):
        m.x[pair]  # a rule that iterates over m.x must meet these
    return m, list(m.component_objects(pyo.Var))


def _number(expression: Any) -> float:
    try:
        value = expression() if callable(expression) else expression
    except (ValueError, ZeroDivisionError, OverflowError):
        return np.nan
    return np.nan if isinstance(value, complex) else float(value)


def _magnitude(expression: Any) -> float:
    """The size of the parts that a sum is made of: rounding errors are relative to it."""
    if isinstance(expression, SumExpression):
        return sum(map(_magnitude, expression.args))
    return abs(_number(expression))
