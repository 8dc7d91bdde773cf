"""What a problem consists of: its parts, its routing and its cases, checked against each other."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.errors import InputError, UnsupportedError, require_choice, require_number
from cacheopt.evaluation import PackingLimits, SolutionSpace
from cacheopt.evaluation.space import ROUTINGS
from cacheopt.instance import Instance, Solution
from cacheopt.instance.candidates import read_candidates
from cacheopt.models.cases import Periods, Scenarios, Split
from cacheopt.models.core.copies import Form
from cacheopt.models.parts.across import AcrossCases, FetchCost
from cacheopt.models.parts.base import Constraint, Objective, Part
from cacheopt.models.parts.constraints import Copies
from cacheopt.models.parts.functions import CustomObjective, Rule, UserFunction
from cacheopt.models.parts.own.statement import Statement, state

Constraints = Iterable[Constraint | Rule | Callable[[Any], Any]]
DEFAULT_PATHS = 3


class Specification(SolutionSpace):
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
        paths: Any = None,
        reach: int | None = None,
        scenarios: Scenarios | None = None,
        periods: Periods | None = None,
    ) -> None:
        if not isinstance(instance, Instance):
            raise InputError(f"a problem needs an Instance, such as cacheopt.read gives, not {instance!r}")
        if not isinstance(objective, Objective):
            raise InputError(
                f"{objective!r} is no objective; call a shipped one, or wrap yours in Maximize or Minimize"
            )
        require_choice("placement", placement, ("integer", "fractional"))
        require_choice("routing", routing, ROUTINGS)
        self.instance, self.placement, self.routing = instance, placement, routing
        self.settings: dict[str, Any] = {}  # a preset's own arguments
        self._choose_routes(paths, reach)
        self.split = _split(scenarios, periods)
        self._pieces = [] if self.split is None else self.split.pieces(instance)
        if self.split is not None and not self._pieces:
            raise InputError(f"there are no requests, so there are no {self.split.word}s")
        self._take(objective, constraints)

    def _choose_routes(self, paths: Any, reach: int | None) -> None:
        for name, value, routing in (("paths", paths, "source"), ("reach", reach, "nearest")):
            if value is not None and self.routing != routing:
                raise InputError(f'{name} applies to routing = "{routing}", and the routing here is {self.routing}')
        if reach is not None:
            self.reach = int(require_number("reach", reach, whole=True))
        if self.routing == "source" and (paths is None or np.isscalar(paths)):
            self.paths = int(require_number("paths", DEFAULT_PATHS if paths is None else paths, least=1, whole=True))
        elif self.routing == "source":
            self.paths = read_candidates(self.instance, paths)

    def _take(self, objective: Objective, constraints: Constraints, fetching: bool = True) -> None:
        net, split, terms = self.instance, self.split, [term for _, term in objective.terms()]
        if fetching and isinstance(split, Periods) and not any(isinstance(term, FetchCost) for term in terms):
            fetch = FetchCost(split.fetch_cost, split.start(net))
            if split.fetch_cost:
                objective = objective - fetch if objective.maximize else objective + fetch
        self.objective, self.constraints = objective, tuple(map(_constraint, constraints))
        if len(net.originless) and not any(isinstance(part, _HeldSomewhere) for part in self.constraints):
            self.constraints += (_HeldSomewhere(least=1, items=net.item_names(net.originless).tolist()),)
        self.admits = objective.admits
        self.per_request = any(isinstance(part, UserFunction) or part.per_request for part in self.parts)
        self._refuse_what_is_not_served()
        for part in self.parts:
            part.check(self)
        for case in self.cases:
            for part in self.parts:
                part.in_case(case.number, case.instance).check(case)

    def _refuse_what_is_not_served(self) -> None:
        for part in self.parts:
            if self.routing == "free" and (part.per_request or getattr(part, "admits", False)):
                raise UnsupportedError(
                    f"{part!r} needs fixed routing, or source or nearest: with free routing, requests share their ways"
                )
            if isinstance(part, AcrossCases) and self.split is None:
                raise UnsupportedError(f"{part!r} needs periods or scenarios, whose loads it compares")
        if not self.integer:
            whole = [f"{self.routing} routing"] * self.has_options + [repr(self.split)] * bool(self.split)
            for what in whole + [repr(part) for part in self.parts if "open" in part.needs]:
                raise UnsupportedError(
                    f'{what} is stated for whole copies, not probabilities; give placement="integer"'
                )
        for scope in self.scopes if self.routing != "nearest" else ():
            if len(stranded := (net := scope.instance).stranded) or len(self.instance.originless):
                who = net.describe_request(stranded[0]) if len(stranded) else repr(net.items[net.originless[0]])
                raise UnsupportedError(
                    f"{' '.join(filter(None, (who, 'has no way to a server', scope.within)))}, "
                    f'and {self.routing} routing needs one; with routing = "nearest" a copy can answer'
                )

    def __repr__(self) -> str:
        verb = "maximise" if self.objective.maximize else "minimise"
        limits = f" subject to {', '.join(map(repr, self.constraints))}" if self.constraints else ""
        how = f"{self.placement}, {self.routing} routing{f', {self.split!r}' if self.split else ''}"
        return f"<{verb} {self.objective!r}{limits} on {self.instance.name!r}; {how}>"

    def limits(self) -> Iterator[tuple[int, int | None, Constraint]]:
        """(its place among the constraints, a case in which it has to hold or None for the whole, the part there)."""
        for number, part in enumerate(self.constraints):
            if not isinstance(part, Constraint):
                continue
            if self.split is None or (part.on_copies and isinstance(self.split, Scenarios)):
                yield number, None, part
            else:
                yield from ((number, case.number, part.in_case(case.number, case.instance)) for case in self.cases)

    @cached_property
    def cases(self) -> list["Case"]:
        return [Case(self, number, *piece) for number, piece in enumerate(self._pieces)]

    @property
    def scopes(self) -> "list[Case] | list[Self]":
        """The scenarios or periods, or else the problem itself."""
        return self.cases or [self]

    @property
    def weights(self) -> Floats:
        return np.array([weight for _, weight, _ in self._pieces] or [1.0])

    def shares(self, scores: Floats) -> Floats:
        """What each case counts for in the objective, at these scores."""
        costs = -scores if self.objective.maximize else scores
        return self.weights if self.split is None else self.split.shares(costs, self.weights)

    @property
    def ideal(self) -> float | None:
        """A value that no solution beats, found without a solver."""
        scores = np.zeros(len(self.scopes))
        for weight, term in self.objective.terms():
            ideals = [term.in_case(n, scope.instance).ideal(scope) for n, scope in enumerate(self.scopes)]
            if None in ideals:
                return None
            scores += weight * np.array(ideals)
        return float(self.shares(scores) @ scores) if np.isfinite(scores).all() else None

    @property
    def measure(self) -> str:
        return self.objective.measure + ("" if self.split is None else f", {self.split.measure}")

    @property
    def units(self) -> dict[str, str]:
        """The instance's, and the objective's if it has one."""
        units = dict(self.instance.units)
        return units | ({"objective": unit} if (unit := units.get(self.objective.quantity)) else {})

    @property
    def on_paths(self) -> bool:
        """One demand on the instance's own paths: the setting of the papers' methods."""
        return self.routing == "fixed" and self.split is None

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
    def own_places(self) -> list[bool]:
        """Whether each of `own_terms` is scored in every case."""
        return [] if self.statement is None else [term.per_case for term in self.statement.terms]

    @property
    def options(self) -> dict[str, Any]:
        chosen = {"paths": "listed" if isinstance(self.paths, list) else self.paths, "reach": self.reach}
        chosen |= {f"{self.split.word}s": repr(self.split)} if self.split else {}
        parts = {"objective": repr(self.objective), "constraints": [repr(part) for part in self.constraints]}
        given = {name: value for name, value in chosen.items() if value is not None}
        return {"placement": self.placement, "routing": self.routing, **given, **self.settings, **parts}

    @cached_property
    def packing(self) -> PackingLimits:
        return _packing(self.instance, self.constraints)

    @cached_property
    def cheapest_is_best(self) -> bool:
        shipped = all(part.prefers_cheapest for part in self.parts if not isinstance(part, UserFunction))
        return shipped and (self.statement is None or self.statement.prefers_cheapest)

    @property
    def beyond_packing(self) -> list[Constraint | Rule]:
        """The constraints that `packing` does not express in full."""
        net = self.instance
        return [
            part
            for part in self.constraints
            if isinstance(part, Rule) or not part.restrict(net, PackingLimits.unlimited(net))
        ]

    def routed(self, solution: Solution) -> Solution:
        """A placement alone stands for every scenario or period."""
        if self.split is None:
            return super().routed(solution)
        parts = solution.cases or [Solution(solution.placement)] * len(self.cases)
        routed = (case.routed(part) for case, part in zip(self.cases, parts, strict=True))
        return Solution.of_cases(routed, solution.variables)

    @cached_property
    def statement(self) -> Statement | None:
        """The user's own rules and objectives, if there are any."""
        if not (self.rules or self.own_terms):
            return None
        labelled = [(case.label, case) for case in self.cases]
        own = state(self, self.split.word if self.split else "", labelled, self.rules, [t for _, t in self.own_terms])
        if self.split and not self.split.linear and any(term.per_case and term.scored for term in own.terms):
            raise UnsupportedError(
                f"with {self.split!r}, an objective of each scenario cannot have variables of its own; "
                "state the score yourself, in an objective that names m.scenario[s]"
            )
        return own

    @property
    def offset(self) -> float:
        return sum(weight * part for (weight, _), part in zip(self.objective.terms(), self.constants, strict=False))


