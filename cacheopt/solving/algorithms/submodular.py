"""The methods of the gain, fair and Kelly papers: all rest on a submodular gain."""

import math
from dataclasses import replace
from typing import Any

from cacheopt.arrays import Bools, Floats
from cacheopt.errors import InputError, UnsupportedError, require_choice, require_number
from cacheopt.evaluation import PackingLimits, SupermodularCost, Traffic
from cacheopt.evaluation.chains import as_one_demand
from cacheopt.evaluation.packing import equal_sizes
from cacheopt.heuristics import rounding as schemes
from cacheopt.heuristics.continuous_greedy import continuous_greedy, reaches
from cacheopt.heuristics.gradients import ExactGradient, Gradient, SampledGradient
from cacheopt.heuristics.greedy import lazy_greedy, random_placement
from cacheopt.heuristics.series import SeriesGradient
from cacheopt.instance import Instance, Placement, Solution
from cacheopt.models.cases import Scenarios
from cacheopt.models.papers.fair import FairGain
from cacheopt.models.papers.gain import Gain
from cacheopt.models.parts.constraints import CacheBudget, Copies
from cacheopt.models.parts.link_cost import LinkCost
from cacheopt.models.problem import Problem
from cacheopt.result import improvement_ratio
from cacheopt.search.assessment import assess
from cacheopt.solving.run import Method, Run, cannot_honour

ONE_LESS_1_OVER_E = 1 - 1 / math.e
SAMPLES = 20


def greedy(run: Run, *, start: Any = None) -> None:
    packing = _packing(run, start)
    run.offer(Solution(packing.placement(lazy_greedy(packing, _supermodular(run), run.clock))))
    if _on_matroid(run, start):
        run.search.guarantee = 0.5


def greedy_for_gain(run: Run) -> None:
    """A first solution where the objective is not submodular: the copies that greedy takes for the mean gain."""
    packing = _packing(run, None, stable=False)
    gain = SupermodularCost.of_hop_costs(Gain().hop_costs(packing.net))
    run.offer(Solution(packing.placement(lazy_greedy(packing, gain, run.clock))))


def random(run: Run, *, start: Any = None) -> None:
    run.offer(Solution(random_placement(_packing(run, start, stable=False), run.search.rng, run.clock)))


def lp_pipage(run: Run) -> None:
    packing = _packing(run, None)
    relaxed = run.relaxation().relaxed_solution()
    if relaxed is not None:
        _offer_by_pipage(run, packing, relaxed.placement.on_pairs(packing.net), _gradient(run, None, 1, SAMPLES))
        if _on_matroid(run) and run.problem.objective.hop_costs(packing.net) is not None:
            _promise_of_relaxation(run, ONE_LESS_1_OVER_E)


def l_method(run: Run) -> None:
    """Maximise H(Y), the utility of the concave L. An integer problem rounds that point by pipage."""
    problem = run.problem
    concave = run.aside(problem.with_placement("fractional"), 0.7) if problem.integer else run
    outer = concave.relaxation()
    outer.relax(concave.clock, precision=min(run.search.target_gap, 1e-6))
    run.search.tighten(concave.search.bound, concave.search.proof)
    if (relaxed := outer.relaxed_solution()) is None:
        return
    if problem.integer:
        y = relaxed.placement.on_pairs(problem.instance)
        _offer_by_pipage(run, problem.packing, y, _gradient(run, None, 1, SAMPLES))
        return
    run.offer(relaxed)
    if problem.beyond_packing:
        return
    if not isinstance(fair := problem.objective, FairGain) or fair.alpha < 1:
        _promise_of_relaxation(run, ONE_LESS_1_OVER_E ** (1 - getattr(fair, "alpha", 0.0)))
    elif not concave.clock.expired:
        loss, factor = (
            -fair.groups(problem.instance)[1] * math.log(ONE_LESS_1_OVER_E),
            ONE_LESS_1_OVER_E ** (1 - fair.alpha),
        )
        promise = f"the optimum − {loss:.6g}" if fair.alpha == 1 else f"{factor:.6g} × the optimum"
        run.search.note(f"Theorem 4 of Fair Caching Networks guarantees G ≥ {promise}")


