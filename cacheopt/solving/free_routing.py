"""Free routing at any size: a bound by pricing, and whole copies near its relaxed solution."""

from contextlib import suppress
from itertools import product

import numpy as np

from cacheopt.clock import Clock, OutOfTime
from cacheopt.models.assemble import assemble
from cacheopt.models.elastic import links_and_rent
from cacheopt.models.problem import Problem
from cacheopt.relaxations.outer import OuterApproximation
from cacheopt.solving.run import Run

SMALL_FLOWS = 30_000  # variables; the LP of the 100-node grid has 140,000 and takes minutes
THRESHOLDS = (0.5, 0.3, 0.7, 0.15)
USED = 0.02  # a link or cache with less of a commodity in the relaxation is left out of the MILP
LOOPS = "the bound covers loop-free routings only; one that lets a request try a cache twice could cost less"


def flow_model_is_small(problem: Problem) -> bool:
    from cacheopt.models.ways import Commodities

    return len(Commodities.of(problem.instance)) * len(problem.instance.links) <= SMALL_FLOWS


def bound_by_prices(run: Run, clock: Clock) -> None:
    from cacheopt.relaxations.flow_prices import price_flows

    parts = links_and_rent(run.problem)
    assert parts is not None
    run.shared.bounded = True
    price_flows(run.search, *parts, clock)


def search_priced(run: Run, clock: Clock) -> None:
    from cacheopt.heuristics.rerouting import Rerouting
    from cacheopt.models.free_routing import CommodityFlows
    from cacheopt.relaxations.flow_prices import price_flows

    search, problem, net = run.search, run.problem, run.problem.instance
    parts = links_and_rent(problem)
    assert parts is not None
    run.shared.bounded = True
    relaxed = price_flows(search, *parts, clock.share(0.4))
    router = Rerouting(net, *parts, clock.share(0.3))
    demand = router.demand
    load = (demand.rate * net.item_size[demand.item]) @ relaxed.flow
    for threshold, improved in product(THRESHOLDS, (True, False)):
        held = router.rounded(relaxed.held, load, threshold) if improved else relaxed.held > threshold
        with suppress(OutOfTime):
            run.offer(router.solution(router.route(held, 60, load), clock))
        if search.over or router.clock.expired:
            break
    if search.over or clock.expired:
        search.reason = "time limit"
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
        core = assemble(CommodityFlows(whole.problem, "integer", clock, links, caches))
        outer = OuterApproximation(whole.search, clock, core)
        outer.relax(clock)
        outer.branch(clock)
