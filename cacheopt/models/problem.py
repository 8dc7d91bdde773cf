"""A problem: an instance, an objective and a list of constraints."""

from collections.abc import Callable, Iterable, Iterator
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
from cacheopt.models.custom import CustomObjective, Rule
from cacheopt.models.own import checking
from cacheopt.models.own.names import OF_COPIES, Names
from cacheopt.models.own.statement import Statement
from cacheopt.models.parts import Constraint, Limit, Objective, Sum
from cacheopt.models.readings import Readings
from cacheopt.models.room import Room, rounding_slack
from cacheopt.models.traffic import Traffic

Constraints = Iterable[Constraint | Rule | Callable[[Any], Any]]


@dataclass(frozen=True)
class Assessment:
    value: float
    faults: list[str]  # the limits that the solution breaks
    traffic: Traffic
    terms: list[float]  # the value of each of the objective's terms, without its weight
    magnitude: float  # of the parts that may cancel in the value
    copies_at_fault: bool  # no rates, routing or variables would make these copies feasible
    variables_at_fault: bool  # other values of the user's variables might mend every fault


class Problem:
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
        return build(self.afresh(), "relaxed" if relaxed else self.form, Clock(), editable=True).m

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

    def assess(self, solution: Solution) -> Assessment:
        """Evaluate a solution outside every solver, with the user's variables as they stand."""
        traffic = Traffic(self.instance, solution)
        readings, whole = Readings(traffic), bool((solution.placement.probability == 1).all())
        on_copies, faults = self._limit_faults(readings, whole)
        faults = self._shape_faults(traffic) + faults + self.objective.faults(traffic)
        of_variables: list[str] = []
        if (own := self.statement) is not None:
            own.names.read(readings)
            of_variables = list(checking.assign(own.variables, solution.variables or {}))
            for row in [row for row in own.rows if not (row.variables and of_variables)]:
                if fault := checking.row_fault(row, whole, self.discrete):
                    copies_alone = row.quantities.issubset(OF_COPIES)
                    (of_variables if row.variables else on_copies if copies_alone else faults).append(fault)
        terms, sizes = zip(*self._terms(traffic), strict=True)
        weights = np.array([weight for weight, _ in self.objective.terms()])
        value = sum(weight * term for weight, term in zip(weights.tolist(), terms, strict=True))
        if not (on_copies or faults or of_variables or np.isfinite(value)):
            (of_variables if own is not None and own.scored else faults).append("the objective has no finite value")
        return Assessment(
            float(value),
            on_copies + faults + of_variables,
            traffic,
            list(terms),
            float(np.abs(weights) @ sizes),
            copies_at_fault=bool(on_copies or (faults and self.discrete)),
            variables_at_fault=bool(of_variables) and not (on_copies or faults),
        )

    def value(self, solution: Solution) -> float:
        """The objective alone, whatever limits the solution breaks."""
        traffic = Traffic(self.instance, solution)
        if (own := self.statement) is not None:
            own.names.read(Readings(traffic))
            list(checking.assign(own.variables, solution.variables or {}))
        terms = zip(self.objective.terms(), self._terms(traffic), strict=True)
        return float(sum(weight * value for (weight, _), (value, _) in terms))

    def _limit_faults(self, readings: Readings, whole: bool) -> tuple[list[str], list[str]]:
        """The shipped limits that are broken: (those on the copies alone, the others)."""
        net, held = self.instance, readings.traffic.solution.placement
        certain = Placement.of(held.node, held.item, held.probability == 1) if not whole else held
        found: tuple[list[str], list[str]] = [], []
        for part in self.constraints:
            if isinstance(part, Constraint):
                tolerance = (
                    None if whole and part.on_copies else checking.ROUNDING if self.discrete else checking.SOLVED
                )
                faults = list(_broken(part.limits(net, readings), tolerance))
                if part.limits_room and not (whole or faults):
                    faults = list(_broken(part.limits(net, Readings(Traffic(net, Solution(certain)))), None))
                found[not part.on_copies].extend(faults)
        return found

    def _terms(self, traffic: Traffic) -> Iterator[tuple[float, float]]:
        """The value and the magnitude of each term. The statement has to hold the solution's numbers."""
        own = self.statement
        theirs = iter(() if own is None else zip(own.expressions, own.constants, strict=True))
        for _, term in self.objective.terms():
            if isinstance(term, CustomObjective):
                expression, constant = next(theirs)
                value = checking.number(expression) + (0.0 if self.is_centred else constant)
                yield value, checking.magnitude(expression)
            else:
                yield (value := term.value(traffic)), term.magnitude(traffic, value)

    def details(self, assessment: Assessment) -> dict[str, float]:
        """Each term of a sum, and the terms' own figures."""
        terms = [term for _, term in self.objective.terms()]
        values = np.add(assessment.terms, self.constants or 0.0).tolist()
        shares = {term.measure.replace(" ", "_"): value for term, value in zip(terms, values, strict=True)}
        figures = {name: value for term in terms for name, value in term.details(assessment.traffic).items()}
        return (shares if isinstance(self.objective, Sum) else {}) | figures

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


def _broken(limits: Iterable[Limit], tolerance: float | None) -> Iterator[str]:
    """Without a tolerance, only the rounding of a sum is forgiven."""
    for limit in limits:
        for side, direction, word in ((limit.upper, 1, "over"), (limit.lower, -1, "short")):
            if side is not None and (excess := direction * (limit.body - side)) > 0:
                size = max(abs(side), limit.size)
                if excess > (rounding_slack(size) if tolerance is None else tolerance * size):
                    yield f"{limit.text}, but the solution is {excess:.6g} {word}"
