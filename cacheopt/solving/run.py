"""What a method is given, and what it has to say about itself."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cacheopt.clock import Clock
from cacheopt.errors import InputError, suggestion
from cacheopt.instance import Solution
from cacheopt.models.parts import Part
from cacheopt.models.problem import Assessment, Problem
from cacheopt.models.repair import repaired
from cacheopt.models.search import Search
from cacheopt.relaxations.outer import OuterApproximation


@dataclass
class _Shared:
    outer: OuterApproximation | None = None
    bounded: bool = False  # some relaxation has had its turn


class Run:
    """A search, and the relaxation that its steps share."""

    def __init__(self, search: Search, clock: Clock | None = None, shared: "_Shared | None" = None) -> None:
        self.search, self.problem, self.clock = search, search.problem, clock or search.clock
        self.shared = shared or _Shared()

    def relaxation(self, clock: Clock) -> OuterApproximation:
        if self.shared.outer is None:
            self.shared.bounded = True
            self.shared.outer = OuterApproximation(self.search, clock)
            self.shared.outer.relax(clock)
        return self.shared.outer

    def sharing(self, share: float) -> "Run":
        """The same run, for a step that may use this share of the remaining time."""
        return Run(self.search, self.clock.share(share), self.shared)

    def offer(self, solution: Solution) -> Assessment:
        """Offer a solution after mending rounding errors; with free routing, one without any follows the paths."""
        if self.problem.routing == "free" and solution.routing is None:
            from cacheopt.models.strategy import along_paths

            solution = along_paths(self.problem.instance, solution.placement).solution()
        return self.search.offer(repaired(self.problem, solution))

    def aside(self, problem: Problem | None = None, share: float = 1.0) -> "Run":
        """A run of its own, for a step whose solutions or bounds are not this run's."""
        search = self.search
        return Run(
            Search(
                problem or self.problem,
                self.clock.share(share),
                search.target_gap,
                search.seed,
                search.solver,
            )
        )


@dataclass(frozen=True)
class Method:
    name: str
    run: Callable[..., None]  # (run, *, its options)
    refusal: Callable[[Problem], str | None] = lambda _: None  # why it does not serve the problem
    bounds_itself: bool = False  # otherwise part of the time is kept for a bound

    def check_options(self, options: Mapping[str, Any]) -> None:
        known = list(inspect.signature(self.run).parameters)[1:]
        for name in options:
            if name not in known:
                has = f"its options are {', '.join(known)}" if known else "it has none"
                raise InputError(f"{self.name} has no option {name!r}{suggestion(name, known)}; {has}")


def cannot_honour(parts: Sequence[Part]) -> str | None:
    return f"it cannot honour {', '.join(map(repr, parts))}" if parts else None
