"""The perspective bound of rate control as a step. Numba is imported only once it runs."""

import numpy as np

from cacheopt.backends.request import MULTIPLIERS
from cacheopt.models.papers.rate import RateUtility
from cacheopt.solving.algorithms import rate
from cacheopt.solving.run import Run

LOOK, PATIENCE, MOST_PASSES = 50, 4, 4_000
SETTLED = 1e-6  # of the sum of rate × slope: a smaller rise of the bound is no progress


def applies(run: Run) -> bool:
    return rate.needs_rate(run.problem) is None


def bound(run: Run) -> None:
    from cacheopt.relaxations.lagrangian.priced import priced_for_rates
    from cacheopt.relaxations.lagrangian.rate_dual import rate_dual

    net, objective = run.problem.instance, run.problem.objective
    assert isinstance(objective, RateUtility)
    priced = priced_for_rates(run.problem)
    curve, best, idle = objective.curve, -np.inf, 0
    with np.errstate(all="ignore"):
        dual, at_server = rate_dual(priced, curve, net)
        size = np.nansum(np.abs(net.request_rate * curve.slope(net.request_rate)))
        while idle < PATIENCE and dual.passes < MOST_PASSES and not (run.clock.expired or run.search.proven):
            for _ in range(LOOK):
                if not run.clock.expired:
                    dual.step()
            proof = dual.proof()
            idle = 0 if proof.bound > best + SETTLED * size else idle + 1
            if proof.bound > best:
                best = proof.bound
                run.search.tighten(at_server - best, MULTIPLIERS, 1e-13 * abs(at_server))
