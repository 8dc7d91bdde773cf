"""From the arguments of `size` to a log, a policy, an objective and the sizes that are allowed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.errors import InputError, UnsupportedError, require_choice, require_number
from cacheopt.instance import Instance
from cacheopt.instance.freshness import without_expiry
from cacheopt.io.logs import LogOptions
from cacheopt.models.ageless import ageless
from cacheopt.models.papers.elastic import Rent
from cacheopt.models.papers.gain import CachingGain, Gain
from cacheopt.models.parts.base import Objective
from cacheopt.models.parts.hits import Hits
from cacheopt.models.problem import Problem
from cacheopt.search.arguments import SIZE, amount
from cacheopt.search.on_log.trial import Trial
from cacheopt.search.sizing.allowed import Allowed, Counted, counted_by
from cacheopt.simulation.catalog import Plan, is_policy
from cacheopt.simulation.demand.recorded import Recorded
from cacheopt.units import ROOM_PRICES

MEASURES = {"gain": "caching gain", "hits": "hits", "origin": "traffic that the servers are spared"}
QUANTITIES = {"gain": "gain", "hits": "rate", "origin": "load"}


@dataclass(frozen=True)
class Question:
    instance: Instance
    trial: Trial
    plan: Plan
    counted: Counted
    allowed: Allowed
    measure: str
    notes: list[str]

    @property
    def today(self) -> Floats:
        assert self.trial.net.cache is not None
        return self.trial.net.cache

    @property
    def units(self) -> dict[str, str]:
        units = dict(self.trial.net.units)
        unit = units.get(QUANTITIES[self.counted.name]) if self.counted.weight == 1 else None
        return units | ({"objective": unit} if unit else {})


def policy_to_size(policy: Any, options: Mapping[str, Any]) -> Plan:
    if not (isinstance(policy, str) or is_policy(policy)):
        raise InputError(f"sizes are chosen for a policy, by name or as a subclass of Policy, not for {policy!r}")
    plan = Plan.of(policy, options)
    if plan.entry.sizing != "given" or plan.entry.reroutes or plan.sizing:
        raise UnsupportedError(
            f"as it is set up, {plan.name} leaves the paths, pins copies or sizes the caches itself; choose such as lru"
        )
    return plan


def ask(
    subject: Instance | Problem,
    log: Any,
    plan: Plan,
    budget: float | str | None,
    objective: str | None,
    train: float | None,
    reading: Mapping[str, Any],
    seed: int,
    sample: float | None = None,
) -> Question:
    if not isinstance(subject, Instance | Problem):
        raise InputError(f"size needs an Instance or a problem, not {subject!r}")
    given = subject if isinstance(subject, Instance) else subject.instance
    total = None if budget is None else require_number("budget", amount(budget, SIZE, "budget", given))
    today = np.zeros(len(given.nodes)) if given.cache is None else given.cache
    candidates, notes = np.ones(len(today), dtype=bool), []
    if isinstance(subject, Problem):
        problem = _as_stated(subject, objective)
        counted, measure = counted_by(problem), problem.objective.measure
    else:
        require_choice("objective", name := objective or "gain", MEASURES)
        is_rented = total is None and given.cache_price is not None
        if is_rented and name != "gain" and given.units.get("cost") in ROOM_PRICES:
            raise InputError(f"rents are money here and {name} is not; choose the objective gain, or give a budget")
        problem, counted = Problem(without_expiry(given), _objective(name, is_rented)), Counted(name)
        measure = MEASURES[name] + (" - rent" if is_rented else "")
        if total is None and not is_rented:
            total = float(today.sum()) or None
        if today.any():
            candidates = today > 0

    # The log is replayed on today's caches, if only to compare with them.
    replayed = CachingGain(replace(given, cache=today))
    trial = Trial(replayed, Recorded(replayed.instance, log, None, LogOptions.of(reading), sample), train, seed)
    is_passed = np.bincount(trial.net.paths.node, minlength=len(today)) > 0
    if len(passed_over := np.flatnonzero(is_passed & ~candidates)):
        notes.append(
            f"nodes without a cache today get none: {len(passed_over):,}, such as {given.nodes[passed_over[0]]!r}. "
            "Give one any size to make it a candidate"
        )
    allowed = Allowed.of(problem, trial.net, candidates & is_passed)
    allowed = allowed if total is None else allowed.with_budget(total)
    if np.isinf(allowed.most).any() and not (allowed.rents or allowed.opening.any()):
        raise InputError("nothing limits the caches and they cost nothing; give a budget, or the nodes a cache_price")
    return Question(given, trial, plan, counted, allowed, measure, notes)


def _as_stated(problem: Problem, objective: str | None) -> Problem:
    if objective is not None:
        raise InputError("a problem has its own objective; give either that or objective=")
    if not (problem.on_paths and problem.instance.substitutes is None):
        raise UnsupportedError("sizes are chosen with fixed routing, and without scenarios, periods or substitutes")
    return ageless(problem).afresh()  # a replay meets the refetches itself


def _objective(name: str, is_rented: bool) -> Objective:
    saved = Hits() if name == "hits" else Gain()
    return saved - Rent() if is_rented else saved
