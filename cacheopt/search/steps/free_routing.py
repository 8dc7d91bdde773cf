"""Free routing at any size: a bound by pricing, and whole copies near its relaxed solution."""

from contextlib import suppress
from itertools import product

import numpy as np

from cacheopt.clock import OutOfTime
from cacheopt.heuristics.primal.rerouting import Rerouting
from cacheopt.models.core.free_routing import CommodityFlows
from cacheopt.models.formulation import assemble
from cacheopt.relaxations.lagrangian.flows import RelaxedFlows, price_flows
from cacheopt.relaxations.outer_approximation import OuterApproximation
from cacheopt.search.run import Run
from cacheopt.search.steps import elastic

THRESHOLDS = (0.5, 0.3, 0.7, 0.15)
USED = 0.02  # a link or cache with less of a commodity in the relaxation is left out of the MILP
LOOPS = "the bound covers loop-free routings only; one that lets a request try a cache twice could cost less"


def bound_by_prices(run: Run) -> RelaxedFlows:
    run.shared.bounded = True
    return price_flows(run.search, elastic.parts(run), run.clock)


def search_priced_alone(run: Run) -> None:
    search_priced(run)
    run.search.reason = "the flow model is too large to search in full; `exact` tries"


def search_priced(run: Run) -> None:
    search, problem, net, clock = run.search, run.problem, run.problem.instance, run.clock
    relaxed = bound_by_prices(run.sharing(0.4))
    router = Rerouting(net, *elastic.parts(run), clock.share(0.3))
    demand = router.demand
    load = demand.traffic @ relaxed.flow
    for threshold, improved in product(THRESHOLDS, (True, False)):
        held = router.rounded(relaxed.held, load, threshold) if improved else relaxed.held > threshold
        with suppress(OutOfTime):
            run.offer(router.solution(router.route(held, 60, load), clock))
        if search.over or router.clock.expired:
            break
    if search.over or clock.expired:
        return

    # The MILP on the ways that the relaxation uses, and on the instance's paths so that there is always one.
    links, paths = relaxed.flow > USED, net.paths
    commodity = demand.of_requests(net)[paths.request]
    links[commodity[commodity >= 0], paths.link[commodity >= 0]] = True
    caches = (relaxed.held > USED)[demand.item] | np.eye(len(net.nodes), dtype=bool)[demand.node]
    whole = run.aside(problem.with_placement("integer"))
    whole.search.listener, whole.search.target_gap = search, max(search.target_gap, 2e-3)
    if search.solution is not None:
        whole.offer(search.solution)
    with suppress(OutOfTime):
        core = assemble(whole.problem, CommodityFlows(whole.problem, "integer", clock, links=links, caches=caches))
        outer = OuterApproximation(whole.search, clock, core)
        outer.relax(clock)
        outer.branch(clock)
