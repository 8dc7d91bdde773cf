"""The steps of an exact search of whole copies."""

from collections.abc import Callable

from cacheopt.evaluation import Traffic
from cacheopt.instance import Solution
from cacheopt.models.papers.kelly import PeakUtilisation
from cacheopt.models.parts.link_cost import LinkCost
from cacheopt.solving.run import Run


def is_unstable(run: Run) -> bool:
    """With the pinned copies alone."""
    cost, problem = run.problem.objective, run.problem
    single = problem.split is None and isinstance(cost, LinkCost)
    return single and bool(cost.faults(Traffic(problem.instance, Solution(problem.packing.pinned))))


def has_unstable_queue(run: Run) -> bool:
    return getattr(run.problem.objective, "of", None) == "utilisation" and is_unstable(run)


def stabilise(run: Run, solve: Callable[[Run], None]) -> None:
    """Find the largest demand multiple that some placement keeps stable; its placement starts the search."""
    peak = run.aside(run.problem.with_parts(PeakUtilisation()))
    solve(peak)
    servers = getattr(run.problem.objective, "servers", 1)
    if peak.search.solution is not None and peak.search.objective and peak.search.bound is not None:
        run.offer(peak.search.solution)
        run.search.details["largest_demand_multiple"] = servers / peak.search.objective
        if not peak.search.proven and peak.search.bound > 0:
            run.search.details["largest_demand_multiple_bound"] = servers / peak.search.bound


def is_relaxed(run: Run) -> bool:
    return run.shared.outer is not None and run.shared.outer.relaxed is not None


def read_prices(run: Run) -> None:
    run.relaxation().report_prices(run.clock)


def branch(run: Run) -> None:
    run.relaxation().branch(run.clock)
