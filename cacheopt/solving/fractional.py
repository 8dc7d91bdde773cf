"""Fractional placements: local optima by IPOPT under the convex bound, or global search by SCIP."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from cacheopt.clock import OutOfTime
from cacheopt.errors import require_choice
from cacheopt.instance import Solution
from cacheopt.models.assemble import build
from cacheopt.models.elastic import links_and_rent
from cacheopt.models.gain import Gain
from cacheopt.models.problem import Problem
from cacheopt.solving import elastic, free_routing, rate
from cacheopt.solving.decomposition import is_large
from cacheopt.solving.integer import search_integers
from cacheopt.solving.run import Run

if TYPE_CHECKING:
    from cacheopt.heuristics.local import LocalSolver

EFFORT = 0.25  # of the time limit: the convex bound is rarely reached, so more would mostly be waiting
PATIENCE = 60  # perturbations without an improvement
POLISHED = 1e-7  # a gap that IPOPT would not improve
MOST_SHARES = 2_000_000  # items × links; with more, one step of gradient projection takes seconds
LOCAL = "no better local optimum was found, and the convex bound need not be attainable"


def whole_copies_suffice(problem: Problem) -> bool:
    """Theorem 5 of Adaptive Caching Networks: pipage rounding loses no caching gain."""
    room = problem.room
    plain = type(problem.objective) is Gain and problem.routing == "fixed" and not problem.beyond_room
    return plain and room.is_partition_matroid and bool((room.usable(True) == room.usable(False)).all())


def search_locally(run: Run) -> None:
    search, problem = run.search, run.problem
    if whole_copies_suffice(problem):
        whole = _integer_twin(run, 1.0, search.target_gap)
        search.follow(whole.search)
        search.prices, search.infeasibility = whole.search.prices, whole.search.infeasibility
        run.shared.outer = whole.shared.outer
        return
    run.offer(Solution(problem.room.pinned))
    search.reason = LOCAL
    if problem.routing == "free":
        _search_free_routing(run)
        return
    from cacheopt.heuristics.local import LocalSolver, perturbed

    effort = run.clock.share(EFFORT)
    guide = run.relaxation(run.clock.share(0.6)).relaxed_solution()
    if guide is not None:
        run.offer(guide)
    if search.over and not _worth_polishing(run):
        return
    local = LocalSolver(search, run.clock)
    for number, (start, warm) in enumerate(_starts(run, guide)):
        local.improve(start, effort if number and search.best else run.clock, warm)
        if search.over or (effort.expired and search.best):
            break
    idle = 0
    while search.best is not None and idle < PATIENCE and not (search.over or effort.expired):
        before = search.best.value
        local.improve(perturbed(search, search.best.traffic.solution, guide), effort)
        idle = 0 if abs(search.best.value - before) > 1e-6 * abs(before) else idle + 1
    _describe_stationary_point(run, local)


def _worth_polishing(run: Run) -> bool:
    """The relaxation's point is only as fine as its tangents. One local solve of a small model removes that error."""
    return (run.search.gap or 0.0) > POLISHED and not (run.clock.expired or is_large(run.problem))


def _starts(run: Run, guide: Solution | None) -> Iterator[tuple[Solution, bool]]:
    """(start, whether IPOPT is to stay near it). Each kind wins on some instances."""
    problem = run.problem
    if guide is not None:
        yield guide, True
    if rate.needs_rate(problem) is None:
        for method in (rate.second_greedy, rate.first_greedy):
            aside = run.aside(share=0.05)
            method(aside)
            if aside.search.solution is not None:
                run.offer(aside.search.solution)
                yield aside.search.solution, True
    elif (whole := _integer_twin(run, 0.15, max(run.search.target_gap, 1e-4)).search.solution) is not None:
        yield whole, True
    yield Solution(problem.room.pinned), False


def _integer_twin(run: Run, share: float, gap: float) -> Run:
    """Search the same problem with whole copies, whose solutions are fractional solutions too."""
    whole = run.aside(run.problem.with_placement("integer"), share)
    whole.search.target_gap, whole.search.listener = gap, run.search
    with suppress(OutOfTime):
        search_integers(whole)
    return whole


def _search_free_routing(run: Run) -> None:
    search, problem = run.search, run.problem
    if links_and_rent(problem):
        free_routing.search_priced(run, run.clock.share(0.6))
    if free_routing.flow_model_is_small(problem) or not run.shared.bounded:
        run.relaxation(run.clock.share(0.3))
        if not search.over:
            _integer_twin(run, 0.3, max(search.target_gap, 2e-3))
    if search.solution is None or search.over:
        return
    net = problem.instance
    if elastic.needs_elastic(problem) is None and len(net.items) * len(net.links) <= MOST_SHARES:
        elastic.polish_routing(run, search.solution, run.clock.share(0.3))
    if free_routing.flow_model_is_small(problem):
        with suppress(OutOfTime):
            _improve_routing(run.sharing(0.3), search.solution)
            _improve_routing(run.sharing(0.3), None)


def _improve_routing(run: Run, start: Solution | None, driver: str | None = None) -> None:
    """IPOPT on the loop-free links around `start`, or from scratch on those around the instance's paths."""
    from cacheopt.heuristics.local import LocalSolver
    from cacheopt.models.strategy import along_paths

    first = start or along_paths(run.problem.instance, run.problem.room.pinned).solution()
    LocalSolver(run.search, run.clock, first, driver).improve(first, run.clock, warm=start is not None)


def ipopt(run: Run, *, start: str = "relaxation", driver: str | None = None) -> None:
    """One IPOPT run on the product form."""
    from cacheopt.heuristics.local import LocalSolver

    require_choice("start", start, ("relaxation", "zero"))
    search, first = run.search, Solution(run.problem.room.pinned)
    search.reason = LOCAL
    if run.problem.routing == "free":
        _improve_routing(run, None, driver)
        return
    guide = None
    if start == "relaxation":
        with suppress(OutOfTime):  # then IPOPT starts from zero
            guide = run.relaxation(run.clock.share(0.5)).relaxed_solution()
    if not search.infeasible:
        local = LocalSolver(search, run.clock, driver=driver)
        local.improve(guide or first, run.clock, warm=guide is not None)
        _describe_stationary_point(run, local)


def _describe_stationary_point(run: Run, local: "LocalSolver") -> None:
    if local.stationary is not None and local.stationary is run.search.best:
        rate.report_lemma4(run)


def search_globally(run: Run) -> None:
    from cacheopt.solvers.scip import search_globally as scip

    search = run.search
    with suppress(OutOfTime):
        search_locally(run if whole_copies_suffice(run.problem) else run.sharing(0.4))
    search.reason = None
    if search.over or whole_copies_suffice(run.problem):
        return
    core = build(run.problem, "product", run.clock)
    if search.solution is not None:
        core.assign(search.solution)
    options = search.solver.options if search.solver.name == "scip" else {}
    answer = scip(core.m, run.clock.share(0.95), search.working_gap / 2, options)
    if answer.solved:
        run.offer(core.solution())
    search.infeasibility = answer.proof if answer.infeasible else None
    search.tighten(answer.bound, answer.proof)
    if not search.over:
        fine = search.gap is not None and search.gap <= 1e-5
        stopped = "SCIP's tolerances leave this gap" if fine else "SCIP stopped before it had closed the gap"
        search.reason = "time limit" if run.clock.remaining < 0.45 * run.clock.limit else stopped
