"""A problem: an instance, an objective and a list of constraints."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import cached_property
from typing import Any

import pyomo.core as pyo

from cacheopt.backends.blocks import collector_paused
from cacheopt.clock import Clock
from cacheopt.errors import InputError, UnsupportedError, require_choice
from cacheopt.evaluation import PackingLimits, SolutionSpace
from cacheopt.instance import Instance
from cacheopt.models.core.copies import Core, Form
from cacheopt.models.core.fixed_routing import FixedRouting
from cacheopt.models.core.free_routing import CommodityFlows, HopByHop
from cacheopt.models.core.size import require_memory_for_model
from cacheopt.models.parts.base import Constraint, Objective, Part, Sum
from cacheopt.models.parts.functions import CustomObjective, Rule, UserFunction
from cacheopt.models.parts.own.names import Names
from cacheopt.models.parts.own.statement import Statement

Constraints = Iterable[Constraint | Rule | Callable[[Any], Any]]


class Problem(SolutionSpace):
    """`placement` is integer or fractional (each copy held with a probability); `routing` is fixed or free.

    A constraint is a shipped part, or a function of the Pyomo model that returns relations.
    """

    name = "custom"
    is_centred = False
    constants: tuple[float, ...] = ()  # what centring has taken out of each term of the objective

    def __init__(
        self,
        instance: Instance,
        objective: Objective,
        constraints: Constraints = (),
        *,
        placement: str = "integer",
        routing: str = "fixed",
    ) -> None:
        if not isinstance(instance, Instance):
            raise InputError(f"a problem needs an Instance, such as cacheopt.read gives, not {instance!r}")
        if not isinstance(objective, Objective):
            raise InputError(
                f"{objective!r} is no objective; call a shipped one, or wrap yours in Maximize or Minimize"
            )
        require_choice("placement", placement, ("integer", "fractional"))
        require_choice("routing", routing, ("fixed", "free"))
        self.instance, self.objective, self.placement, self.routing = instance, objective, placement, routing
        self.constraints = tuple(map(_constraint, constraints))
        self.admits = objective.admits
        self.per_request = any(isinstance(part, UserFunction) or part.per_request for part in self.parts)
        self.settings: dict[str, Any] = {}  # a preset's own arguments
        if routing == "free":
            for part in (objective, *self.constraints):
                if part.per_request or getattr(part, "admits", False):
                    raise UnsupportedError(
                        f"{part!r} needs fixed routing: with free routing, requests share their ways"
                    )
        for part in (*self.constraints, objective):
            part.check(self)

    def __repr__(self) -> str:
        verb = "maximise" if self.objective.maximize else "minimise"
        limits = f" subject to {', '.join(map(repr, self.constraints))}" if self.constraints else ""
        return (
            f"<{verb} {self.objective!r}{limits} on {self.instance.name!r}; {self.placement}, {self.routing} routing>"
        )

    def model(self, *, relaxed: bool = False) -> Any:
        """An ordinary Pyomo ConcreteModel of the problem, or of the convex relaxation that bounds it."""
        return self.afresh().build("relaxed" if relaxed else self.form, Clock(), editable=True).m

    def build(self, form: Form, clock: Clock, *, editable: bool = False) -> Core:
        """`editable` keeps the model exact under any constraint that is added afterwards."""
        require_memory_for_model(self, form)
        with collector_paused():
            return self.assemble(_core(self, form, clock), editable)

    def assemble(self, core: Core, editable: bool = False) -> Core:
        """Put the parts on a core."""
        m, own = core.m, self.statement
        m.objective = pyo.Objective(expr=0, sense=pyo.maximize if self.objective.maximize else pyo.minimize)
        expressions = iter(() if own is None else own.add_to(core, self.is_centred))
        for part in self.constraints:
            if isinstance(part, Constraint):
                core.impose(type(part).__name__, part.limits(core.net, m))
        m.objective.expr = sum(
            weight * (next(expressions) if isinstance(term, CustomObjective) else term.express(core))
            for weight, term in self.objective.terms()
        )
        if editable:
            core.name_every_copy()
        if editable or (own is not None and own.wants_misses) or not self.objective.monotone(self):
            core.pin_down_misses()
        return core

    @property
    def parts(self) -> list[Part]:
        return [*self.constraints, *(term for _, term in self.objective.terms())]

    @property
    def form(self) -> Form:
        return "integer" if self.integer else "product"

    @property
    def rules(self) -> list[Rule]:
        return [part for part in self.constraints if isinstance(part, Rule)]

    @property
    def own_terms(self) -> list[tuple[float, CustomObjective]]:
        return [(weight, term) for weight, term in self.objective.terms() if isinstance(term, CustomObjective)]

    @property
    def options(self) -> dict[str, Any]:
        parts = {"objective": repr(self.objective), "constraints": [repr(part) for part in self.constraints]}
        return {"placement": self.placement, "routing": self.routing, **self.settings, **parts}

    @cached_property
    def packing(self) -> PackingLimits:
        packing = PackingLimits.unlimited(self.instance)
        for part in self.constraints:
            if isinstance(part, Constraint):
                part.restrict(self.instance, packing)
        return packing

    @property
    def beyond_packing(self) -> list[Constraint | Rule]:
        """The constraints that `packing` does not express in full."""
        net = self.instance
        return [
            part
            for part in self.constraints
            if isinstance(part, Rule) or not part.restrict(net, PackingLimits.unlimited(net))
        ]

    def with_placement(self, placement: str) -> "Problem":
        twin = copy(self)
        twin.placement = placement
        vars(twin).pop("fullest", None)
        return twin

    def with_objective(self, objective: Objective) -> "Problem":
        twin = Problem(self.instance, objective, self.constraints, placement=self.placement, routing=self.routing)
        if not (self.own_terms or twin.own_terms) and self.admits == twin.admits and "statement" in vars(self):
            twin.statement = self.statement
        return twin

    @cached_property
    def statement(self) -> Statement | None:
        """The user's own rules and objectives, if there are any."""
        if not (self.rules or self.own_terms):
            return None
        names = Names(self.instance, self.integer, self.routing == "fixed", self.admits)
        return Statement(names, self.rules, self.own_terms)

    def afresh(self) -> "Problem":
        """A twin that calls the user's functions anew, since what they read may have changed."""
        twin = copy(self)
        vars(twin).pop("statement", None)
        return twin

    def centred(self) -> "Problem":
        """The twin that a search works on. Its objective lacks `offset`, the part that no solution changes."""
        if self.is_centred:
            return self
        twin = self.afresh()
        own = iter(() if twin.statement is None else twin.statement.constants)
        split = [
            (weight, *((term, next(own)) if isinstance(term, CustomObjective) else term.centred(twin)))
            for weight, term in self.objective.terms()
        ]
        terms = [(weight, term) for weight, term, _ in split]
        twin.objective = Sum(terms) if isinstance(self.objective, Sum) else terms[0][1]
        twin.is_centred, twin.constants = True, tuple(constant for *_, constant in split)
        return twin

    @property
    def offset(self) -> float:
        return sum(weight * part for (weight, _), part in zip(self.objective.terms(), self.constants, strict=False))


def _core(problem: Problem, form: Form, clock: Clock) -> Core:
    if problem.routing == "fixed":
        return FixedRouting(problem, form, clock)
    return HopByHop(problem, clock) if form == "product" else CommodityFlows(problem, form, clock)


def _constraint(part: Any) -> Constraint | Rule:
    if isinstance(part, Constraint | Rule):
        return part
    if isinstance(part, type) or not callable(part):
        raise InputError(f"{part!r} is no constraint; give a part such as CacheCapacity(), or a function of the model")
    return Rule(part)
