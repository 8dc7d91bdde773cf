"""A problem: an instance, an objective and a list of constraints."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cacheopt.clock import Clock
from cacheopt.errors import InputError, UnsupportedError, require_choice
from cacheopt.instance import Instance, Placement, Solution
from cacheopt.models.assemble import build
from cacheopt.models.core import Form
from cacheopt.models.custom import CustomObjective, Rule, judge
from cacheopt.models.parts import Constraint, Limit, Objective
from cacheopt.models.readings import Readings
from cacheopt.models.room import Room
from cacheopt.models.traffic import Traffic

Constraints = Iterable[Constraint | Rule | Callable[[Any], Any]]


@dataclass(frozen=True)
class Assessment:
    value: float
    faults: list[str]  # the limits that the solution breaks
    traffic: Traffic


class Problem:
    """`placement` is integer or fractional (each copy held with a probability); `routing` is fixed or free.

    A constraint is a shipped part, or a function of the Pyomo model that returns relations.
    """

    name = "custom"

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
        return build(self, "relaxed" if relaxed else self.form, Clock(), editable=True).m

    @property
    def integer(self) -> bool:
        return self.placement == "integer"

    @property
    def form(self) -> Form:
        return "integer" if self.integer else "product"

    @property
    def admits(self) -> bool:
        return self.objective.admits

    @property
    def discrete(self) -> bool:
        """The copies, each held or not, are all there is to decide."""
        return self.integer and not self.admits and self.routing == "fixed"

    @property
    def rules(self) -> list[Rule]:
        return [part for part in self.constraints if isinstance(part, Rule)]

    @property
    def own_terms(self) -> list[tuple[float, CustomObjective]]:
        return [(weight, term) for weight, term in self.objective.terms() if isinstance(term, CustomObjective)]

    @property
    def per_request(self) -> bool:
        return bool(self.rules or self.own_terms) or any(
            part.per_request for part in (self.objective, *self.constraints)
        )

    @property
    def options(self) -> dict[str, Any]:
        parts = {"objective": repr(self.objective), "constraints": [repr(part) for part in self.constraints]}
        return {"placement": self.placement, "routing": self.routing, **self.settings, **parts}

    @cached_property
    def room(self) -> Room:
        """All that the constraints say about which copies fit."""
        room = Room.unlimited(self.instance)
        for part in self.constraints:
            if isinstance(part, Constraint):
                part.restrict(self.instance, room)
        return room

    @property
    def beyond_room(self) -> list[Constraint | Rule]:
        """The constraints that `room` does not express in full."""
        net = self.instance
        return [
            part for part in self.constraints if isinstance(part, Rule) or not part.restrict(net, Room.unlimited(net))
        ]

    @cached_property
    def fullest(self) -> Traffic:
        """The traffic if every copy that could be held were held at once."""
        return Traffic(self.instance, Solution(self.room.placement(self.room.open_pairs(self.integer))))

    def with_placement(self, placement: str) -> "Problem":
        twin = copy(self)
        twin.placement = placement
        vars(twin).pop("fullest", None)
        return twin

    def with_objective(self, objective: Objective) -> "Problem":
        return Problem(self.instance, objective, self.constraints, placement=self.placement, routing=self.routing)

    def assess(self, solution: Solution) -> Assessment:
        """Evaluate a solution outside every solver."""
        traffic = Traffic(self.instance, solution)
        tolerance = 1e-11 if self.discrete else 1e-6
        faults = self._shape_faults(traffic)
        readings = Readings(traffic)
        for part in self.constraints:
            if isinstance(part, Constraint):
                faults += [
                    fault for limit in part.limits(self.instance, readings) if (fault := _broken(limit, tolerance))
                ]
        faults += self.objective.faults(traffic)
        shipped = [(weight, term) for weight, term in self.objective.terms() if not isinstance(term, CustomObjective)]
        value = sum(weight * term.value(traffic) for weight, term in shipped)
        if self.rules or self.own_terms:
            own_value, own_faults = judge(traffic, self.rules, self.own_terms, tolerance)
            value, faults = value + own_value, faults + own_faults
        if not faults and not np.isfinite(value):
            faults = ["the objective has no finite value"]
        return Assessment(float(value), faults, traffic)

    def _shape_faults(self, traffic: Traffic) -> list[str]:
        """The ways in which a solution is not of the kind that the problem decides."""
        net, solution = self.instance, traffic.solution
        held: Placement = solution.placement
        faults = [
            f"{net.items[held.item[n]]!r} at {net.nodes[held.node[n]]!r} has probability {held.probability[n]:g}, "
            "but the placement is to be integer"
            for n in (np.flatnonzero(held.probability != 1) if self.integer else ())
        ]
        least = 0.0 if self.admits else net.request_rate * (1 - 1e-6)
        faults += [
            f"{net.describe_request(int(r))} is admitted at {traffic.rate[r]:g}; its demand is {net.request_rate[r]:g}"
            for r in np.flatnonzero((traffic.rate > net.request_rate * (1 + 1e-6)) | (traffic.rate < least))
        ]
        if solution.routing is None:
            return faults
        return faults + (traffic.forwarding.faults() if self.routing == "free" else ["the routing is to be fixed"])


def _constraint(part: Any) -> Constraint | Rule:
    if isinstance(part, Constraint | Rule):
        return part
    if isinstance(part, type) or not callable(part):
        raise InputError(f"{part!r} is no constraint; give a part such as CacheCapacity(), or a function of the model")
    return Rule(part)


def _broken(limit: Limit, tolerance: float) -> str | None:
    for side, direction, word in ((limit.upper, 1, "over"), (limit.lower, -1, "short")):
        if side is not None and (excess := direction * (limit.body - side)) > tolerance * max(abs(side), limit.size):
            return f"{limit.text}, but the solution is {excess:.6g} {word}"
    return None
