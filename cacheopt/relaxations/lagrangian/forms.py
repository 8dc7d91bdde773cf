"""The coefficients of a problem's linear limits on the documented names, without building its model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cacheopt.evaluation import Limit
from cacheopt.instance import Instance
from cacheopt.models.parts.own.names import Quantity
from cacheopt.models.problem import Problem


class Form:
    """constant + Σ factor × part, where a part is a quantity or another form. Adding copies nothing."""

    __slots__ = ("constant", "parts")

    def __init__(self, parts: tuple[tuple[float, Any], ...], constant: float = 0.0) -> None:
        self.parts, self.constant = parts, constant

    def __add__(self, other: "Form | float") -> "Form":
        return Form(((1.0, self), (1.0, other))) if isinstance(other, Form) else Form(((1.0, self),), other)

    def __mul__(self, factor: float) -> "Form":
        return Form(((float(factor), self),))

    def __sub__(self, other: "Form | float") -> "Form":
        return self + -1.0 * other

    def __rsub__(self, other: float) -> "Form":
        return -1.0 * self + other

    __radd__, __rmul__ = __add__, __mul__

    def expanded(self) -> tuple[list[tuple[Quantity, float]], float]:
        terms, constant, stack = [], 0.0, [(1.0, self)]
        while stack:
            factor, form = stack.pop()
            constant += factor * form.constant
            for inner, part in form.parts:
                if isinstance(part, Form):
                    stack.append((factor * inner, part))
                else:
                    terms.append((part, factor * inner))
        return terms, constant


class _Indexed:
    def __init__(self, name: str, case: int | None) -> None:
        self.name, self.case = name, case

    def __getitem__(self, key: Any) -> Form:
        return Form(((1.0, Quantity(self.name, key, self.case)),))


class _Symbols:
    """Stands in for the model in `Constraint.limits`."""

    def __init__(self, net: Instance, case: int | None) -> None:
        self.nodes, self.catalog, self.links, self.requests, self.case = (
            net.nodes,
            net.items,
            net.links,
            net.requests,
            case,
        )
        self.total_rate, self.total_hits = float(net.request_rate.sum()), _Indexed("total_hits", case)[None]

    def __getattr__(self, name: str) -> _Indexed:
        return _Indexed(name, self.case)


@dataclass(frozen=True)
class Side:
    """Σ coefficient × quantity ≤ most: one side of a limit. `terms` is None if it is not linear in the quantities."""

    part: str
    limit: Limit
    terms: list[tuple[Quantity, float]] | None
    most: float = 0.0
    key: str = ""  # as a certificate names it


def sides(problem: Problem) -> Iterator[Side]:
    for number, case, part in problem.limits():
        net, name = problem.instance if case is None else problem.cases[case].instance, repr(part)
        within = "" if case is None else problem.cases[case].within
        for limit in part.limits(net, _Symbols(net, case)):
            terms, constant = limit.body.expanded() if isinstance(limit.body, Form) else ([], limit.body)
            yield from _both(name, limit.said(within), terms, constant, f"{number}>{limit.key}")
    for row in () if problem.statement is None else problem.statement.rows:
        limit = Limit(row.kind, row.text, None, row.constraint.lb, row.constraint.ub)
        if row.form is None:
            yield Side(row.part, limit, None)
        else:
            yield from _both(row.part, limit, *row.form)


def _both(
    part: str, limit: Limit, terms: list[tuple[Quantity, float]], constant: float, key: str = ""
) -> Iterator[Side]:
    if limit.upper is not None:
        yield Side(part, limit, terms, limit.upper - constant, key)
    if limit.lower is not None:
        yield Side(part, limit, [(quantity, -factor) for quantity, factor in terms], constant - limit.lower, key)
