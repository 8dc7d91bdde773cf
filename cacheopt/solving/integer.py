"""Exact search of integer placements."""

from cacheopt.instance import Solution
from cacheopt.models.elastic import links_and_rent
from cacheopt.models.kelly import PeakUtilisation
from cacheopt.models.link_cost import LinkCost
from cacheopt.models.traffic import Traffic
from cacheopt.solving import elastic, free_routing, submodular
from cacheopt.solving.run import Run


def search_integers(run: Run) -> None:
    """A quick solution first, so that a time limit or Ctrl-C always has one to return; then LP and MILP."""
    _first_solutions(run)
    if run.search.over:
        return
    outer = run.relaxation(run.clock)
    if outer.relaxed is not None:
        run.search.prices |= outer.prices(run.clock.share(0.2))
    if not run.search.over:
        outer.branch(run.clock)


def _first_solutions(run: Run) -> None:
    problem, net = run.problem, run.problem.instance
    start = Solution(problem.room.pinned)
    run.offer(start)
    cost = problem.objective
    unstable = cost if isinstance(cost, LinkCost) and cost.faults(Traffic(net, start)) else None
    if unstable is not None and unstable.of == "utilisation":
        _stabilise(run, unstable)
    elif problem.routing == "free" and links_and_rent(problem):
        free_routing.search_priced(run, run.clock.share(0.3))
    elif elastic.needs_elastic(problem) is None:
        elastic.greedy_by_cost(run.sharing(0.3))
    elif unstable is None and submodular.needs_submodular(problem) is None:
        submodular.greedy(run.sharing(0.3))


def _stabilise(run: Run, cost: LinkCost) -> None:
    """Find the largest demand multiple that some placement keeps stable; its placement starts the search."""
    peak = run.aside(run.problem.with_objective(PeakUtilisation()), 0.4)
    search_integers(peak)
    servers = getattr(cost, "servers", 1)
    if peak.search.solution is not None and peak.search.objective and peak.search.bound is not None:
        run.offer(peak.search.solution)
        run.search.details["largest_demand_multiple"] = servers / peak.search.objective
        if not peak.search.proven and peak.search.bound > 0:
            run.search.details["largest_demand_multiple_bound"] = servers / peak.search.bound