def continuous(
    run: Run,
    *,
    estimator: str | None = None,
    order: int = 1,
    samples: int = SAMPLES,
    steps: int = 100,
    rounding: str | None = None,
    start: Any = None,
) -> None:
    problem, packing, rng = run.problem, _packing(run, start), run.search.rng
    for name, value in (("order", order), ("samples", samples), ("steps", steps)):
        require_number(name, value, least=1, most=20 if name == "order" else 1e9, whole=True)
    uniform = equal_sizes(packing.net)
    whole = "swap" if isinstance(problem.objective, LinkCost) and uniform else "pipage"
    rounding = rounding or (whole if problem.integer else "none")
    require_choice("rounding", rounding, ("pipage", "swap", "sample", *(() if problem.integer else ("none",))))
    if rounding in ("swap", "sample") and not uniform:
        raise UnsupportedError(f"{rounding} rounding needs items of one size; use pipage")
    gradient = _gradient(run, estimator, int(order), int(samples))
    y, vertices = continuous_greedy(packing, gradient, int(steps), run.clock.share(0.7), integer=rounding != "none")
    if rounding == "pipage":
        _offer_by_pipage(run, packing, y, gradient)
    elif rounding == "swap":
        run.offer(Solution(packing.placement(schemes.swap(packing.net.pairs.node, vertices, rng))))
    else:
        run.offer(Solution(packing.placement(y) if rounding == "none" else schemes.sample(packing.placement(y), rng)))
    if not (_on_matroid(run, start) and isinstance(gradient, ExactGradient)):
        return
    if not reaches(ONE_LESS_1_OVER_E, packing, gradient, y, vertices):
        run.search.note(f"{len(vertices)} steps are too few to prove 1 − 1/e here, so no guarantee is stated")
    elif rounding == "pipage":
        run.search.guarantee = ONE_LESS_1_OVER_E
    else:
        run.search.note(f"1 − 1/e is guaranteed in expectation over the {rounding} rounding, not for this draw")


def _on_matroid(run: Run, start: Any = None) -> bool:
    """The papers' theorems are for whole copies in equal slots, and measure the gain over a finite baseline."""
    problem = run.problem
    return (
        problem.integer and problem.packing.is_partition_matroid and start is None and run.search.baseline is not None
    )


def _promise_of_relaxation(run: Run, ratio: float) -> None:
    """These theorems need the relaxation's exact optimum and compare with it, so the run itself shows if they apply."""
    value, bound, baseline = run.search.objective, run.search.bound, run.search.baseline
    if value is not None and bound is not None and baseline is not None:
        reached = improvement_ratio(value, bound, baseline, run.problem.objective.maximize)
        run.search.guarantee = ratio if reached is not None and reached >= ratio else None


def _offer_by_pipage(run: Run, packing: PackingLimits, y: Floats, gradient: Gradient) -> None:
    x: Bools = schemes.pipage(packing, y, gradient, run.clock)
    if not equal_sizes(packing.net):  # dropped fractions leave room
        x = lazy_greedy(packing, _supermodular(run), run.clock, x)
    run.offer(Solution(packing.placement(x)))


def _gradient(run: Run, estimator: str | None, order: int, samples: int) -> Gradient:
    net, objective = _paths(run), run.problem.objective
    hop_costs = objective.hop_costs(net)
    offered = (
        ["exact"] if hop_costs is not None else ["taylor", "power-series"] if isinstance(objective, LinkCost) else []
    )
    estimator = estimator or [*offered, "sampling"][0]
    require_choice("estimator for this objective", estimator, [*offered, "sampling"])
    if estimator == "sampling":
        return SampledGradient(net, _supermodular(run), samples, run.search.rng)
    if hop_costs is not None:
        return ExactGradient(net, hop_costs)
    assert isinstance(objective, LinkCost)
    return SeriesGradient(net, objective, order, estimator == "taylor", run.clock)


