"""Rewrite Pyomo expressions in another library's symbols."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from cacheopt.clock import Clock
from cacheopt.errors import UnsupportedError

WORK_PER_NODE = 5e-5  # of an expression, with its derivatives
OPERATORS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (nodes.ProductExpression, operator.mul),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, operator.pow),
    (nodes.NegationExpression, operator.neg),
)


class Rewriter(StreamBasedExpressionVisitor):
    """A shared subexpression is rewritten once, so it stays shared."""

    def __init__(
        self, symbol: Callable[[Any], Any], functions: Mapping[str, Callable[..., Any]], solver: str, clock: Clock
    ) -> None:
        super().__init__()
        self.symbol, self.functions, self.solver, self.clock = symbol, functions, solver, clock
        self.done: dict[int, tuple[Any, Any]] = {}  # holds the node too, so that its id is not reused

    def __call__(self, expression: Any) -> Any:
        return self.walk_expression(expression)

    def initializeWalker(self, node: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, node, 0)

    def beforeChild(self, _parent: Any, node: Any, _index: int) -> tuple[bool, Any]:
        if type(node) in native_numeric_types:
            return False, float(node)
        if id(node) in self.done:
            return False, self.done[id(node)][1]
        if not node.is_potentially_variable():
            return False, float(pyo.value(node))
        if node.is_variable_type():
            return False, float(node.value) if node.fixed else self.symbol(node)
        return True, None

    def exitNode(self, node: Any, arguments: list[Any]) -> Any:
        self.clock.check(WORK_PER_NODE)  # one objective can hold the whole model
        result = self._apply(node, arguments)
        self.done[id(node)] = node, result
        return result

    def _apply(self, node: Any, arguments: list[Any]) -> Any:
        if node.is_named_expression_type():
            return arguments[0]
        if isinstance(node, nodes.SumExpression):
            return self.functions["sum"](arguments)
        for kind, apply in OPERATORS:
            if isinstance(node, kind):
                return apply(*arguments)
        if node.getname() not in self.functions:
            raise UnsupportedError(f"{self.solver} cannot be given {node.getname()}: it is not a smooth function")
        return self.functions[node.getname()](*arguments)
