"""A problem: an instance, an objective and a list of constraints."""

from copy import copy
from typing import Any, TypedDict

from cacheopt.clock import Clock
from cacheopt.instance import Instance
from cacheopt.models import formulation
from cacheopt.models.cases import Periods, Scenarios
from cacheopt.models.core.copies import Core, Form
from cacheopt.models.parts.base import Objective, Sum
from cacheopt.models.parts.functions import CustomObjective
from cacheopt.models.specification import Constraints, Specification


class Choices(TypedDict, total=False):
    """The keywords that every paper's problem passes on to Problem."""

    paths: Any
    reach: int | None
    scenarios: Scenarios | None
    periods: Periods | None


class Problem(Specification):
    """`placement` is integer or fractional (each copy held with a probability).

    `routing` is fixed, source (over the `paths` cheapest paths, or the listed ones), nearest (within `reach` hops)
    or free. A constraint is a shipped part, or a function of the Pyomo model that returns relations.
    """

    def model(self, *, relaxed: bool = False) -> Any:
        """An ordinary Pyomo ConcreteModel of the problem, or of the convex relaxation that bounds it.

        Edit the first, and `solve` takes it in place of the problem.
        """
        twin = self.afresh()
        m = twin.build("relaxed" if relaxed else self.form, Clock(), editable=True).m
        m._origin = Origin(twin, relaxed)
        return m

    def build(self, form: Form, clock: Clock, *, editable: bool = False) -> Core:
        return formulation.build(self, form, clock, editable=editable)

    def twin(self, *forgotten: str) -> "Problem":
        """A copy whose cases are its own, without these cached properties."""
        twin = copy(self)
        for name in ("cases", "fullest", *forgotten):
            vars(twin).pop(name, None)
        for ours, theirs in zip(vars(self).get("cases", ()), twin.cases, strict=False):
            vars(theirs).update({name: kept for name, kept in vars(ours).items() if name == "route_options"})
        return twin

    def with_placement(self, placement: str) -> "Problem":
        twin = self.twin()
        twin.placement = placement
        return twin

    def with_routing(self, routing: str) -> "Problem":
        twin = self.on(self.instance)
        twin.routing, twin.paths, twin.reach = routing, None, None
        if "statement" in vars(self):
            twin.statement = self.statement
        return twin

    def on(self, instance: Instance) -> "Problem":
        """The same problem on an instance with other numbers."""
        twin = copy(self)
        for name in ("cases", "fullest", "route_options", "packing", "cheapest_is_best", "statement"):
            vars(twin).pop(name, None)
        twin.instance, twin._pieces = instance, [] if self.split is None else self.split.pieces(instance)
        return twin

    def with_parts(
        self, objective: Objective | None = None, constraints: Constraints | None = None, fetching: bool = True
    ) -> "Problem":
        """The same instance, routing and cases under other parts. With `fetching`, periods add their cost."""
        twin = self.twin("packing", "cheapest_is_best", "statement")
        if objective is not None:
            twin.is_centred, twin.constants, twin.name, twin.settings = False, (), Problem.name, {}
        twin._take(
            objective or self.objective,
            self.constraints if constraints is None else constraints,
            fetching and objective is not None,
        )
        same = (self.rules, self.own_terms, self.admits) == (twin.rules, twin.own_terms, twin.admits)
        if same and "statement" in vars(self):
            twin.statement = self.statement
        return twin

    def afresh(self) -> "Problem":
        """A twin that calls the user's functions anew, since what they read may have changed."""
        return self.twin("statement", "cheapest_is_best")

    def centred(self) -> "Problem":
        """The twin that a search works on. Its objective lacks `offset`, the part that no solution changes."""
        if self.is_centred:
            return self
        twin = self.afresh()
        own = iter(() if twin.statement is None else twin.statement.terms)
        split = [
            (weight, term, next(own).constant)
            if isinstance(term, CustomObjective)
            else (weight, *((term, 0.0) if self.split else term.centred(twin)))
            for weight, term in self.objective.terms()
        ]
        terms = [(weight, term) for weight, term, _ in split]
        twin.objective = Sum(terms) if isinstance(self.objective, Sum) else terms[0][1]
        twin.is_centred, twin.constants = True, tuple(constant for *_, constant in split)
        return twin


class Origin:
    """The problem that a model was built from. Clones of the model share it."""

    def __init__(self, problem: Problem, relaxed: bool) -> None:
        self.problem, self.relaxed = problem, relaxed

    def __deepcopy__(self, memo: dict[int, Any]) -> "Origin":
        return self