def _paths(run: Run) -> Instance:
    """The instance that the heuristics walk: the problem's own, or its options and cases as paths."""
    problem = run.problem
    if run.shared.chains is None:
        chained = not problem.on_paths
        run.shared.chains = (
            as_one_demand(problem.instance, problem.scopes, problem.weights) if chained else problem.instance
        )
    return run.shared.chains


def _supermodular(run: Run) -> SupermodularCost:
    set_cost = run.problem.objective.supermodular(_paths(run))
    assert set_cost is not None
    return set_cost


def _packing(run: Run, start: Any, stable: bool = True) -> PackingLimits:
    """The problem's room, with the copies of `start` (the papers' x₀) pinned too."""
    problem, packing = run.problem, replace(run.problem.packing, net=_paths(run))
    if start is not None:
        first = start if isinstance(start, Placement) else Placement.from_table(packing.net, start, "start")
        packing = replace(packing, pinned=packing.pinned.joined(first))
        plain = problem.with_placement("integer").with_parts(Gain())
        if faults := assess(plain, plain.routed(Solution(packing.pinned))).faults:
            raise InputError([f"start: {fault}" for fault in faults])
    if (
        stable
        and problem.on_paths
        and (faults := problem.objective.faults(Traffic(packing.net, Solution(packing.pinned))))
    ):
        given = "with empty caches" if start is None else "at this start"
        raise UnsupportedError(
            f"this method needs a stable start, and {given} a limit is broken: {faults[0]}; "
            "give a stable `start`, or use exact"
        )
    return packing


def needs_packing(problem: Problem) -> str | None:
    if problem.admits or problem.routing == "free":
        return "it decides only the placement, not rates or routing"
    return cannot_honour(problem.beyond_packing)


def needs_submodular(problem: Problem) -> str | None:
    objective = problem.objective
    if (refusal := needs_packing(problem)) is not None:
        return refusal
    if problem.split is not None and not (
        isinstance(problem.split, Scenarios) and problem.split.linear and isinstance(objective, Gain)
    ):
        return "of scenarios and periods, only the mean gain of scenarios is submodular"
    if problem.has_options and (refusal := _needs_chains(problem)) is not None:
        return refusal
    if isinstance(objective, LinkCost) and not objective.convex_and_increasing(problem):
        return "the link cost is not proven convex and increasing, so the gain may not be submodular"
    if objective.supermodular(problem.instance) is None:
        return f"{objective!r} is not known to be a finite, submodular gain"
    return None


def _needs_chains(problem: Problem) -> str | None:
    if not problem.cheapest_is_best:
        return "a request may have to take a dearer option, so the gain is not submodular"
    if any(len(scope.instance.stranded) for scope in problem.scopes):
        return "some request has no way to a server, so empty caches are no solution to start from"
    if isinstance(problem.objective, FairGain):
        empty = Traffic(problem.instance, problem.routed(Solution(Placement.empty())))
        if problem.objective.gains(empty).any():
            return "some request's own path is not its cheapest, which shifts its utility"
    return None


def _needs_node_limits(problem: Problem) -> str | None:
    coupling = [part for part in problem.constraints if isinstance(part, CacheBudget | Copies)]
    return needs_submodular(problem) or (None if problem.packing.per_node_only else cannot_honour(coupling))


def _needs_concave(problem: Problem) -> str | None:
    if not isinstance(problem.objective, Gain | FairGain):
        return "it maximises the caching gain or its fair utility"
    if not problem.on_paths and problem.routing != "free":
        return "it serves one demand on fixed paths"
    if problem.integer:
        return _needs_node_limits(problem)
    return "it needs fixed routing" if problem.routing == "free" else None


def _needs_limited_room(problem: Problem) -> str | None:
    unlimited = problem.packing.budget == math.inf and problem.packing.capacity.max(initial=0) == math.inf
    return needs_packing(problem) or ("it fills the caches, and they have no limit" if unlimited else None)


METHODS = (
    Method("greedy", greedy, needs_submodular),
    Method("random", random, _needs_limited_room),
    Method("lp-pipage", lp_pipage, _needs_node_limits, bounds_itself=True),
    Method("l-method", l_method, _needs_concave),
    Method("continuous-greedy", continuous, _needs_node_limits),
)
