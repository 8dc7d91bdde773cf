"""A user's Pyomo expressions in the terms that shipped parts are stated in, as far as they have such a form."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from cacheopt.backends.expressions.curve import Curve, Tree
from cacheopt.backends.expressions.tracing import SeveralForms, Tracer
from cacheopt.backends.linearisation.compile import summands
from cacheopt.errors import UnsupportedError
from cacheopt.models.statement.curves import Curves, Function
from cacheopt.models.statement.forms import Entry, Form, Quantity
from cacheopt.models.statement.score import Score

VARIABLES = Quantity("variable", None)  # the user's own, in the order of OwnPyomo.variables
MOST_FUNCTIONS = 50  # different ones in an objective; the array program treats each by itself

Entries = Mapping[int, Entry | None]  # by the id of a Pyomo variable. None is the load of a failed link


class PlainSum(NamedTuple):
    """With the names of Pyomo's standard representation."""

    linear_vars: list[Any]
    linear_coefs: list[float]
    constant: float = 0.0
    nonlinear_vars: tuple[Any, ...] = ()
    nonlinear_expr: None = None


def plain_sum(expression: Any) -> PlainSum | None:
    """A sum of different free variables times numbers is read five times as fast without Pyomo's visitors."""
    if type(expression) is not LinearExpression:
        return None
    found = PlainSum([], [])
    for term in expression.args:
        factor, variable = term.args if type(term) is MonomialTermExpression else (1, term)
        if type(factor) not in (int, float) or not factor or type(variable) is not VarData or variable.fixed:
            return None
        found.linear_vars.append(variable)
        found.linear_coefs.append(factor)
    return found if len(set(map(id, found.linear_vars))) == len(found.linear_vars) else None


def linear_form(variables: Any, factors: Any, constant: float, entries: Entries) -> Form:
    known = ((factor, entries[id(variable)]) for variable, factor in zip(variables, factors, strict=True))
    return Form(tuple((float(factor), entry) for factor, entry in known if entry is not None), float(constant))


def as_score(expression: Any, entries: Entries) -> Score | None:
    """None unless it is a linear form plus functions of one linear form each."""
    lines: list[Form] = []
    arguments: dict[Tree, list[Form]] = defaultdict(list)
    weights: dict[Tree, list[float]] = defaultdict(list)
    for factor, node in summands(expression, 1.0):
        if pyo.is_fixed(node) or node.polynomial_degree() == 1:
            repn = generate_standard_repn(node, quadratic=False)
            lines.append(factor * linear_form(repn.linear_vars, repn.linear_coefs, repn.constant, entries))
            continue
        tracer = Tracer()
        try:
            tree = tracer.tree(node)
        except (SeveralForms, UnsupportedError):
            return None
        inner = tracer.form.values()
        arguments[tree].append(linear_form([v for v, _ in inner], [a for _, a in inner], 0.0, entries))
        weights[tree].append(factor)
        if len(arguments) > MOST_FUNCTIONS:
            return None
    curves = (Curves.of(Function(Curve(tree), Curve(tree)), forms, weights[tree]) for tree, forms in arguments.items())
    return sum(curves, Score.of(sum(lines)))