class Case(SolutionSpace):
    """One scenario or period of a problem."""

    def __init__(self, problem: Specification, number: int, label: str, weight: float, instance: Instance) -> None:
        assert problem.split is not None
        self.problem, self.number, self.label, self.weight, self.instance = problem, number, label, weight, instance
        self.within = f"in {problem.split.word} {label!r}"
        self.name, self.paths, self.reach = problem.name, problem.paths, problem.reach
        self.routing, self.placement = problem.routing, "integer"

    @property
    def admits(self) -> bool:  # type: ignore[override]
        return self.problem.admits

    @property
    def per_request(self) -> bool:  # type: ignore[override]
        return self.problem.per_request

    @property
    def constraints(self) -> list[Constraint | Rule]:
        return [part.in_case(self.number, self.instance) for part in self.problem.constraints]

    @cached_property
    def packing(self) -> PackingLimits:
        return replace(_packing(self.problem.instance, self.constraints), net=self.instance)

    @cached_property
    def cheapest_is_best(self) -> bool:
        return self.problem.cheapest_is_best


class _HeldSomewhere(Copies):
    def __repr__(self) -> str:
        return "a copy of each item without an origin"


def _split(scenarios: Any, periods: Any) -> Split | None:
    for name, given, kind in (("scenarios", scenarios, Scenarios), ("periods", periods, Periods)):
        if not isinstance(given, kind | None):
            raise InputError(f'{name} must be such as {kind.__name__}(by="day"), not {given!r}')
    if scenarios is not None and periods is not None:
        raise UnsupportedError("give scenarios or periods, not both: one placement for all, or one for each")
    return scenarios or periods


def _packing(net: Instance, constraints: Iterable[Constraint | Rule]) -> PackingLimits:
    packing = PackingLimits.unlimited(net)
    for part in constraints:
        if isinstance(part, Constraint):
            part.restrict(net, packing)
    return packing


def _constraint(part: Any) -> Constraint | Rule:
    if isinstance(part, Constraint | Rule):
        return part
    if isinstance(part, type) or not callable(part):
        raise InputError(f"{part!r} is no constraint; give a part such as CacheCapacity(), or a function of the model")
    return Rule(part)
