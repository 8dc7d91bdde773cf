"""Search for the rates and link costs under which a heuristic does worst against the exact optimum."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.clock import Clock
from cacheopt.errors import InputError, require_choice, require_number
from cacheopt.instance import Instance
from cacheopt.models.problem import Problem
from cacheopt.result import Result, improvement_ratio
from cacheopt.search.compare import run_alone
from cacheopt.search.methods import METHODS, method_for
from cacheopt.search.solve import start_run
from cacheopt.settings import Settings

GAP = 1e-6
PATIENCE = 25  # trials for each varied number without progress, after which the search starts afresh


@dataclass(frozen=True, eq=False)
class WorstCase:
    """On `instance`, the method reaches `ratio` of the optimum's improvement on empty caches. A worse one may exist."""

    instance: Instance
    ratio: float
    heuristic: Result
    optimum: Result
    trials: int

    def __repr__(self) -> str:
        return (
            f"<{self.heuristic.method} reaches {self.ratio:.2%} of the possible improvement: "
            f"{self.heuristic.objective:,.6g} against {self.optimum.objective:,.6g}; {self.trials:,} trials>"
        )


def worst_case(
    problem: Problem,
    method: str | Callable[..., Any],
    *,
    vary: Iterable[str] = ("rate", "cost"),
    spread: float = 100.0,
    trials: int = 500,
    time_limit: float = Settings.time_limit,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
) -> WorstCase:
    """Search for the instance on which a method falls farthest short of the optimum.

    It is a (1+1) evolution strategy with restarts. Each rate and link cost moves within a factor `spread` of its own.
    Paths stay as they are. Every trial is solved exactly, so keep the instance small. `options` go to the method.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a problem, such as CachingGain(instance), not {problem!r}")
    net, varied = problem.instance, [vary] if isinstance(vary, str) else list(vary)
    for name in varied or [""]:
        require_choice("thing to vary", name, ("rate", "cost"))
    reach, trials = (
        np.log(require_number("spread", spread, least=1, most=1e6)),
        int(require_number("trials", trials, least=1, whole=True)),
    )
    clock, rng = (
        Clock(time_limit if time_limit == np.inf else require_number("time_limit", time_limit)),
        np.random.default_rng(seed),
    )
    method_for(problem, method).check_options(options or {})
    rates, link = len(net.request_rate), np.where(net.first_direction, np.arange(len(net.links)), net.reverse_link)
    free = np.flatnonzero(np.append(np.full(rates, "rate" in varied), net.first_direction & ("cost" in varied)))

    def trial(point: Floats) -> WorstCase | None:
        factor = np.exp(point)
        changed = replace(
            net, request_rate=net.request_rate * factor[:rates], link_cost=net.link_cost * factor[rates + link]
        )
        subject = problem.on(changed)
        settings = Settings(max(clock.remaining, 1.0), GAP, seed, threads=1)
        heuristic, optimum = (
            run_alone(start_run(subject, settings), chosen, given, asked_for=True)
            for chosen, given in ((method_for(subject, method), options or {}), (METHODS["auto"], {}))
        )
        if heuristic.objective is None or optimum.objective is None or heuristic.reason == "time limit":
            return None
        best = (max if optimum.maximize else min)(optimum.objective, heuristic.objective)
        ratio = improvement_ratio(heuristic.objective, best, optimum.baseline or 0.0, optimum.maximize)
        return None if ratio is None else WorstCase(changed, ratio, heuristic, optimum, 0)

    worst, point, level, idle, made = None, np.zeros(rates + len(net.links)), np.inf, 0, 0
    with clock.catching_interrupts():
        while made < trials and not (made and clock.expired):
            moved = point.copy()
            if made and (level >= 1 - GAP or idle > PATIENCE * len(free)):  # on the plateau no step shows a way
                moved[free], level, idle = rng.uniform(-reach, reach, len(free)) * rng.random(), np.inf, 0
            elif made:
                some = rng.choice(free, min(rng.geometric(0.5), len(free)), replace=False)
                moved[some] = np.clip(
                    moved[some] + rng.normal(0, reach * 10 ** rng.uniform(-2, 0), len(some)), -reach, reach
                )
            found, made, idle = trial(moved), made + 1, idle + 1
            if found is not None and found.ratio <= level:
                point, level, idle = moved, found.ratio, 0 if found.ratio < level - 1e-4 else idle
                worst = found if worst is None or found.ratio < worst.ratio else worst
    if worst is None:
        raise InputError(f"in none of {made:,} trials did both the method and the exact search find a solution")
    return replace(worst, trials=made)
